"""The geometry of a solid's cut cells: finding points in them, and carrying fields in and out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fvot.mesh.lattice import Lattice
from fvot.mesh.solids import clipping
from fvot.runtime.arrays import Array
from fvot.runtime.lanes import indices


@dataclass(frozen=True, eq=False)
class CutCells(Lattice):
    """A grid whose cells hold one control volume for each separate piece of the solid in them.

    A part is what one tetrahedron has in one grid cell. Parts are in the C order of their cells.

    Attributes:
        places: (n, 3) the grid cell of each control volume.
        beyond: (n, 3, 2) the control volume across its widest face, down and up each axis, or −1.
        points, tetrahedra: The solid.
        origins: (t,) the user's cell that each tetrahedron is part of.
        part_cells: The flat number of each part's grid cell.
        part_tetrahedra, part_owners: Its tetrahedron, and its control volume.
        part_volumes, part_centroids: Its measures.
    """

    places: Array
    beyond: Array
    points: Array
    tetrahedra: Array
    origins: Array
    part_cells: Array
    part_tetrahedra: Array
    part_owners: Array
    part_volumes: Array
    part_centroids: Array

    @cached_property
    def indices(self) -> Array:
        return self.places

    @cached_property
    def inner_points(self) -> Array:
        """(n, 3) a point of the solid in each control volume: its centroid, if that is one."""
        centroids = _means(self.part_owners, self.part_volumes) @ self.part_centroids
        part, depth = self.find(centroids)
        inside = (depth > 0) & (self.part_owners[part] == np.arange(len(centroids)))
        largest = np.lexsort([self.part_volumes, self.part_owners])
        largest = largest[np.cumsum(np.bincount(self.part_owners)) - 1]
        return np.where(inside[:, None], centroids, self.part_centroids[largest])

    def describe(self) -> str:
        grid = " × ".join(map(str, self.mask.shape))
        return f"{len(self.tetrahedra):,} tetrahedra cut by a grid of {grid}"

    def locate(self, points: Array) -> Array:
        """The control volume nearest to each point among those in its grid cell, or −1."""
        part = self.find(points)[0]
        return np.where(part >= 0, self.part_owners[part], -1)

    def find(self, points: Array) -> tuple[Array, Array]:
        """The part nearest to each point in its grid cell, or −1; and its depth there, in cells."""
        place = np.ascontiguousarray((points - self.lower) / self.spacing)
        found, depths = np.full(len(points), -1, np.int32), np.full(len(points), -np.inf)
        owners, todo = indices(self.part_tetrahedra), np.arange(len(points))
        for nudge in self.nudges():
            cells = self.cells_at(place[todo] + nudge)
            spans = [np.searchsorted(self.part_cells, cells, side) for side in ("left", "right")]
            better, deeper = found[todo], depths[todo]
            clipping.deepest(
                self._planes, owners, indices(np.column_stack(spans)), place[todo], better, deeper
            )
            found[todo], depths[todo] = better, deeper
            todo = todo[deeper <= 0]
        return found, depths

    def neighbour(self, elements: Array, axis: int, steps: Array) -> Array:
        return np.where(steps == 0, elements, self.beyond[elements, axis, (steps > 0).astype(int)])

    def from_vertices(self, values: Array) -> Array:
        """The means over the control volumes of a field that is linear in each tetrahedron."""
        planes = self._planes.reshape(-1, 4, 4)
        corners = (self.points[self.tetrahedra] - self.lower) / self.spacing
        heights = np.einsum("tfd,tfd->tf", planes[..., :3], corners) + planes[..., 3]
        slopes = values[self.tetrahedra] / np.where(heights > 0, heights, np.inf)
        linear = np.einsum("tf,tfd->td", slopes, planes)[self.part_tetrahedra]
        at = (self.part_centroids - self.lower) / self.spacing
        own = values[self.tetrahedra]
        low, high = (extreme(own, axis=1)[self.part_tetrahedra] for extreme in (np.min, np.max))
        at_parts = np.clip((linear[:, :3] * at).sum(axis=1) + linear[:, 3], low, high)
        return _means(self.part_owners, self.part_volumes) @ at_parts

    def from_cells(self, values: Array) -> Array:
        """The means over the control volumes of one value for each of the user's cells."""
        return (
            _means(self.part_owners, self.part_volumes) @ values[self.origins[self.part_tetrahedra]]
        )

    def to_cells(self, values: Array) -> Array:
        """The means over the user's cells of one value, or row, a control volume."""
        return (
            _means(self.origins[self.part_tetrahedra], self.part_volumes, self.origins.max() + 1)
            @ values[self.part_owners]
        )

    @cached_property
    def _planes(self) -> Array:
        corners = (self.points[self.tetrahedra] - self.lower) / self.spacing
        return np.ascontiguousarray(clipping.inward_planes(corners).reshape(-1, 4))


def _means(groups: Array, weights: Array, count: int = 0) -> sparse.csr_matrix:
    """The matrix that takes the weighted mean over each group."""
    shares = weights / np.bincount(groups, weights)[groups]
    return sparse.csr_matrix(
        (shares, (groups, np.arange(len(groups)))), (count or groups.max() + 1, len(groups))
    )
