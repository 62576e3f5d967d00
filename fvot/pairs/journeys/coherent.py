"""Of many plans that cost the same, one that keeps neighbours together.

If all ways pass one door or corner, the cost says only how far from it a point ends. The solver
then spreads each source over a whole arc of targets. Here each row is drawn, step by step, towards
the place on its arc that its source has among its peers. After each step the targets get their
masses back. No new pair is used, so the cost stays that of the plan.
"""

from __future__ import annotations

import numpy as np

from fvot.mesh import halfedges
from fvot.mesh.triangulation import Triangulation
from fvot.pairs.journeys.layout import Layout
from fvot.pairs.newton.balance import rebalanced
from fvot.pairs.newton.hessian import Rows
from fvot.runtime.arrays import Array, dots, norms, units
from fvot.runtime.lanes import indices

# In widths of a target, along each axis: the spread of a row that is wide, and that aimed at.
_WIDE, _NARROW = 0.7, 0.8
_FEW = 0.002  # Of the mass. Rows beside a split are wide too, and need no help.
_STEP = 2.0  # Each multiplies the pull by this.
_MOST_PULL = 8.0  # On one pair in one step, as a logarithm. So a true split cannot be cut.
_SMOOTHINGS = 6  # Of the turns. Where one kind of way meets another, the slopes mislead.
_ROUGH = 0.02  # The mismatch that is allowed between steps.


def coherent_shares(layout: Layout, accuracy: float) -> Array:
    """New shares for the pairs; or the old ones, if no row is wide or they cannot be balanced."""
    coupling, total = layout.coupling, layout.masses.sum()
    shares = coupling.shares.astype(np.float32)
    middles, steps = layout.middles(shares)
    widths = layout.sums(shares * layout.widths[1][coupling.columns])
    radii = np.sqrt(layout.sums(shares * dots(steps, steps)) / layout.mesh.dimension) / widths
    order = np.argsort(-radii)
    if (
        radius := radii[order[np.searchsorted(layout.masses[order].cumsum(), _FEW * total)]]
    ) < _WIDE:
        return coupling.shares
    turns, targets = _turns(layout, middles, shares), coupling.targets.point_masses() / total
    rows = Rows(indices(coupling.first), indices(coupling.columns), shares, layout.masses / total)
    pull = 1 / radius**2
    while pull * _NARROW**2 < 1:
        aims = np.einsum("rij,rj->ri", turns, layout.leads(shares))
        steps = (layout.middles(shares)[1] - aims[layout.rows]) / widths[layout.rows, None]
        shares *= np.exp(-np.minimum(pull / 2 * dots(steps, steps), _MOST_PULL))
        rebalanced(rows, targets, _ROUGH)
        pull *= _STEP
    return shares if rebalanced(rows, targets, accuracy / 2) else coupling.shares


def _turns(layout: Layout, middles: Array, shares: Array) -> Array:
    """(rows, d, d) the rotation that takes each source's surroundings to those of its target.

    The rows' middles show where "ahead" goes. On a sheet, that settles where "left" goes. In a
    solid, the least turn is taken.
    """
    slopes = layout.slopes(middles)[0]
    slopes /= np.maximum(norms(slopes.reshape(len(slopes), -1)), 1e-100)[:, None, None]
    if (shape := layout.mesh.geometry).is_surface:
        up = layout.mesh.centers  # Of a globe.
        if isinstance(shape, Triangulation):
            up = halfedges.area_vectors(shape.points, shape.triangles)
            up *= halfedges.orientations(shape.triangles)[:, None]
        up = units(up)
        main = layout.ends.elements[layout.coupling.columns[layout.least(-shares)]]
        slopes += up[main, :, None] * up[layout.starts.elements, None]
    turns = _nearest_rotations(slopes + 0.1 * np.eye(slopes.shape[1]))
    for _ in range(_SMOOTHINGS):
        turns = layout.nearby(turns)
    return _nearest_rotations(turns)


def _nearest_rotations(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]
    return left @ right
