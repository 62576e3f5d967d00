import os
import tempfile
from pathlib import Path

import pytest

import fvot
from fvot.runtime.backend import MPI

if "PYTEST_XDIST_WORKER" in os.environ:  # The workers fill the cores already.
    os.environ.setdefault("FVOT_NUM_THREADS", "1")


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
