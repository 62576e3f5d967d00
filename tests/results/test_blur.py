"""A blurred density gets a warning, the remedy cures it, and a sharp one gets none."""

import warnings
from contextlib import contextmanager

import numpy as np
import pytest
from support import bump, gaussian

import fvot
from fvot.mesh import box

pytestmark = pytest.mark.serial


@contextmanager
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


def width(mesh, density):
    return np.sqrt(np.cov(mesh.centers[:, 0], aweights=density, ddof=0))


def middle(call, cells, steps):
    mesh = box(0, 1, cells)
    ends = [gaussian(mesh.centers[:, 0], mean, 0.03**2) for mean in (0.2, 0.8)]
    if call == "solve":
        return width(mesh, fvot.solve(mesh, *ends, steps=steps).density(0.5))
    return width(mesh, fvot.barycenter(mesh, ends, steps=steps // 2).density)


@pytest.mark.parametrize("call", ["solve", "barycenter"])
def test_two_narrow_bells(call):
    for cells, steps, remedy in (100, 64, "a finer mesh"), (400, 12, "more steps"):
        with pytest.warns(fvot.ResolutionWarning, match=f"is blurred.*most is {remedy}"):
            assert middle(call, cells, steps) > 1.3 * 0.03
    with quiet():
        assert middle(call, 400, 64) < 1.1 * 0.03


def test_everyday_runs_are_quiet():
    mesh = box((0, 0), (1, 1), (32, 32))
    ends = bump((0.35, 0.35), 0.3), bump((0.65, 0.65), 0.3)
    with quiet():
        fvot.solve(mesh, *ends, tol=1e-3)
        fvot.barycenter(mesh, ends, [1, 3], steps=8, tol=1e-3)
        fvot.gradient_flow(
            mesh, fvot.Points([(0.5, 0.5)]), fvot.Entropy(1), np.linspace(0, 0.02, 11)
        )


def drift(cells, steps, start):
    mesh = box(-6, 6, cells)
    x = mesh.centers[:, 0]
    flow = fvot.gradient_flow(mesh, start(x), fvot.Potential(-x), np.linspace(0, 4, steps + 1), 1)
    return np.diff(flow.densities[[0, -1]] @ (x * mesh.volumes))[0]


def test_a_flow_with_long_steps_or_wide_cells():
    with pytest.warns(fvot.ResolutionWarning, match="steps are too long.*more times"):
        assert drift(100, 1, lambda x: abs(x + 3) < 1) < 3.5
    with pytest.warns(fvot.ResolutionWarning, match="few cells wide.*finer mesh"):
        drift(8, 8, lambda x: abs(x + 3.5) < 0.7)
    with quiet():
        assert drift(100, 8, lambda x: abs(x + 3) < 1) == pytest.approx(4, abs=0.2)


def test_a_nonlinear_flow_says_that_its_mass_is_scaled():
    mesh, times = box(-6, 6, 120), np.linspace(0.1, 1, 19)
    first, last = (
        np.maximum(1 - mesh.centers[:, 0] ** 2 / (12 * t ** (2 / 3)), 0) / t ** (1 / 3)
        for t in (0.1, 1)
    )
    with pytest.warns(UserWarning, match="mass 4.6.*normalize=False"):
        fvot.gradient_flow(mesh, first, fvot.Power(1, 2), times[:2])
    with quiet():
        flow = fvot.gradient_flow(mesh, first, fvot.Power(1, 2), times, normalize=False)
        fvot.gradient_flow(mesh, first, fvot.Power(1, 2), times[:2], normalize=True)
        fvot.gradient_flow(mesh, first, fvot.Entropy(1) + fvot.Potential(lambda x: x[0]), times[:2])
    assert width(mesh, flow.density(1)) == pytest.approx(width(mesh, last), rel=0.01)
