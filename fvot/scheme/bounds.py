"""Bounds on the least cost that hold at any iterate, however it was found.

The cost is the action, W²/2, plus the costs of the unknown nodes.
"""

from __future__ import annotations

import numpy as np

from fvot.linalg.graphs.tree import tree_flux
from fvot.runtime.arrays import Array
from fvot.scheme.equations import Equations, Evaluation, Iterate
from fvot.scheme.linearisation import Linearisation
from fvot.scheme.poisson.slices import SliceSolver

_CORRECTION = 1e-6  # The relative error in the correction of the flux. The tree carries that much.


def lower_bound(equations: Equations, iterate: Iterate, state: Evaluation) -> float:
    """By weak duality.

    Each term is convex in the density, and so lies above its tangent at the iterate. With those in,
    the Lagrangian is linear, and least when each slice has its mass where the slope is lowest.
    """
    (slope, lost), intercept = _tangent(equations, iterate, state), 0.0
    if state.costs is not None:
        intercept = equations.integral(state.costs[0] - state.costs[1] * iterate.density - lost)
    return _least_lagrangian(equations, state, equations.admissible.least(slope)) + intercept


def least_action(equations: Equations, iterate: Iterate, state: Evaluation) -> float:
    """A lower bound on the action alone. An open end counts as fixed where the iterate has it."""
    slope = state.slope if state.costs is None else state.slope - state.costs[1]
    least = equations.admissible.least(slope)
    last = equations.time.last_rows
    least[last] = (slope[last] * iterate.density[last]) @ equations.space.coarse.volumes
    return _least_lagrangian(equations, state, least)


def complementarity(equations: Equations, iterate: Iterate, state: Evaluation) -> float:
    """The part of the gap between the bounds that needs no solve: about μ on the central path."""
    time, slope = equations.time, _tangent(equations, iterate, state)[0]
    held = (iterate.density * slope) @ equations.space.coarse.volumes
    return time.integral(held - equations.admissible.least(slope), time.node_lanes)


def feasible_action(equations: Equations, iterate: Iterate, solver: SliceSolver) -> float:
    """The action of a path through the iterate's densities between the true, unlifted fixed nodes.

    A solve on each slice corrects the flux, and a spanning tree carries what that leaves over. The
    continuity equation then holds up to rounding, even if the solve was poor. With a leak, a
    source takes what is left over.
    """
    space, time, fine = equations.space, equations.time, equations.space.fine
    # At φ = 0 the residual is the mass that each cell has to be brought.
    at, gain = equations.on_intervals(0 * iterate.potential, iterate.density, lift=0.0)
    gain = equations.sums(at, gain).continuity
    point, correction = Linearisation(equations, at), gain.copy()
    point.subtract_a(potentials := time.to_lanes(iterate.potential), correction)
    solver.update(point)
    solver.solve(correction, _CORRECTION)
    weights = point.at.middle if point.local is None else point.local.leak
    fields = point.conductance, potentials + correction, gain, weights
    energies = []
    for conductance, potential, demand, weight in zip(*map(time.from_lanes, fields), strict=True):
        flux = conductance * fine.jump(potential)
        left_over, source = demand - fine.inflow(flux), 0.0
        if point.local is None:
            roots = space.parts * space.coarse.peaks(weight)
            flux += tree_flux(fine, conductance, left_over, roots)
        else:
            source = left_over @ (left_over / weight)
        energies.append((flux @ (flux / conductance) + source) / 2)
    action = time.integral(np.array(energies))
    return action if np.isfinite(action) else np.inf


def _tangent(
    equations: Equations, iterate: Iterate, state: Evaluation
) -> tuple[Array, Array | float]:
    """The slope for the lower bound, and what the costs' intercept loses by that choice.

    A firm cost magnifies every error of the density in its slope. But it is quadratic, so its
    tangent can be tilted by any d, at a loss of d²/(2f''). That takes the residual out.
    """
    if (firmness := equations.firmness) is None or state.tilt is None:
        return state.slope, 0.0
    firm = iterate.density * firmness
    change = (iterate.reaction - state.slope) * firm / (firm + iterate.slack)
    tilt = state.tilt + change
    loss = np.divide(tilt**2, 2 * firmness, out=np.zeros_like(tilt), where=firmness > 0)
    return state.slope + change, tilt * iterate.density + loss


def _least_lagrangian(equations: Equations, state: Evaluation, at_nodes: Array) -> float:
    time = equations.time
    ends = time.sum(np.sum(state.end_slopes * time.fixed @ equations.space.coarse.volumes))
    return ends + time.integral(at_nodes, time.node_lanes) + time.integral(state.intercept)
