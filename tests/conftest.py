import json
import locale
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

import fvot
from fvot.runtime.backend import MPI

if "PYTEST_XDIST_WORKER" in os.environ:  # The workers fill the cores already.
    os.environ.setdefault("FVOT_NUM_THREADS", "1")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Keep from the workers what Open MPI's start-up has set here. No mpirun would run under it."""
    for entry in subprocess.check_output(["env", "-0"]).split(b"\0")[:-1]:
        if (name := os.fsdecode(entry.partition(b"=")[0])) not in os.environ:
            os.unsetenv(name)


@pytest.fixture(autouse=True)
def same_locale():
    """VTK 9.4 resets it when a test writes a legacy file."""
    before = locale.setlocale(locale.LC_ALL)
    yield
    locale.setlocale(locale.LC_ALL, before)


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture
def folder(comm):
    """A temporary folder that all ranks share."""
    with tempfile.TemporaryDirectory() as own:
        yield Path(comm.bcast(own))
        comm.barrier()


@pytest.fixture(scope="session")
def square():
    return fvot.mesh.unit_square(1)


@pytest.fixture(scope="session")
def geodesic():
    case = fvot.gallery.translation
    return fvot.solve(fvot.mesh.unit_square(2), case.rho0, case.rho1, steps=4)


@pytest.fixture
def browser(chromium):
    """A page may neither fail nor ask for anything from a network."""
    yield chromium
    assert [entry for entry in chromium.get_log("browser") if entry["level"] == "SEVERE"] == []
    asked = (json.loads(entry["message"])["message"] for entry in chromium.get_log("performance"))
    places = [own["params"].get("request", {}).get("url", "") for own in asked]
    assert [place for place in places if place.startswith("http")] == []


@pytest.fixture(scope="session")
def chromium():
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    # Its sandbox does not start as root, or in a container. It opens only our own files.
    for flag in ("headless", "no-sandbox", "disable-dev-shm-usage", "window-size=900,800"):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver
