"""Bounds on the least cost that hold at any iterate, however it was found.

The cost is the action, W²/2, plus the running cost at the unknown nodes and that of a free end.
"""

from __future__ import annotations

import numpy as np

from fvot.linalg.graphs.tree import tree_flux
from fvot.runtime.arrays import Array
from fvot.scheme.equations import Equations, Evaluation, Iterate
from fvot.scheme.poisson.slices import SliceSolver

_CORRECTION = 1e-6  # The relative error in the correction of the flux. The tree carries that much.


def lower_bound(equations: Equations, iterate: Iterate, state: Evaluation) -> float:
    """By weak duality.

    A concave, 1-homogeneous mean lies below its tangent at the iterate, and a convex running cost
    lies above its own. With both in, the Lagrangian is linear in the density, and least when each
    slice has its mass where the slope is lowest.
    """
    intercept = 0.0
    if state.running is not None:
        intercept = equations.integral(state.running[0] - state.running[1] * iterate.density)
    return _least_lagrangian(equations, state, equations.admissible.least(state.slope)) + intercept


def least_action(equations: Equations, iterate: Iterate, state: Evaluation) -> float:
    """A lower bound on the action alone. A free end counts as fixed where the iterate has it."""
    slope = state.slope if state.running is None else state.slope - state.running[1]
    least = equations.admissible.least(slope)
    if len(equations.time.last_lanes):
        least[-1] = (slope[-1] * iterate.density[-1]) @ equations.space.coarse.volumes
    return _least_lagrangian(equations, state, least)


def complementarity(equations: Equations, iterate: Iterate, state: Evaluation) -> float:
    """The part of the gap between the bounds that needs no solve: about μ on the central path."""
    time, least = equations.time, equations.admissible.least(state.slope)
    held = (iterate.density * state.slope) @ equations.space.coarse.volumes
    return time.integral(held - least)


def feasible_action(equations: Equations, iterate: Iterate, solver: SliceSolver) -> float:
    """The action of a path through the iterate's densities between the true, unlifted ends.

    A solve on each slice corrects the flux, and a spanning tree carries what that leaves over. The
    continuity equation then holds up to rounding, even if the solve was poor. With growth, the
    source takes what is left over.
    """
    space, time, fine = equations.space, equations.time, equations.space.fine
    at, gain, source = equations.intervals(iterate.potential, iterate.density, lift=0.0)
    conductances, correction = equations.conductances(at), gain.copy()
    fine.subtract_laplacian(conductances, at.potential, correction)
    if source is not None:
        correction -= source.leak * at.potential
    solver.update(conductances, at.middle, source)
    solver.solve(correction, _CORRECTION)
    fields = (
        conductances,
        at.potential + correction,
        gain,
        at.middle if source is None else source.leak,
    )
    energies = []
    for conductance, potential, demand, weight in zip(
        *(time.from_lanes(field, time.intervals) for field in fields), strict=True
    ):
        flux = conductance * fine.jump(potential)
        left_over, growing = demand - fine.inflow(flux), 0.0
        if source is None:
            flux += tree_flux(
                fine, conductance, left_over, space.parts * space.coarse.peaks(weight)
            )
        else:
            growing = left_over @ (left_over / weight)
        energies.append((flux @ (flux / conductance) + growing) / 2)
    action = time.integral(np.array(energies))
    return action if np.isfinite(action) else np.inf


def _least_lagrangian(equations: Equations, state: Evaluation, at_nodes: Array) -> float:
    time, ends = equations.time, state.end_slopes * equations.ends @ equations.space.coarse.volumes
    return time.sum(np.sum(time.weights * ends)) + time.integral(at_nodes)
