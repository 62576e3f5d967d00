"""`speed`, against the times of travel that optics gives."""

import numpy as np
import pytest
from conic import least_cost
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from support import MESH_KINDS, bump, random_pair, small_mesh

import fvot
from fvot.mesh import box
from fvot.runtime.backend import MPI


@pytest.mark.serial
@pytest.mark.parametrize("kind", MESH_KINDS)
def test_a_level_speed_only_changes_the_unit(kind):
    mesh = small_mesh(kind)
    ends = 1 + mesh.centers[:, 0], (2 - mesh.centers[:, 0]) ** 2
    plain = fvot.solve(mesh, *ends, steps=4, comm=MPI.COMM_SELF)
    slow = fvot.solve(mesh, *ends, steps=4, speed=1e-3, linear_solver="krylov")
    assert slow.distance == pytest.approx(1000 * plain.distance, rel=2e-6)
    assert slow.mesh_error == pytest.approx(1000 * plain.mesh_error, rel=1e-3)
    assert_allclose(slow.velocity(0.5), plain.velocity(0.5), atol=1e-4)


@pytest.mark.parametrize("enriched", [False, True])
def test_each_triangle_has_its_own_speed(square, enriched):
    ends = [rho / (rho @ square.volumes) for rho in random_pair(square)]
    speed = np.random.default_rng(1).uniform(0.2, 2, len(square.volumes))
    optimum = least_cost(square, *ends, 3, enriched, harmonic=True, speed=speed)
    found = fvot.solve(square, *ends, steps=3, enriched=enriched, speed=speed)
    assert found.cost == pytest.approx(optimum, rel=3e-6)


def refraction(n):
    """A blob enters slow ground at a slant."""
    mesh = box((0, 0), (1, 1), (n, n))
    ends = bump((0.2, 0.2), 0.12), bump((0.8, 0.8), 0.12)
    return fvot.solve(mesh, *ends, steps=n // 2, speed=lambda x: np.where(x[0] < 0.5, 1, 0.5))


@pytest.mark.serial
def test_snells_law(folder):
    ray = minimize_scalar(lambda y: np.hypot(0.3, y - 0.2) + 2 * np.hypot(0.3, 0.8 - y))
    coarse, fine = refraction(20), refraction(40)
    assert abs(fine.distance - ray.fun) < min(abs(coarse.distance - ray.fun) / 2, fine.mesh_error)
    fine.save(folder / "a.vtkhdf")
    loaded = fvot.load(folder / "a.vtkhdf")
    before, after = ((loaded.density(t) @ loaded.velocity(t)) for t in (0.2, 0.75))
    sines = [v[1] / np.hypot(*v) for v in (before, after)]
    assert sines[0] / sines[1] == pytest.approx(2, rel=0.1)
    misses = [np.hypot(*(found.transport([0.2, 0.2]) - 0.8)) for found in (coarse, loaded)]
    assert misses[1] < min(0.7 * misses[0], 2 / 40)


@pytest.mark.serial
def test_converge_reaches_the_time_of_travel_up_a_slope():
    def end(centre):  # a bump in the time of travel u = x + x²/2
        return lambda x: bump(centre, 0.2)(x + x**2 / 2) * (1 + x[0])

    found = fvot.converge(box(0, 1, 16), end(0.3), end(1.15), speed=lambda x: 1 / (1 + x[0]))
    assert found.distance == pytest.approx(0.85, rel=0.01)


@pytest.mark.parametrize("speed", [0, -1, np.inf, lambda x: 10 ** (-9 * x[0])])
def test_speeds_that_are_walls_or_no_numbers_are_refused(square, speed):
    with pytest.raises(fvot.InputError, match="speed is"):
        fvot.solve(square, *random_pair(square), speed=speed)
