"""A mesh as the solver wants it: scaled to volume 1, and renumbered."""

from __future__ import annotations

import numpy as np

from fvot.linalg.graphs.network import Network
from fvot.linalg.graphs.ordering import along_a_front, along_strong_lines
from fvot.mesh.core import Mesh
from fvot.mesh.sphere.joining import Joined, joined
from fvot.mesh.terrain import slowed
from fvot.mesh.volumes import ControlVolumes
from fvot.runtime.arrays import Array
from fvot.runtime.lanes import indices

# Above this many cells, the Cholesky factor of a solid costs more than multigrid does.
MULTIGRID_CELLS = 6000
# A cell has 3 faces of its own deep in a solid, and 2.5 in a slab of two layers.
_SOLID_FACES = 2.6
# A mesh is graded if over the first share of its cells have under the second of the mean volume.
_MANY, _SMALL = 0.005, 1 / 8


def needs_multigrid(mesh: Mesh) -> bool:
    """Whether slices are solved by multigrid. A thin slab factors as a flat mesh does."""
    cells, faces = len(mesh.volumes), len(mesh.faces)
    return mesh.dimension == 3 and faces > _SOLID_FACES * cells and cells > MULTIGRID_CELLS


class OrderedCells(Network):
    """Control volumes in the solver's order, in which each connected piece is one run.

    Attributes:
        order: (n,) the number of each among the given cells.
        number: For each of the mesh's cells, its number here, or −1.
        volumes: (n,) scaled measures.
        pieces: The first cell of each piece, and last the number of cells.
        transmissibilities, shares: (m,) as in `ControlVolumes`, scaled.
    """

    def __init__(
        self,
        cells: ControlVolumes,
        order: Array,
        piece: Array,
        volume: float,
        length: float,
        groups: Joined | None = None,
    ) -> None:
        self.order = order[np.argsort(piece[order], kind="stable")]
        self.number = np.full(len(cells.volumes), -1)
        self.number[self.order] = np.arange(len(order))
        self.volumes = cells.volumes[self.order] / volume
        ends = self.number[cells.faces]
        faces = np.argsort(ends.min(axis=1), kind="stable")[np.sum(ends[:, 0] < 0) :]
        super().__init__(ends[faces, 0], ends[faces, 1], len(order))
        self.transmissibilities = cells.transmissibilities[faces] * (length**2 / volume)
        self.shares = cells.shares[faces]
        self._starts = np.flatnonzero(np.diff(piece[self.order], prepend=-1))
        self._counts = np.diff(self._starts, append=self.size)
        self.pieces = indices(np.r_[self._starts, self.size])
        self._groups, self._own_number = groups, self.number
        if groups is not None:
            self.number = self.number[groups.group]
        self._left_out = np.flatnonzero(self.number < 0)

    def jump(self, values: Array) -> Array:
        """The difference across each face."""
        return values[self.right] - values[self.left]

    def inflow(self, flux: Array) -> Array:
        """What enters each cell when `flux` crosses each face from left to right."""
        return np.bincount(self.right, flux, self.size) - np.bincount(self.left, flux, self.size)

    def by_piece(self, values: Array, reduce: np.ufunc = np.add) -> Array:
        """Reduce the last axis over each piece."""
        return reduce.reduceat(values, self._starts, axis=-1)

    def masses(self, density: Array) -> Array:
        """Of each piece, along the last axis."""
        return self.by_piece(density * self.volumes)

    def spread(self, values: Array) -> Array:
        """Turn one value a piece into something that broadcasts over the cells."""
        return values if len(self._starts) == 1 else np.repeat(values, self._counts, axis=-1)

    def totals(self, values: Array) -> Array:
        """For each cell, the sum of `values` over its piece."""
        return self.spread(self.by_piece(values))

    def peaks(self, values: Array) -> Array:
        """The cell of each piece where `values`, (n,), is largest."""
        highest = np.flatnonzero(~(values < self.spread(self.by_piece(values, np.maximum))))
        return highest[np.searchsorted(highest, self._starts)]

    def to_mesh(self, rows: Array) -> Array:
        """Back to the mesh's numbering along the last axis, with 0 in the cells left out."""
        found = np.take(rows, self.number, axis=-1).astype(float, copy=False)
        found[..., self._left_out] = 0
        return found

    def interpolated(self, rows: Array) -> Array:
        """As `to_mesh`, for a field whose slope matters within joined cells."""
        if self._groups is None:
            return self.to_mesh(rows)
        own = np.where(self._own_number >= 0, rows[:, self._own_number], 0.0)
        return own @ self._groups.ramps.T

    def from_mesh(self, rows: Array) -> Array:
        """Undo `to_mesh`. Joined cells get their mean."""
        means = rows if self._groups is None else rows @ self._groups.means.T
        return np.take(means, self.order, axis=-1)

    def least(self, values: Array) -> Array:
        """As `from_mesh` for one row, but joined cells get their least."""
        found = np.full(self.size + 1, np.inf)
        np.minimum.at(found, self.number, values)
        return found[:-1]


class Space:
    """The two nested meshes, less the pieces that hold no mass.

    Coarse cells are numbered along a front, which suits incomplete factorisations and cuts into
    strips. Fine cells follow their parents, so that a loop over faces streams through both.

    Args:
        mesh, enriched, speed: The problem's.
        ends: (k, n) the fixed densities.
        may_join: Whether the thin cells at a globe's poles may be joined.
        paper: Whether to keep the paper's barrier on its kinds of mesh, however they are graded.

    Attributes:
        coarse: The cells of the density (the paper's T').
        fine: The cells of the potential (T).
        parts: Fine cells in each coarse one.
        parent: The coarse cell of each fine cell.
        left, right: The coarse cells on either side of each fine face.
        dimension: Of the domain.
        emphasis: The barrier's weight in each coarse cell. A sliver of a solid's cut cells is a
            passage like any other, so it counts as a cell of the mean volume. So does a small cell
            of a graded mesh, which inexact linear solves would otherwise leave full of noise.
        smallness: On a graded mesh, from 0 in large cells to 1 in small ones. Else None.
        volume, length: The units, in those of the mesh. On terrain, a length is a time of travel.
    """

    def __init__(
        self,
        mesh: Mesh,
        enriched: bool,
        ends: Array,
        speed: Array | None = None,
        may_join: bool = False,
        paper: bool = False,
    ) -> None:
        mesh = slowed(mesh, speed)
        cells, parent = mesh.fine(enriched)
        piece = mesh.pieces()
        keep = np.isin(piece, piece[ends.any(axis=0)])
        self.volume = float(mesh.volumes[keep].sum())
        self.length = self.volume ** (1 / mesh.dimension)
        if speed is not None:
            self.length /= np.exp(np.average(np.log(speed), weights=keep * mesh.volumes))
        self.dimension, self.multigrid = mesh.dimension, needs_multigrid(mesh)

        self.parts = len(parent) // len(piece)
        coarse: ControlVolumes = mesh
        if (groups := joined(mesh, ends) if may_join else None) is not None:
            members = np.unique(groups.group, return_index=True)[1]
            coarse, piece, keep = groups.cells, piece[members], keep[members]
        volumes = coarse.volumes[keep]
        graded = mesh.kind != "grid" and np.mean(volumes < _SMALL * volumes.mean()) > _MANY
        if graded:
            front = along_strong_lines(coarse.faces, piece, coarse.transmissibilities)
        else:
            front = along_a_front(coarse.faces, piece)
        units = self.volume, self.length
        self.coarse = self.fine = OrderedCells(coarse, front[keep[front]], piece, *units, groups)
        sizes = self.coarse.volumes / self.coarse.volumes.mean()
        self.smallness = 1 / (1 + sizes**2) if graded else None
        self.emphasis = (
            np.maximum(1 / sizes, 1) if mesh.kind == "grid" or graded and not paper else 1.0
        )
        if self.parts > 1:
            order = (self.parts * self.coarse.order[:, None] + np.arange(self.parts)).ravel()
            self.fine = OrderedCells(cells, order, piece[parent], *units)
        self.parent = indices(np.arange(self.fine.size) // self.parts)
        self.left, self.right = self.parent[self.fine.left], self.parent[self.fine.right]

    def to_fine(self, values: Array) -> Array:
        """From (…, coarse cells, lanes), each cell's row for each of its parts."""
        return values if self.parts == 1 else values.repeat(self.parts, axis=-2)

    def to_coarse(self, values: Array) -> Array:
        """The sum of the rows of each coarse cell's parts."""
        return sum((values[k :: self.parts] for k in range(1, self.parts)), values[:: self.parts])
