"""`terminal` and `cap`, against exact solutions and their constraints."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, both_routes, every_mesh, gaussian, random_pair, small_mesh

import fvot
from fvot.runtime.backend import MPI

SIZES = (32, 64, 128)  # Cells on a line, with an eighth as many steps.


def errors(solve, exact_cost, exact_end):
    """For each size, those of the cost and of the last density."""
    rows = []
    for cells in SIZES:
        mesh = fvot.mesh.box(0, 1, cells)
        found, x = solve(mesh, steps=cells // 8, reconstruction="linear"), mesh.centers[:, 0]
        rows.append([abs(found.cost - exact_cost), abs(found.density(1) - exact_end(x)).mean()])
    return np.transpose(rows)


@pytest.mark.serial
def test_a_linear_quadratic_game_keeps_its_gaussian():
    pull, goal, mean, variance = 2, 0.2, -0.2, 0.06**2  # about the middle of the line
    cosh, sinh = np.cosh(1), np.sinh(1)
    divisor = cosh + pull * sinh
    cost = (sinh + pull * cosh) * mean**2 - 2 * pull * goal * mean + pull * goal**2 * cosh
    cost = (
        cost / (2 * divisor) + (1 + pull) * variance * (1 - np.log(2 * np.pi * np.e * variance)) / 2
    )
    costs = {
        "energy": fvot.Potential(lambda x: (x[0] - 0.5) ** 2 / 2) + fvot.Entropy(variance),
        "terminal": fvot.Potential(lambda x: pull * (x[0] - 0.5 - goal) ** 2 / 2)
        + fvot.Entropy(pull * variance),
    }

    def solve(mesh, **options):
        return fvot.solve(
            mesh, lambda x: gaussian(x[0], 0.5 + mean, variance), None, **costs, **options
        )

    arrival = 0.5 + (mean + pull * goal * sinh) / divisor
    of_cost, of_density = errors(solve, cost, lambda x: gaussian(x, arrival, variance))
    assert_allclose(of_cost, [1.2e-3, 1.8e-4, 3.1e-5], rtol=0.1)
    assert_allclose(of_density, [1.2e-1, 3.3e-2, 8.2e-3], rtol=0.1)


@pytest.mark.serial
def test_a_jam_builds_up_against_the_wall():
    def solve(mesh, **options):
        return fvot.solve(
            mesh, 1, None, terminal=fvot.Potential(lambda x: x[0] / 4), cap=2, **options
        )

    of_cost, of_density = errors(
        solve, 1 / 8 - 1 / 32 + 1 / 192, lambda x: 1.0 * (x < 1 / 4) + (x < 3 / 4)
    )
    assert_allclose(of_cost, [1.6e-4, 4.8e-5, 1.4e-5], rtol=0.1)
    assert_allclose(of_density, [4.4e-2, 2.4e-2, 1.5e-2], rtol=0.1)


@every_mesh
def test_mass_and_cap_hold_on_every_mesh_route_and_number_of_ranks(kind):
    mesh = small_mesh(kind)
    x, piece = mesh.centers[:, 0], mesh.pieces()
    first = 3.0 * (x < 0.45)
    cap, terminal = np.where(x < 0.45, 3, 2.5), fvot.Potential((x - 1) ** 2)
    options = {"steps": 5, "terminal": terminal, "cap": cap, "normalize": False}
    alone = fvot.solve(mesh, first, None, **options, linear_solver="mumps", comm=MPI.COMM_SELF)
    found = fvot.solve(mesh, first, None, **options, linear_solver="krylov")
    assert found.cost == pytest.approx(alone.cost, rel=2e-6)
    assert_allclose(found.density(1), alone.density(1), atol=5e-3)
    path = np.array([found.density(k / 5) for k in range(6)])
    assert 1 - 1e-4 < (path[1:] / cap).max() <= 1 and path.min() >= 0
    for density in path:
        masses = (np.bincount(piece, rho * mesh.volumes) for rho in (density, first))
        assert_allclose(*masses, rtol=1e-13)


@pytest.mark.serial
@both_routes
def test_a_cap_that_does_not_bind_changes_nothing(square, route):
    ends = random_pair(square)
    plain = fvot.solve(square, *ends, steps=4)
    for cap in (5, 1e30, np.inf, lambda x: np.where(x[0] < 0.5, 9, np.inf)):
        found = fvot.solve(square, *ends, steps=4, cap=cap, linear_solver=route)
        assert found.distance == pytest.approx(plain.distance, rel=2e-6)


def test_a_free_end_is_where_a_fixed_one_would_cost_least(square):
    first, terminal = random_pair(square)[0], fvot.Congestion(0.1) + fvot.Potential(lambda x: x[1])
    free = fvot.solve(square, first, None, steps=4, terminal=terminal)
    fixed = fvot.solve(square, first, last := free.density(1), steps=4)
    at_the_end = (0.05 * last**2 + square.centers[:, 1] * last) @ square.volumes
    assert free.cost == pytest.approx(fixed.cost + at_the_end, rel=1e-6)
    assert free.bounds[0] <= fixed.distance * (1 + 1e-6) <= free.bounds[1] * (1 + 2e-6)


@pytest.mark.serial
@pytest.mark.parametrize("scale", [0, 1e-8, 1e4])
def test_the_size_and_the_constant_of_the_ends_cost_do_not_matter(square, scale):
    first, bowl = random_pair(square)[0], scale * ((square.centers - 0.3) ** 2).sum(axis=1)
    plain, raised = (
        fvot.solve(square, first, None, steps=3, terminal=fvot.Potential(bowl + constant))
        for constant in (0, 100)
    )
    assert raised.cost - 100 == pytest.approx(plain.cost, rel=1e-6, abs=1e-9)
    assert max(plain.newton_steps, raised.newton_steps) <= 35


def test_a_warm_start_saves_steps(square):
    first = random_pair(square)[0]
    options = {"steps": 4, "terminal": fvot.Potential(lambda x: x[0]) + fvot.Entropy(0.1), "cap": 3}
    old = fvot.solve(square, first, None, **options)
    moved = first * (1 + 0.01 * square.centers[:, 1])
    cold, warm = (fvot.solve(square, moved, None, **options, initial=i) for i in (None, old))
    assert warm.cost == pytest.approx(cold.cost, rel=1e-6)
    assert warm.newton_steps <= cold.newton_steps - 3


@pytest.mark.parametrize(
    "last, options, cause",
    [
        (None, {}, "give its cost as terminal"),
        (1, {"terminal": fvot.Entropy(1)}, "Pass None as rho1"),
        (None, {"terminal": "entropy"}, "must be an fvot.Energy"),
        (1, {"cap": 0.9}, "no room"),
        (1, {"cap": 1.2}, "rho0.*over the cap"),
        (lambda x: x[1] > 0.7, {"cap": 2}, "rho1.*over the cap"),
        (1, {"cap": lambda x: 9 * x[0] - 1}, "must be positive"),
        (1, {"cap": np.nan}, "cap"),
        (1, {"cap": np.ones(3)}, "cap"),
        (1, {"steps": 1}, "steps"),
    ],
)
def test_what_cannot_be_met_is_refused_with_the_reason(square, last, options, cause):
    with pytest.raises(fvot.InputError, match=cause):
        fvot.solve(square, lambda x: 1 + x[0], last, **options)


@pytest.mark.serial
def test_files_of_format_version_3_still_open(folder):
    data, arguments = ROOT / "tests" / "data", (fvot.mesh.unit_square(0), lambda x: 1 + x[0], None)
    options = {"terminal": fvot.Potential(lambda x: x[0]), "cap": 2}
    loaded = fvot.load(data / "format-3-one-interval.vtkhdf")
    fresh = fvot.solve(*arguments, steps=1, **options)
    assert loaded.cost == pytest.approx(fresh.cost, rel=1e-6)
    assert_allclose(loaded.velocity(0.5), fresh.velocity(0.5), atol=1e-4)

    path = shutil.copy(data / "format-3-checkpoint.h5", folder)
    fresh, resumed = (
        fvot.solve(*arguments, steps=3, **options, checkpoint=c) for c in (None, path)
    )
    assert resumed.cost == pytest.approx(fresh.cost, rel=1e-6)
    assert resumed.newton_steps < fresh.newton_steps


@pytest.mark.serial
def test_a_cap_with_hardly_any_room_outside_one_cell():
    mesh = fvot.mesh.box([0, 0], [1, 1], [40, 40])
    first = 1600.0 * (np.arange(1600) == 410)
    terminal, cap = fvot.Potential(lambda x: x[0]), 1.01 * first + 0.3
    found = fvot.solve(mesh, first, None, steps=4, terminal=terminal, cap=cap)
    assert found.newton_steps <= 30
