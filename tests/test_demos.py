"""Each demo, at a small size, on two ranks."""

import numpy as np
import pytest
from PIL import Image
from support import ROOT, printed, python

pytestmark = pytest.mark.serial


@pytest.fixture
def demo(tmp_path):
    def run(name, *arguments, pictures=()):
        result = python(
            ROOT / "demos" / f"{name}.py", *arguments, "--output", tmp_path / "new", ranks=2
        )
        for picture in pictures or [f"{name}.png"]:
            assert np.array(Image.open(tmp_path / "new" / picture).convert("L")).std() > 10
        return result

    return run


def test_cross(demo):
    result = demo("cross", "--level", 3, "-fvot_snes_monitor")
    assert printed(result, "distance") == pytest.approx([0.1538253], abs=1e-6)
    assert "SNES Function norm" in result.stdout


def test_convergence(demo):
    assert demo("convergence", "--levels", 2).stdout.count("\n| 2 |") == 8


def test_oscillations(demo):
    result = demo("oscillations", "--level", 2)
    assert printed(result, "plain, linear") > printed(result, "enriched, linear")


def test_maze(demo):
    through_the_gaps = 2 * np.hypot(0.15, 0.53) + 0.1 + 0.5
    assert printed(demo("maze", "--size", 0.06), "distance") == pytest.approx(
        [through_the_gaps], rel=0.12
    )


@pytest.mark.parametrize(
    "arguments, within", [(("sphere", "--level", 3), 0.01), (("cube", "--cells", 12), 0.1)]
)
def test_demos_with_an_exact_answer(demo, arguments, within):
    result = demo(*arguments)
    assert printed(result, "distance") == pytest.approx(printed(result, "exact"), rel=within)


@pytest.mark.dolfinx
def test_dolfinx_interop(demo, tmp_path):
    assert printed(demo("dolfinx_interop", "--cells", 16), "distance") == pytest.approx(
        [0.536165], rel=0.03
    )
    assert (tmp_path / "new" / "midpoint.xdmf").exists()


def test_images(demo):
    result = demo("images", "--cells", 24, pictures=["images.png", "images.gif"])
    assert 0.3 < printed(result, "distance")[0] < 0.36


def test_fit(demo):
    result = demo("fit", "--cells", 20)
    assert printed(result, "wasserstein") == pytest.approx(printed(result, "truth"), abs=0.003)
    assert printed(result, "least_squares")[:2] == pytest.approx(
        printed(result, "guess")[:2], abs=0.1
    )


def test_crowd(demo):
    result = demo("crowd", "--size", 0.1, pictures=["crowd_free.png", "crowd_congested.png"])
    assert printed(result, "congested")[0] < 0.6 * printed(result, "free")[0]


def test_evacuation(demo):
    result = demo("evacuation", "--cells", 1)
    assert printed(result, "indoors") == pytest.approx([100, 0], abs=0.01)
    assert 2.999 < printed(result, "peak")[0] <= 3


def test_porous(demo):
    result = demo("porous", "--size", 0.1, "--steps", 8)
    (energy,), (at_rest,) = printed(result, "energy"), printed(result, "at rest")
    assert at_rest < energy < 1.3 * at_rest


def test_growth(demo):
    result = demo("growth", "--cells", 16)
    assert printed(result, "left of the fading blob at half time") == pytest.approx(
        [0.25], rel=0.01
    )


def test_barycenters(demo):
    result = demo("barycenters", "--cells", 24, pictures=["barycenters_even.png"])
    assert printed(result, "uneven")[1:] == pytest.approx([0.5, 0.567], abs=0.01)


def test_refraction(demo):
    assert printed(demo("refraction", "--cells", 32), "ratio of the sines") == pytest.approx(
        [2], rel=0.1
    )


def test_fit_jax(demo):
    result = demo("fit_jax", "--cells", 16)
    assert printed(result, "fit") == pytest.approx(printed(result, "truth"), abs=0.003)
