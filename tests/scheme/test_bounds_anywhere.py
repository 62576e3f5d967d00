"""For every model, the bounds enclose a conic solver's optimum at any iterate, however poor."""

from itertools import product

import conic
import cvxpy as cp
import numpy as np
import pytest
from support import NoSolver, random_pair

import fvot
from fvot.problems.run import BarrierRun
from fvot.scheme import bounds
from fvot.scheme.poisson.slices import SliceSolver

STEPS = 3
MESHES = {
    "enriched": lambda: fvot.mesh.unit_square(0),
    "periodic with a wall": lambda: fvot.mesh.box(
        (0, 0), (2, 1), (5, 4), np.arange(20) // 2 != 4, periodic=(True, False)
    ),
}
MODELS = "plain, energy, free end, cap, jam, growth, pure growth, terrain, barycenter, flow"


def model(name, mesh, seed):
    """A call that solves it, and its least cost."""
    first, last = (rho / (rho @ mesh.volumes) for rho in random_pair(mesh, seed) ** 2)
    bowl, cap = mesh.centers[:, 0] ** 2, 1.1 * np.maximum(first, last)
    ours, theirs = {
        "energy": ({"energy": fvot.Entropy(0.02)}, {"energy": lambda rho: -0.02 * cp.entr(rho)}),
        "cap": ({"cap": cap},) * 2,
        "jam": ({"cap": cap},) * 2,
        "growth": ({"growth": 0.3},) * 2,
        "pure growth": ({"growth": 0.3},) * 2,
        "terrain": ({"speed": 0.3 + bowl},) * 2,
    }.get(name, ({}, {}))
    enriched, theirs = mesh.subdivision is not None, theirs | {"harmonic": True}
    if name == "barycenter":
        ends, weights = [first, last, bowl / (bowl @ mesh.volumes)], np.array([0.5, 0.3, 0.2])
        least = conic.least_barycenter_cost(mesh, ends, weights, STEPS, enriched, **theirs)
        return lambda: fvot.barycenter(mesh, ends, weights, steps=STEPS), least
    last = {"growth": 1.7 * last, "pure growth": 9 * first}.get(name, last)
    steps = 1 if name == "flow" else STEPS
    if name in ("free end", "jam", "flow"):
        last, ours = None, ours | {"terminal": fvot.Potential(bowl) + fvot.Congestion(0.1)}
        theirs["terminal"] = lambda rho: cp.multiply(bowl, rho) + 0.05 * cp.square(rho)
    least = conic.least_cost(mesh, first, last, steps, enriched, **theirs)
    return lambda: fvot.solve(mesh, first, last, steps=steps, **ours), least


def iterates(equations, rng):
    """Potentials that are 0, rough, rising, falling or bent in time; any densities."""
    time, space, admissible = equations.time, equations.space, equations.admissible
    clock = (np.arange(time.interval_count) % round(time.rate) + 0.5)[:, None] / time.rate
    trends = [k * clock for k in (0, 0.1, -0.1, 1)] + [k * (2 * clock - 1) ** 2 for k in (0.6, -1)]
    for trend, noise, spread in product(trends, (0, 0.003, 0.1), (0, 1)):
        potential = trend + rng.normal(0, noise, (time.interval_count, space.fine.size))
        factors = rng.lognormal(0, spread, (time.interval_count + 1, space.coarse.size))
        density = admissible.with_right_mass(admissible.flat * factors[1:][time.nodes])
        time.tie(density)
        yield equations.centred(potential[time.intervals], density, 1e-3)


def all_bounds(formulation, seed):
    """(lower, upper, upper with no solve) at each iterate, as the user's costs."""
    equations = formulation.equations
    solvers = SliceSolver(equations, None), NoSolver()
    for at in iterates(equations, np.random.default_rng(seed)):
        state = equations.evaluate(at.potential, at.density, at.barrier)
        others = 0 if state.costs is None else equations.integral(state.costs[0])
        uppers = [bounds.feasible_action(equations, at, solver) + others for solver in solvers]
        yield [*map(formulation._scaled.cost, [bounds.lower_bound(equations, at, state), *uppers])]


@pytest.mark.parametrize("name", MODELS.split(", "))
@pytest.mark.parametrize(
    "seed, kind",
    [(0, "enriched"), pytest.param(1, "periodic with a wall", marks=pytest.mark.serial)],
)
def test_the_bounds_enclose_the_optimum(monkeypatch, name, seed, kind):
    def probing(run):
        found.extend(all_bounds(run._formulation, seed))
        return solve(run)

    (call, least), found, solve = model(name, MESHES[kind](), seed), [], BarrierRun.solve
    monkeypatch.setattr(BarrierRun, "solve", probing)
    assert call().cost == pytest.approx(least, rel=5e-6)
    lower, *uppers = np.transpose(found)
    assert len(lower) == 36 and lower.max() <= least <= np.min(uppers) <= np.max(uppers) < np.inf
