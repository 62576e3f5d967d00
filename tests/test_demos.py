"""Each demo, at a small size, on two ranks."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from support import ROOT, printed, python

pytestmark = [pytest.mark.serial, pytest.mark.xdist_group("demos")]

# To import the libraries takes longer than most demos do. So those share one launch.
SHARED = {
    "convergence": "--levels 2",
    "oscillations": "--level 2",
    "maze": "--size 0.06",
    "sphere": "--level 3",
    "cube": "--cells 12",
    "images": "--cells 24",
    "fit": "--cells 20",
    "crowd": "--size 0.1",
    "evacuation": "--cells 1",
    "porous": "--size 0.1 --steps 8",
    "growth": "--cells 16",
    "barycenters": "--cells 24",
    "refraction": "--cells 32",
    "fit_jax": "--cells 16",
    "sightings": "--size 6",
    "ocean": "--degrees 6",
    "clouds": "--cells 24",
    "chemotaxis": "--cells 32",
    "unequal_mean": "--cells 20",
}
ONE_AFTER_ANOTHER = """
import contextlib, json, runpy, sys
from mpi4py import MPI
demos, folder, shared = sys.argv[1:]
sys.path.insert(0, demos)
for name, flags in json.loads(shared).items():
    sys.argv = [name, *flags.split(), "--output", f"{folder}/{name}/new"]
    out = open(f"{folder}/{name}.{MPI.COMM_WORLD.rank}", "w")
    with out, contextlib.redirect_stdout(out):
        try:
            runpy.run_path(f"{demos}/{name}.py", run_name="__main__")
        except SystemExit as end:
            assert not end.code, name
"""


def check_pictures(folder, name, pictures):
    for picture in pictures or [f"{name}.png"]:
        assert np.array(Image.open(folder / "new" / picture).convert("L")).std() > 10


def alone(folder, name, *arguments):
    result = python(ROOT / "demos" / f"{name}.py", *arguments, "--output", folder / "new", ranks=2)
    check_pictures(folder, name, ())
    return result


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demos")
    python(
        "-c", ONE_AFTER_ANOTHER, ROOT / "demos", folder, json.dumps(SHARED), ranks=2, timeout=600
    )

    def result(name, pictures=()):
        check_pictures(folder / name, name, pictures)
        return SimpleNamespace(stdout="".join((folder / f"{name}.{k}").read_text() for k in (0, 1)))

    return result


def test_cross(tmp_path):
    result = alone(tmp_path, "cross", "--level", 3, "-fvot_snes_monitor")
    assert printed(result, "distance") == pytest.approx([0.1538253], abs=1e-6)
    assert "SNES Function norm" in result.stdout


def test_convergence(demo):
    assert demo("convergence").stdout.count("\n| 2 |") == 8


def test_oscillations(demo):
    result = demo("oscillations")
    assert printed(result, "plain, linear") > printed(result, "enriched, linear")


def test_maze(demo):
    through_the_gaps = 2 * np.hypot(0.15, 0.53) + 0.1 + 0.5
    assert printed(demo("maze"), "distance") == pytest.approx([through_the_gaps], rel=0.12)


@pytest.mark.parametrize("name, within", [("sphere", 0.01), ("cube", 0.1)])
def test_demos_with_an_exact_answer(demo, name, within):
    result = demo(name)
    assert printed(result, "distance") == pytest.approx(printed(result, "exact"), rel=within)


@pytest.mark.dolfinx
def test_dolfinx_interop(tmp_path):
    assert printed(alone(tmp_path, "dolfinx_interop", "--cells", 16), "distance") == pytest.approx(
        [0.536165], rel=0.03
    )
    assert (tmp_path / "new" / "midpoint.xdmf").exists()


def test_images(demo):
    result = demo("images", pictures=["images.png", "images.gif"])
    assert 0.3 < printed(result, "distance")[0] < 0.36


def test_fit(demo):
    result = demo("fit")
    assert printed(result, "wasserstein") == pytest.approx(printed(result, "truth"), abs=0.003)
    assert printed(result, "least_squares")[:2] == pytest.approx(
        printed(result, "guess")[:2], abs=0.1
    )


def test_crowd(demo):
    result = demo("crowd", pictures=["crowd_free.png", "crowd_congested.png"])
    assert printed(result, "congested")[0] < 0.6 * printed(result, "free")[0]


def test_evacuation(demo):
    result = demo("evacuation")
    assert printed(result, "indoors") == pytest.approx([100, 0], abs=0.01)
    assert 2.999 < printed(result, "peak")[0] <= 3


def test_porous(demo):
    result = demo("porous")
    (energy,), (at_rest,) = printed(result, "energy"), printed(result, "at rest")
    assert at_rest < energy < 1.3 * at_rest


def test_growth(demo):
    result = demo("growth")
    assert printed(result, "left of the fading blob at half time") == pytest.approx(
        [0.25], rel=0.01
    )


def test_barycenters(demo):
    result = demo("barycenters", pictures=["barycenters_even.png"])
    assert printed(result, "uneven")[1:] == pytest.approx([0.5, 0.567], abs=0.01)


def test_refraction(demo):
    assert printed(demo("refraction"), "ratio of the sines") == pytest.approx([2], rel=0.1)


def test_fit_jax(demo):
    result = demo("fit_jax")
    assert printed(result, "fit") == pytest.approx(printed(result, "truth"), abs=0.003)


def test_sightings(demo):
    result = demo("sightings")
    north, south = np.hypot(44, 34) + np.hypot(48, 34), 106  # Each herd's own way, about.
    assert printed(result, "distance") == pytest.approx([np.hypot(north, south) / 2**0.5], rel=0.03)
    assert sum(printed(result, "from the north to the north and the south")) == pytest.approx(
        0.5, abs=0.03
    )


def test_ocean(demo):
    result = demo("ocean")
    (path,), (true,) = printed(result, "distance"), printed(result, "true distance")
    assert 10_000 < true < path < 1.2 * true and printed(result, "mass halfway") == [1]


def test_clouds(demo):
    assert printed(demo("clouds"), "worst error")[0] < 0.4


def test_chemotaxis(demo):
    for share in (0.5, 1.75):
        rate, exact = printed(
            demo("chemotaxis"), f"rate and exact rate at {share} of the critical mass"
        )
        assert rate == pytest.approx(exact, rel=0.1)


def test_unequal_mean(demo):
    assert printed(demo("unequal_mean"), "left of the speck") == pytest.approx([1 / 9], rel=0.02)
