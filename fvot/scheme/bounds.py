"""Bounds on the least cost that hold at any iterate, however it was found.

The cost is the action, W²/2, plus the running cost at the inner nodes.
"""

from __future__ import annotations

import numpy as np

from fvot.scheme.equations import Equations, Evaluation, Iterate
from fvot.scheme.graphs.tree import tree_flux
from fvot.scheme.poisson.slices import SliceSolver

_CORRECTION = 1e-6  # The relative error in the correction of the flux. The tree carries that much.


def lower_bound(
    equations: Equations, iterate: Iterate, state: Evaluation, running: bool = True
) -> float:
    """By weak duality; on the action alone if `running` is false.

    A concave, 1-homogeneous mean lies below its tangent at the iterate, and a convex running cost
    lies above its own. With both in, the Lagrangian is linear in the density, and least when each
    slice has its whole mass where the slope is lowest.
    """
    coarse, time = equations.space.coarse, equations.time
    slope, intercept = state.slope, 0.0
    if state.running is not None and running:
        intercept = equations.integral(state.running[0] - state.running[1] * iterate.density)
    elif state.running is not None:
        slope = slope - state.running[1]
    ends = np.sum(state.end_slopes * equations.ends * coarse.volumes)
    inner = np.sum(coarse.by_piece(slope, np.minimum) * equations.masses) / time.steps
    return time.sum(ends + inner) + intercept


def complementarity(equations: Equations, iterate: Iterate, state: Evaluation) -> float:
    """The part of the gap between the bounds that needs no solve: about μ on the central path."""
    coarse = equations.space.coarse
    lowest = coarse.spread(coarse.by_piece(state.slope, np.minimum))
    return equations.integral(iterate.density * (state.slope - lowest))


def feasible_action(equations: Equations, iterate: Iterate, solver: SliceSolver) -> float:
    """The action of a path through the iterate's densities between the true, unlifted ends.

    A solve on each slice corrects the flux, and a spanning tree carries what that leaves over. The
    continuity equation then holds up to rounding, even if the solve was poor.
    """
    space, time, fine = equations.space, equations.time, equations.space.fine
    at, gain = equations.intervals(iterate.potential, iterate.density, lift=0.0)
    conductances, correction = equations.conductances(at), gain.copy()
    fine.subtract_laplacian(conductances, at.potential, correction)
    solver.update(conductances, at.middle)
    solver.solve(correction, _CORRECTION)
    fields = conductances, at.potential + correction, gain, at.middle
    action = 0.0
    for conductance, potential, demand, middle in zip(
        *(time.from_lanes(field, time.intervals) for field in fields), strict=True
    ):
        flux = conductance * fine.jump(potential)
        roots = space.parts * space.coarse.peaks(middle)
        flux += tree_flux(fine, conductance, demand - fine.inflow(flux), roots)
        action += flux @ (flux / conductance) / (2 * time.steps)
    action = time.sum(action)
    return action if np.isfinite(action) else np.inf
