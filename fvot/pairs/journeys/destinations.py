"""Where a plan takes a point: a map, made from pairs that are blurred and may split."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from fvot.mesh.lengths.elements import Spots
from fvot.mesh.points.locating import nearest_alike, steps_between
from fvot.pairs.journeys.layout import Layout
from fvot.runtime.arrays import Array, dots, norms

_FAINT = 0.01  # Of a row's largest share. A target with less does not show that the row is there.
_SPLITS = 4  # Halvings of a row whose middle is no target's place.


class Destinations:
    """Each source goes to the middle of its row, or of the heavier part if the row is split.

    The points round a source keep their places about it, stretched and turned as its neighbours'
    destinations are. If the targets are point masses, all go to the main one.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, coupling = layout, layout.coupling
        shares, widths = coupling.shares.astype(float), layout.widths[1][coupling.columns]
        main = layout.least(-shares)
        faint = shares < _FAINT * shares[main][layout.rows]
        # The blur draws a row at the edge of the mass inwards, by half as much as its peers lie.
        self._origins = layout.starts.points - layout.leads(shares) / 2
        for _ in range(_SPLITS + 1):
            middles, steps = layout.middles(shares)
            nearest = layout.least(np.where(faint | (shares == 0), np.inf, dots(steps, steps)))
            if not (split := norms(steps[nearest]) > widths[nearest]).any():
                break
            shares[split[layout.rows] & (dots(steps, steps[main][layout.rows]) < 0)] = 0
        self._anchors = layout.ends.take(coupling.columns[nearest])
        self._shifts = -steps[nearest] * ~split[:, None]
        radii = np.sqrt(layout.sums(shares * dots(steps, steps)) / layout.sums(shares))
        self._slopes, misfit = layout.slopes(middles)
        self._slopes[misfit > np.maximum(radii, widths[nearest]) ** 2] = 0  # Beside a split.
        self._reach = 2 * radii + widths[nearest]
        if coupling.targets.atomic:
            self._anchors = layout.ends.take(coupling.columns[main])
            self._shifts[:], self._slopes[:] = 0, 0

    def of(self, spots: Spots) -> Spots:
        """A point where there is no mass goes with the nearest that has some."""
        layout, coupling, shape = self._layout, self._layout.coupling, self._layout.mesh.geometry
        moving, own = coupling.sources.cell_masses(), shape.control_volumes(*spots)
        cells = self._nearest_cells(moving + coupling.staying > 0)[own]
        goes = np.flatnonzero((cells >= 0) & (moving[cells] > coupling.staying[cells]))
        points, elements = spots.points.copy(), spots.elements.copy()
        if not len(goes):
            return Spots(points, elements)
        held = layout.holdings.tocoo()
        rows = nearest_alike(layout.starts.points[held.row], held.col, points[goes], cells[goes])
        rows = held.row[rows]
        steps = steps_between(layout.mesh, self._origins[rows], points[goes])
        steps = np.einsum("pij,pj->pi", self._slopes[rows], steps)
        steps /= np.maximum(norms(steps) / self._reach[rows], 1)[:, None]
        anchors = self._anchors.take(rows)
        points[goes], elements[goes] = shape.walk(*anchors, steps + self._shifts[rows])
        empty = coupling.targets.cell_masses()[shape.control_volumes(points, elements)[goes]] == 0
        points[goes[empty]], elements[goes[empty]] = anchors.take(empty)
        return Spots(points, elements)

    def _nearest_cells(self, wanted: Array) -> Array:
        """For each cell, the nearest wanted one by way of faces; negative if its piece has none."""
        mesh, count = self._layout.mesh, len(wanted)
        if wanted.all():
            return np.arange(count)
        graph = sparse.csr_matrix((mesh.distances.sum(axis=1), tuple(mesh.faces.T)), (count, count))
        found = dijkstra(graph, False, np.flatnonzero(wanted), True, min_only=True)[2]
        return np.maximum(found, -1)
