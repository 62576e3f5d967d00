"""Uneven intervals, and nodes of every kind, against a conic solver."""

from functools import cache

import conic
import cvxpy as cp
import numpy as np
import pytest
from support import both_routes, solved

import fvot
from fvot.scheme.equations import Equations
from fvot.scheme.timeline import Node, Path, Timeline

MESH = fvot.mesh.unit_square(0)
DENSITIES = np.random.default_rng(0).uniform(0.2, 2, (6, 14)) ** 2
DENSITIES /= (DENSITIES @ MESH.volumes)[:, None]
# A digit is that density, fixed. "." is free, "c" is free at a cost, and "s" is the shared node.
TIMELINES = {
    "uneven": {"0...1": 1.0},
    "fixed inner nodes": {"0..1.23..4": 1.0},
    "costs": {"0.c.c.1": 1.0},
    "an open end after a fixed node": {"0.1c.c": 1.0},
    "a star of unlike paths": {"0.s": 0.2, "1..2.s": 0.5, "3c..s": 0.3},
    "a star beside a path": {"0.s": 0.6, "1..2": 1.0, "3.s": 0.9},
}
PULL, CROWDING = 0.05, 0.01


def lengths(word):
    return np.random.default_rng(len(word)).uniform(0.05, 0.5, len(word) - 1)


@cache
def least(name):
    shared, total, constraints = cp.Variable(14, nonneg=True), 0, []
    for word, weight in TIMELINES[name].items():
        nodes = [
            DENSITIES[int(k)]
            if k.isdigit()
            else shared
            if k == "s"
            else cp.Variable(14, nonneg=True)
            for k in word
        ]
        for first, last, length in zip(nodes, nodes[1:], lengths(word), strict=False):
            action, own = conic.path_cost(MESH, first, last, 1, True, harmonic=True)
            free = [rho for rho in (first, last) if isinstance(rho, cp.Variable)]
            running = sum(CROWDING / 2 * cp.square(rho) @ MESH.volumes for rho in free)
            total, constraints = (
                total + weight * (action / length + running * length / 2),
                constraints + own,
            )
        pulled = (rho for k, rho in zip(word, nodes, strict=True) if k == "c")
        total += weight * sum(
            PULL / 2 * cp.square(rho - DENSITIES[5]) @ MESH.volumes for rho in pulled
        )
    return conic.optimum(total, constraints)


def quadratic(weight, centre):
    return lambda rho: (weight / 2 * (rho - centre) ** 2, weight * (rho - centre), weight + 0 * rho)


@both_routes
@pytest.mark.parametrize("name", TIMELINES)
def test_any_timeline(comm, name, route):
    def pose(space, comm):
        own = space.coarse.from_mesh(DENSITIES)
        kinds = {".": Node(), "c": Node(cost=quadratic(PULL, own[5])), "s": Node(shared=True)}
        paths = [
            Path([kinds.get(k) or Node(own[int(k)]) for k in word], lengths(word), weight)
            for word, weight in TIMELINES[name].items()
        ]
        return Equations(space, Timeline(comm, paths, 42), True, quadratic(CROWDING, 0))

    outcome = solved(MESH, pose, comm, route)
    assert outcome.lower <= least(name) * (1 + 1e-7) and least(name) <= outcome.upper * (1 + 1e-7)
    assert outcome.upper - outcome.lower < 1e-5 * outcome.upper
    assert len(outcome.history) < 18
    # A sound factor needs one or two iterations. With a pivot of 0 it takes from 5 to over 20.
    assert max(step.krylov_steps for step in outcome.history) < (5 if route == "mumps" else 20)


@pytest.mark.parametrize(
    "nodes", [[Node(), Node(DENSITIES[0])], [Node(DENSITIES[0]), Node(shared=True), Node()]]
)
def test_timelines_that_are_refused(comm, nodes):
    with pytest.raises(ValueError, match="begin at a fixed node"):
        Timeline(comm, [Path(nodes, np.ones(len(nodes) - 1))], 14)


def test_a_long_thin_problem_has_a_sound_factor():
    # Its ordering cuts across time, which leaves a piece with no pin. It is small enough to be
    # factored in double precision.
    mesh = fvot.mesh.box([0], [1], [20])
    path = fvot.solve(
        mesh, 1 + mesh.centers[:, 0], 2 - mesh.centers[:, 0], steps=60, linear_solver="mumps"
    )
    assert max(step.krylov_steps for step in path.history) < 5
