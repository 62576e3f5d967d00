import cvxpy as cp
import numpy as np
import pytest
from conic import least_cost
from numpy.testing import assert_allclose
from support import NoSolver, all_schemes, both_routes, newton_for, random_pair

import fvot
from fvot.scheme import bounds

pytestmark = pytest.mark.serial

CONIC_ERROR = 2e-8  # Clarabel's own, relative


@all_schemes
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_a_conic_solvers_optimum_lies_between_the_bounds(square, scheme, tol):
    case, harmonic = fvot.gallery.translation, scheme["reconstruction"] == "harmonic"
    found = fvot.solve(square, case.rho0, case.rho1, steps=3, **scheme, tol=tol)
    ends = found.density(0), found.density(1)
    optimum = np.sqrt(2 * least_cost(square, *ends, 3, scheme["enriched"], harmonic=harmonic))
    lower, upper = found.bounds
    assert lower * (1 - CONIC_ERROR) <= optimum <= upper * (1 + CONIC_ERROR)
    assert upper - lower <= tol * found.distance


@pytest.mark.parametrize("name", ["congestion", "entropy", "potential", "sum"])
def test_the_same_with_an_energy_in_the_users_units(square, name):
    mesh = fvot.mesh.from_arrays(3 * square.geometry.points, square.geometry.triangles)
    hill = 4 * np.exp(-((mesh.centers - 1.5) ** 2).sum(axis=1))
    ours, theirs = {
        "congestion": (fvot.Congestion(0.7), lambda rho: 0.35 * cp.square(rho)),
        "entropy": (fvot.Entropy(0.4), lambda rho: -0.4 * cp.entr(rho)),
        "potential": (fvot.Potential(hill), lambda rho: cp.multiply(hill, rho)),
        "sum": (
            fvot.Congestion(0.7) + fvot.Potential(-hill),
            lambda rho: 0.35 * cp.square(rho) - cp.multiply(hill, rho),
        ),
    }[name]
    case = fvot.gallery.translation
    ends = [rho(square.centers.T) for rho in (case.rho0, case.rho1)]
    ends = [5 * rho / (rho @ mesh.volumes) for rho in ends]
    optimum = least_cost(mesh, *ends, 3, True, theirs)
    for route in ("mumps", "krylov"):
        found = fvot.solve(
            mesh,
            *ends,
            steps=3,
            reconstruction="linear",
            normalize=False,
            energy=ours,
            linear_solver=route,
        )
        lower, upper = found.cost_bounds
        assert lower - CONIC_ERROR * abs(optimum) <= optimum <= upper + CONIC_ERROR * abs(optimum)
        assert upper - lower < 1e-5 * max(abs(optimum), found.distance**2)
        running = [
            cp.sum(cp.multiply(mesh.volumes, theirs(found.density(k / 3)))) for k in range(4)
        ]
        of_the_path = found.distance**2 / 2 + np.dot([1, 2, 2, 1], [f.value for f in running]) / 6
        assert found.cost == pytest.approx(of_the_path, rel=1e-10)


@both_routes
@pytest.mark.parametrize("enriched", [False, True])
@pytest.mark.parametrize("name", ["free end", "cap", "both", "step of a flow"])
def test_the_same_with_a_free_end_or_a_cap(square, name, enriched, route):
    mesh = fvot.mesh.from_arrays(3 * square.geometry.points, square.geometry.triangles)
    x, y = mesh.centers.T
    first, last = (5 * rho / (rho @ mesh.volumes) for rho in (1.0 * (x < 1), 1.0 * (x > 2)))
    bowl, cap = (x - 2.5) ** 2 + (y - 1) ** 2, np.where((1 < x) & (x < 2), 0.8, 2.2)
    steps, ours, theirs = 1 if name == "step of a flow" else 3, {}, {}
    if name != "cap":
        last, ours["terminal"] = None, fvot.Potential(bowl) + fvot.Power(0.1, 3)
        theirs["terminal"] = lambda rho: cp.multiply(bowl, rho) + 0.05 * cp.power(rho, 3)
    if name != "free end":
        ours["cap"] = theirs["cap"] = cap
    if name == "both":
        ours["energy"], theirs["energy"] = fvot.Congestion(0.2), lambda rho: 0.1 * cp.square(rho)
    optimum = least_cost(mesh, first, last, steps, enriched, **theirs)
    options = {"steps": steps, "enriched": enriched, "reconstruction": "linear", "normalize": False}
    seen = []
    found = fvot.solve(
        mesh, first, last, **options, **ours, linear_solver=route, monitor=seen.append
    )
    lower, upper = found.cost_bounds
    assert lower * (1 - CONIC_ERROR) <= optimum <= upper * (1 + CONIC_ERROR)
    assert upper - lower < 3e-6 * optimum
    if last is None:
        assert max(step.bounds[0] for step in seen) <= optimum * (1 + CONIC_ERROR)
    if "cap" in ours:  # It must bind, or this shows nothing.
        assert fvot.solve(mesh, first, last, **options, **ours | {"cap": None}).cost < 0.999 * lower
    if steps == 1:
        del options["steps"]
        flow = fvot.gradient_flow(mesh, first, ours["terminal"], [0, 1], cap=cap, **options)
        assert_allclose(flow.density(1), found.density(1), atol=1e-4)


@all_schemes
def test_the_bounds_hold_at_a_random_point(square, scheme):
    ends = random_pair(square)
    optimum = fvot.solve(square, *ends, steps=4, **scheme).cost
    with newton_for(square, *ends, steps=4, **scheme) as (newton, at):
        assert bounds.lower_bound(newton.equations, at, newton.evaluate(at)) < optimum
        assert optimum < bounds.feasible_action(newton.equations, at, newton.slices) < np.inf


def test_a_poor_solve_can_only_raise_the_upper_bound(square):
    with newton_for(square, *random_pair(square), steps=4) as (newton, at):
        good = bounds.feasible_action(newton.equations, at, newton.slices)
        assert bounds.feasible_action(newton.equations, at, NoSolver()) > good


def test_the_tree_meets_every_demand_on_every_piece():
    mesh = fvot.mesh.box([0, 0], [1, 1], [9, 7], lambda x: abs(x[0] - 0.4) > 0.05)
    with newton_for(mesh, 1, 1) as (newton, _):
        cells, rng = newton.equations.space.fine, np.random.default_rng(0)
        demand = rng.normal(size=cells.size)
        demand -= cells.totals(demand) / cells.totals(np.ones(cells.size))
        flux = bounds.tree_flux(cells, rng.random(len(cells.left)), demand, cells.peaks(demand))
        assert_allclose(cells.inflow(flux), demand, atol=1e-12)
        assert np.count_nonzero(flux) == cells.size - 2
