"""Bounds on the least cost that hold at any iterate, however it was found.

The cost is the action, W²/2, plus the running cost at the inner nodes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from fvot.arrays import Array
from fvot.scheme.equations import Equations, Iterate, State
from fvot.scheme.poisson import SliceSolver
from fvot.scheme.space import Graph


def lower_bound(
    equations: Equations, iterate: Iterate, state: State, running: bool = True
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


def complementarity(equations: Equations, iterate: Iterate, state: State) -> float:
    """The part of the gap between the bounds that needs no solve: about μ on the central path."""
    coarse = equations.space.coarse
    lowest = coarse.spread(coarse.by_piece(state.slope, np.minimum))
    return equations.integral(iterate.density * (state.slope - lowest))


def feasible_action(
    equations: Equations, iterate: Iterate, solvers: Sequence[SliceSolver]
) -> float:
    """The action of a path through the iterate's densities between the true, unlifted ends.

    A solve on each slice corrects the flux, and a spanning tree carries what that leaves over. The
    continuity equation then holds up to rounding, even if the solve was poor.
    """
    fine, action = equations.space.fine, 0.0
    intervals = equations.intervals(iterate.potential, iterate.density, lift=0.0)
    for solver, interval in zip(solvers, intervals, strict=False):
        conductance = interval.conductance
        solver.update(conductance, interval.middle)
        flux = conductance * interval.jump
        flux += conductance * fine.jump(solver.solve(equations.imbalance(interval, flux)))
        roots = fine.peaks(interval.middle[equations.space.parent])
        flux += tree_flux(fine, conductance, equations.imbalance(interval, flux), roots)
        action += flux @ (flux / conductance) / (2 * equations.time.steps)
    action = equations.time.sum(action)
    return action if np.isfinite(action) else np.inf


def tree_flux(cells: Graph, conductance: Array, demand: Array, roots: Array) -> Array:
    """A flux from the roots, one a piece, that brings each other cell its `demand`.

    It runs on the spanning tree of the best-conducting faces.
    """
    n, faces = cells.size, np.argsort(-conductance)
    # Face ranks as weights name the faces of the tree. Of parallel faces, only the best may stay.
    low, high = np.minimum(cells.left, cells.right), np.maximum(cells.left, cells.right)
    ranks = np.unique((low * n + high)[faces], return_index=True)[1]
    # An extra vertex joins the roots, so that one traversal covers all pieces.
    rows, columns = (
        np.r_[low[faces[ranks]], roots],
        np.r_[high[faces[ranks]], np.full_like(roots, n)],
    )
    weights = np.r_[ranks + 2.0, np.ones(len(roots))]
    graph = sparse.csr_matrix((weights, (rows, columns)), (n + 1, n + 1))
    tree = minimum_spanning_tree(graph).tocoo()
    parent = breadth_first_order(tree, n, directed=False)[1]
    parent[n] = n

    # Sum each subtree's demand by doubling: round j adds the descendants 2^j to 2^(j+1) − 1 deep.
    below, ancestor = np.append(demand, 0.0), parent.astype(np.intp)
    while ancestor.min() < n:
        below = below + np.bincount(ancestor, below, n + 1)
        below[n], ancestor = 0.0, ancestor[ancestor]
    used = faces[tree.data[tree.data > 1].astype(np.intp) - 2]
    left, right = cells.left[used], cells.right[used]
    flux = np.zeros(len(conductance))
    flux[used] = np.where(parent[right] == left, below[right], -below[left])
    return flux
