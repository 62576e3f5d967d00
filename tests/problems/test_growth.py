"""Unbalanced transport, against exact solutions and another solver."""

import numpy as np
import pytest
from conic import least_cost
from numpy.testing import assert_allclose, assert_array_equal
from support import both_routes, bump, every_mesh, random_pair, small_mesh

import fvot
from fvot.mesh import box
from fvot.runtime.backend import MPI


@pytest.mark.serial
@both_routes
@pytest.mark.parametrize("enriched", [False, True])
def test_a_conic_solvers_optimum_lies_between_the_bounds(square, enriched, route):
    mesh = fvot.mesh.from_arrays(3 * square.geometry.points, square.geometry.triangles)
    first, last = random_pair(mesh) * np.exp([-mesh.centers[:, 0], mesh.centers[:, 1] - 1])
    optimum = np.sqrt(2 * least_cost(mesh, first, last, 3, enriched, growth=0.7))
    options = {"steps": 3, "enriched": enriched, "reconstruction": "linear", "linear_solver": route}
    found = fvot.solve(mesh, first, last, growth=0.7, **options)
    assert max(step.bounds[0] for step in found.history) <= optimum * (1 + 2e-8)
    assert optimum * (1 - 2e-8) <= found.bounds[1] <= found.bounds[0] * (1 + 1e-6)


@both_routes
@pytest.mark.parametrize("first, last", [(0, 4), (9, 0), (1, 4)])
def test_pure_growth_is_exact(square, route, first, last):
    found = fvot.solve(square, first, last, growth=0.25, steps=4, linear_solver=route)
    start, change = np.sqrt(first), np.sqrt(last) - np.sqrt(first)
    assert found.cost == pytest.approx(2 * (0.25 * change) ** 2, rel=1e-9)
    assert found.masses == pytest.approx((first, last))
    assert_allclose(found.density(0.25), (start + change / 4) ** 2, rtol=1e-4)
    assert_allclose(found.source(0.3), 2 * change * (start + 0.3 * change), rtol=1e-4)


@pytest.mark.serial
def test_mass_follows_the_geodesics_of_the_cone():
    x, length = np.linspace(0, 1, 20_001), 0.25
    potential, slope = 0.05 + 0.04 * np.cos(np.pi * x), -0.04 * np.pi * np.sin(np.pi * x)
    turn = 1 + potential / (2 * length**2) + 1j * slope / (2 * length)
    arrival = x + 2 * length * np.angle(turn)
    last = abs(turn) ** 2 / np.gradient(arrival, x)
    exact = np.mean(
        (slope**2 + potential**2 / length**2)[:-1] / 2 + np.diff(potential**2) / (4 * length**2)
    )
    errors = [
        fvot.solve(
            box(0, 1, n), 1, lambda y: np.interp(y[0], arrival, last),
            growth=length, steps=n // 8, reconstruction="linear",
        ).cost - exact
        for n in (32, 64, 128)
    ]  # fmt: skip
    assert_allclose(np.abs(errors), [7.1e-6, 1.8e-6, 4.5e-7], rtol=0.15)


@both_routes
def test_far_bumps_fade_and_grow(route):
    mesh = box(0, 1, 128)
    first, last = (bump(c, 0.1)(mesh.centers.T) for c in (0.2, 0.8))
    found = fvot.solve(mesh, first, 2 * last, growth=0.05, linear_solver=route)
    assert found.cost == pytest.approx(2 * 0.05**2 * sum(found.masses), rel=1e-5)
    # More mass far from all other fades at the same price. In an empty cell that is an upper bound.
    by_first = found.gradient()[0] / mesh.volumes / (2 * 0.05**2)
    assert_allclose(by_first[first > 0.1], 1, rtol=1e-3)
    assert -100 < by_first[:5].min() and by_first[:5].max() <= 1


@pytest.mark.serial
@both_routes
@pytest.mark.parametrize("length", [1e2, 1e5])
def test_a_large_length_gives_back_the_plain_distance(square, route, length):
    ends = [bump(c, 0.35)(square.centers.T) for c in (0.3, 0.7)]
    ends = [rho / (rho @ square.volumes) for rho in ends]
    found = fvot.solve(square, *ends, steps=5, growth=length, linear_solver=route)
    assert found.distance == pytest.approx(fvot.solve(square, *ends, steps=5).distance, rel=1e-5)


@every_mesh
def test_routes_ranks_and_directions_agree_on_every_mesh(kind):
    mesh = small_mesh(kind)
    x, y = mesh.centers[:, 0], mesh.centers[:, -1]
    ends, options = (1.0 * (x < 0.45), 3 * y * (x > 0.55)), {"steps": 5, "growth": 0.3}
    found = fvot.solve(mesh, *ends, **options, linear_solver="krylov")
    back = fvot.solve(mesh, *ends[::-1], **options, linear_solver="mumps")
    alone = fvot.solve(mesh, *ends, **options, comm=MPI.COMM_SELF)
    assert_allclose([back.distance, alone.distance], found.distance, rtol=2e-6)
    created = np.mean([found.source((k + 0.5) / 5) @ mesh.volumes for k in range(5)])
    assert created == pytest.approx(found.masses[1] - found.masses[0], abs=1e-4)


def test_the_gradient_holds_for_changes_of_mass(square):
    ends, direction, options = (
        random_pair(square),
        random_pair(square, 1),
        {"growth": 0.2, "steps": 3},
    )
    ahead, behind = (
        fvot.solve(square, *(ends + h * direction * [[1], [-1]]), **options, tol=1e-10).cost
        for h in (1e-4, -1e-4)
    )
    gradient = fvot.solve(square, *ends, **options).gradient()
    assert np.sum(gradient * direction * [[1], [-1]]) == pytest.approx(
        (ahead - behind) / 2e-4, rel=1e-4
    )


def test_files_and_warm_starts_keep_the_source(square, folder):
    (first, last), options = random_pair(square), {"growth": 0.2, "steps": 4}
    (found := fvot.solve(square, first, 2 * last, **options)).save(folder / "a.vtkhdf")
    loaded = fvot.load(folder / "a.vtkhdf")
    assert_array_equal(loaded.to_pyvista(0.3)["source"], found.source(0.3))
    assert loaded.mesh_error == found.mesh_error
    cold, warm = (
        fvot.solve(square, first, 2.02 * last, **options, initial=i) for i in (None, loaded)
    )
    assert warm.distance == pytest.approx(cold.distance, rel=2e-6)
    assert warm.newton_steps < cold.newton_steps


@pytest.mark.parametrize(
    "ends, options, cause",
    [
        ((1, 2), {"growth": 0}, "growth must be a length"),
        ((1, 2), {"growth": np.inf}, "plain transport"),
        ((0, 0), {"growth": 1}, "both 0"),
        ((1, 2), {"growth": 1, "cap": 3}, "growth cannot be combined with cap"),
        ((1, 2), {"growth": 1, "energy": fvot.Entropy(1)}, "with energy"),
        ((1, None), {"growth": 1, "terminal": fvot.Entropy(1)}, "with terminal"),
        ((1, 2), {"normalize": False}, "With growth="),
        ((1, lambda x: x[1]), {}, "pieces.*With growth="),
    ],
)
def test_refusals(ends, options, cause):
    with pytest.raises(fvot.InputError, match=cause):
        fvot.solve(small_mesh("pieces"), *ends, **options)
