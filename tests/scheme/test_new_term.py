"""A new term, written here alone, gets both linear routes and both bounds.

CONTRIBUTING.md walks through this file.
"""

import cvxpy as cp
import numpy as np
import pytest
from conic import optimum
from support import both_routes, random_pair, solved

import fvot
from fvot.scheme import bounds
from fvot.scheme.equations import Equations
from fvot.scheme.poisson.slices import SliceSolver
from fvot.scheme.space import Space
from fvot.scheme.terms.term import Local, Term
from fvot.scheme.timeline import Node, Path, Timeline

MESH, STEPS, SEEDS = fvot.mesh.box((0, 0), (1, 1), (5, 4)), 5, 0.3
ENDS = random_pair(MESH) ** 2 * [[0.8], [1.2]] / (random_pair(MESH) ** 2 @ MESH.volumes)[:, None]
FERTILITY = 2 + 9 * MESH.centers[:, 0]


class Sowing(Term):
    """Mass may appear even where there is none: a source g costs g²/(2c(ρ̄ + κ)).

    The fertility c varies in space. At the optimum g = c(ρ̄ + κ)φ, so the Lagrangian loses
    m c (ρ̄ + κ) φ²/2.
    """

    keeps_mass = False

    def __init__(self, space, time, fertility):
        self.space, self.time, self.fertility = space, time, fertility
        self.weight = (space.coarse.volumes * fertility)[:, None] * (2 * time.half)

    def leak(self, at):
        return self.weight * (sum(at.sides) / 2 + SEEDS)

    def evaluate(self, at, sums):
        squares = self.weight * at.potential**2 / 2
        sums.continuity -= self.leak(at) * at.potential
        sums.sides.append((-squares / 2, -squares / 2))
        sums.action += (self.leak(at) * at.potential**2).sum(axis=0) / 2
        sums.intercept -= SEEDS * squares.sum(axis=0)

    def linearise(self, at):
        couplings = np.array([-self.weight * at.potential / 2] * 2)
        return Local(self.leak(at), couplings, np.zeros((3, *at.closing.shape)), self.fertility)

    def most_mass(self):
        """No path that costs less than a plain fade can gain more."""
        first, last = self.time.fixed
        fade = self.space.coarse.masses((last - first) ** 2 / (2 * SEEDS * self.fertility))
        reach = np.sqrt(self.space.coarse.masses(first) + SEEDS) + np.sqrt(
            self.fertility.max() * fade
        )
        return np.ones((len(self.time.nodes), 1)) * reach**2


def pose(space, comm):
    first, last = space.coarse.from_mesh(ENDS)
    time = Timeline(comm, [Path.even(STEPS, first, Node(last))], space.fine.size)
    term = Sowing(space, time, space.coarse.from_mesh(FERTILITY))
    return Equations(space, time, harmonic=False, terms=[term])


@pytest.fixture(scope="module")
def least():
    """By a conic solver, on the fluxes and the sources."""
    inner = cp.Variable((STEPS - 1, 20), nonneg=True)
    density, (left, right) = cp.vstack([ENDS[:1], inner, ENDS[1:]]), MESH.faces.T
    flux, source = cp.Variable((STEPS, len(left))), cp.Variable((STEPS, 20))
    middle, outflow = (density[1:] + density[:-1]) / 2, np.eye(20)[left] - np.eye(20)[right]
    balance = STEPS * (density[1:] - density[:-1]) + flux @ (outflow / MESH.volumes) == source
    moving = (middle[:, left] + middle[:, right]) @ np.diag(MESH.transmissibilities)
    growing = 2 * (middle + SEEDS) @ np.diag(FERTILITY / MESH.volumes)
    parts = [(flux, moving), (source, growing)]
    cost = sum(cp.quad_over_lin(a[k], b[k]) for a, b in parts for k in np.ndindex(a.shape))
    return optimum(cost / STEPS, [balance])


@both_routes
def test_it_gets_both_routes_and_both_bounds(comm, route, least):
    outcome = solved(MESH, pose, comm, route)
    assert outcome.lower <= least * (1 + 1e-8) and least <= outcome.upper * (1 + 1e-8)
    assert outcome.upper - outcome.lower < 2e-6 * least
    assert {step.linear_solver for step in outcome.history} == {route}
    assert len(outcome.history) < 15 and max(step.krylov_steps for step in outcome.history) < 15


def test_its_bounds_hold_at_any_iterate(comm, least):
    space = Space(MESH, False, ENDS)
    equations, rng = pose(space, comm), np.random.default_rng(0)
    time, solver = equations.time, SliceSolver(equations, None)
    for size in (0, 0.01, 0.1, 1):
        potential, density = rng.normal(0, size, (STEPS, 20)), rng.lognormal(0, 1, (STEPS, 20))
        at = equations.centred(potential[time.intervals], density[time.nodes], 1e-3)
        lower = bounds.lower_bound(equations, at, equations.evaluate(at.potential, at.density, 0.0))
        assert lower < least < bounds.feasible_action(equations, at, solver) < np.inf
