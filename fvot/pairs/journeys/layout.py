"""Where the pairs of a plan lie: the middle of each row, and how that moves with its source."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fvot.mesh.core import Mesh
from fvot.mesh.lengths.elements import Spots
from fvot.mesh.points.locating import brought_inside, steps_between
from fvot.mesh.solids.cut_cells import CutCells
from fvot.pairs.coupling import Coupling, Side
from fvot.runtime.arrays import Array, dots


class Layout:
    """The pairs of a coupling in space. Rows are numbered as it has them, and not by their sources.

    Attributes:
        starts, ends: The spots of the rows and of the targets, as the geometry locates them.
        masses: Those of the rows.
        rows: The row of each pair.
        widths: For the rows and for the targets, the side of a cube as large as each point.
        holdings: (rows, cells) the volume that each has of each cell.
    """

    def __init__(self, mesh: Mesh, coupling: Coupling) -> None:
        self.mesh, self.coupling, own = mesh, coupling, coupling.rows
        sides = coupling.sources, coupling.targets
        starts, self.ends = (_located(mesh, side.spots) for side in sides)
        self.starts, self.masses = starts.take(own), coupling.sources.point_masses()[own]
        self.rows = np.arange(len(own)).repeat(np.diff(coupling.first))
        holdings = [_holdings(mesh, side) for side in sides]
        self.holdings, ones = holdings[0][own], np.ones(len(mesh.volumes))
        self.widths = [
            (held @ ones) ** (1 / mesh.dimension) for held in (self.holdings, holdings[1])
        ]
        self._beside = sparse.csr_array((np.ones(len(mesh.faces)), mesh.faces.T), ones.shape * 2)

    def sums(self, values: Array) -> Array:
        """Over each row, of one number or vector a pair."""
        return np.add.reduceat(values, self.coupling.first[:-1])

    def least(self, values: Array) -> Array:
        """The pair of each row that has the least value."""
        lowest = np.minimum.reduceat(values, self.coupling.first[:-1])
        pairs, found = np.flatnonzero(values == lowest[self.rows]), np.zeros(len(lowest), int)
        found[self.rows[pairs]] = pairs
        return found

    def middles(self, shares: Array) -> tuple[Array, Array]:
        """The mean of each row's targets, and the step from there to each pair's target."""
        targets = self.ends.points[self.coupling.columns]
        main = targets[self.least(-shares)]
        steps = steps_between(self.mesh, main[self.rows], targets)
        mean = self.sums(shares[:, None] * steps) / self.sums(shares)[:, None]
        return main + mean, steps - mean[self.rows]

    def leads(self, shares: Array) -> Array:
        """The step to each row's source from the mean of those that it shares its targets with."""
        columns, count = self.coupling.columns, len(self.ends.points)
        flows, sources = shares * self.masses[self.rows], self.starts.points[self.rows]
        some = np.zeros((count, sources.shape[1]))
        some[columns] = sources
        steps = steps_between(self.mesh, some[columns], sources)
        means = np.column_stack([np.bincount(columns, flows * x, count) for x in steps.T])
        means /= np.maximum(np.bincount(columns, flows, count), np.finfo(float).tiny)[:, None]
        return self.sums(shares[:, None] * (steps - means[columns])) / self.sums(shares)[:, None]

    def nearby(self, values: Array) -> Array:
        """From one item a row, the means over its cells and their neighbours; none past a wall."""
        own = self.holdings.T @ np.column_stack(
            [values.reshape(len(values), -1), np.ones(len(values))]
        )
        sums = self.holdings @ (own + self._beside @ own + self._beside.T @ own)
        return (sums[:, :-1] / sums[:, -1:]).reshape(values.shape)

    def slopes(self, values: Array) -> tuple[Array, Array]:
        """(rows, d, d) the slope of a linear fit to one vector a row `nearby`; and its misfit²."""
        x, y = (own - own.mean(axis=0) for own in (self.starts.points, values))
        mean_x, mean_y = self.nearby(x), self.nearby(y)
        xx = self.nearby(_outer(x, x)) - _outer(mean_x, mean_x)
        yx = self.nearby(_outer(y, x)) - _outer(mean_y, mean_x)
        # A direction in which there are no neighbours, such as a surface's normal, gets no slope.
        xx += (0.03 * self.widths[0][:, None, None]) ** 2 * np.eye(x.shape[1])
        slopes = np.linalg.solve(xx, yx.transpose(0, 2, 1)).transpose(0, 2, 1)
        spread = self.nearby(dots(y, y)) - dots(mean_y, mean_y)
        return slopes, spread - (slopes * yx).sum(axis=(1, 2))


def _located(mesh: Mesh, spots: Spots) -> Spots:
    if len(spots.elements) and not isinstance(mesh.geometry, CutCells):
        return spots
    return Spots(*brought_inside(mesh, spots.points))


def _holdings(mesh: Mesh, side: Side) -> sparse.csr_array:
    held = side.cells.copy()
    held.data = held.data / side.cell_masses()[held.indices] * mesh.volumes[held.indices]
    held.data = held.data.clip(1e-6 * mesh.volumes[held.indices])
    return held


def _outer(a: Array, b: Array) -> Array:
    return a[:, :, None] * b[:, None]
