"""A plan between points, and what it means for the cells that the points stand for."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvot.mesh.core import Mesh
from fvot.mesh.lengths.elements import Spots
from fvot.runtime.arrays import Array


class Side(NamedTuple):
    """The points of one density.

    Attributes:
        spots: Where they are.
        potential: The value's derivative by the mass of each.
        cells: (points, cells) the mass that each has from each cell.
        atomic: Whether the density is itself made of points, with no mass between them.
    """

    spots: Spots
    potential: Array
    cells: sparse.csr_array
    atomic: bool = False

    def point_masses(self) -> Array:
        """(points,) the mass of each."""
        return self.cells @ np.ones(self.cells.shape[1])

    def cell_masses(self) -> Array:
        """(cells,) the mass that all the points have from each."""
        return self.cells.T @ np.ones(len(self.potential))


class Coupling(NamedTuple):
    """A plan for a mass of 1.

    Attributes:
        sources, targets: The two sets of points.
        rows, first, columns, shares: The source `rows[k]` sends the `shares` of its mass from
            `first[k]` to `first[k + 1]` to the targets in `columns`.
        staying: (cells,) mass that stays where it is, and is in no point.
    """

    sources: Side
    targets: Side
    rows: Array
    first: Array
    columns: Array
    shares: Array
    staying: Array

    @classmethod
    def at_rest(cls, masses: Array, mesh: Mesh) -> Coupling:
        """One in which nothing moves."""
        none = np.zeros(0, np.int32)
        side = Side(Spots(mesh.centers[:0], none), np.zeros(0), sparse.csr_array((0, len(masses))))
        return cls(side, side, none, np.zeros(1, np.int32), none, np.zeros(0, np.float32), masses)

    def between_cells(self) -> sparse.csr_array:
        """(n, n) the mass that goes from cell to cell."""
        count, owners = len(self.staying), np.arange(len(self.rows)).repeat(np.diff(self.first))
        masses = self.sources.point_masses()
        flows = self.shares * (masses[self.rows] / np.bincount(owners, self.shares))[owners]
        flows, rows, columns = _by_cell(flows, self.rows[owners], self.columns, self.sources.cells)
        flows, columns, rows = _by_cell(flows, columns, rows, self.targets.cells)
        staying = np.flatnonzero(self.staying)
        places = np.r_[rows, staying], np.r_[columns, staying]
        return sparse.csr_array((np.r_[flows, self.staying[staying]], places), (count, count))


def _by_cell(
    flows: Array, points: Array, partners: Array, cells: sparse.csr_array
) -> tuple[Array, Array, Array]:
    """Share the flows of each point among its cells; return them with their cells and partners.

    A point's flows and its cells are each laid out along [0, 1], and a cell gets what lies beside
    it. To give each cell a part of every flow would take the square of the memory.
    """
    if cells.nnz == cells.shape[0]:
        return flows, cells.indices[points], partners
    order = np.lexsort((partners, points))
    flows, points, partners = flows[order], points[order], partners[order]
    totals, holders = (
        np.bincount(points, flows),
        np.arange(cells.shape[0]).repeat(np.diff(cells.indptr)),
    )
    ends = _laid_out(flows, points), _laid_out(cells.data, holders)
    cuts = np.union1d(*ends)
    middles, widths = (np.r_[0, cuts[:-1]] + cuts) / 2, np.diff(cuts, prepend=0)
    flow, entry = (np.searchsorted(own, middles).clip(max=len(own) - 1) for own in ends)
    real = points[flow] == holders[entry]
    flow, entry = flow[real], entry[real]
    return widths[real] * totals[points[flow]], cells.indices[entry], partners[flow]


def _laid_out(weights: Array, groups: Array) -> Array:
    """Where each ends, if those of group k fill [k, k + 1]. The groups must be in rising order."""
    shares = weights / np.maximum(np.bincount(groups, weights), np.finfo(float).tiny)[groups]
    last = np.r_[np.diff(groups) > 0, True]
    within = (shares - last).cumsum() + last  # It stays small, and so keeps its digits.
    return groups + np.where(last, 1, within.clip(0, 1))
