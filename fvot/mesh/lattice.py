"""The geometry of a Cartesian grid with holes: drawing it, and moving points in it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from fvot.io.grids.regrid import even_edges
from fvot.runtime.arrays import Array, in_space

# VTK's line, quadrilateral and hexahedron, and the offsets of their corners.
_VTK_TYPES = {1: 3, 2: 9, 3: 12}
_CORNERS = np.array([(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
_ON_FACE = 1e-6  # A point this share of a cell from a face is in the cells on both sides.


@dataclass(frozen=True, eq=False)
class Lattice:
    """The cells of a box where `mask`, indexed [x, y, z], is true, numbered in C order.

    Its elements are the control volumes themselves. The sides of the `periodic` axes are joined.
    """

    lower: Array
    upper: Array
    mask: Array
    periodic: Sequence[int] = field(default=(), kw_only=True)

    is_surface = False  # Whether its points have a third coordinate, as on a curved surface.

    @property
    def dimension(self) -> int:
        return self.mask.ndim

    @property
    def spacing(self) -> Array:
        return (self.upper - self.lower) / self.mask.shape

    @property
    def edges(self) -> tuple[Array, ...]:
        """Those of the cells along each axis, rising."""
        return even_edges(self.lower, self.upper, self.mask.shape)

    @cached_property
    def sides(self) -> Array:
        """(n, d) the lengths of each cell's."""
        return np.broadcast_to(self.spacing, self.indices.shape)

    @property
    def seams(self) -> Sequence[int]:
        """The axes along which a point's coordinate starts again."""
        return self.periodic

    @cached_property
    def indices(self) -> Array:
        """(n, d) the place of each cell in the grid."""
        return np.argwhere(self.mask)

    @cached_property
    def numbers(self) -> Array:
        """The number of the cell at each place, or −1, with a border of what lies beyond."""
        numbers = np.full(self.mask.shape, -1)
        numbers[tuple(self.indices.T)] = np.arange(len(self.indices))
        for axis, border in enumerate(np.eye(self.dimension, dtype=int)):
            mode: Any = {"mode": "wrap"} if axis in self.periodic else {"constant_values": -1}
            numbers = np.pad(numbers, np.column_stack([border, border]), **mode)
        return numbers

    def describe(self) -> str:
        grid = " × ".join(map(str, self.mask.shape))
        aspect = self.spacing.max() / self.spacing.min()
        joined = " and ".join("xyz"[axis] for axis in self.periodic)
        joined = joined and f", periodic in {joined}"
        return f"{self.dimension}D grid of {grid}, aspect ratio {aspect:.3g}{joined}"

    def extent(self) -> tuple[Array, Array]:
        """The two corners of the bounding box."""
        return self.lower, self.upper

    def vtk_cells(self) -> tuple[Array, Array, Array, Array]:
        """Points, connectivity, offsets and types of one VTK cell a control volume."""
        d, shape = self.dimension, np.add(self.mask.shape, 1)
        corners = self.indices[:, None] + _CORNERS[: 2**d, :d]
        keys = np.ravel_multi_index(tuple(corners.reshape(-1, d).T), tuple(shape))
        used, connectivity = np.unique(keys, return_inverse=True)
        points = self.from_units(np.column_stack(np.unravel_index(used, tuple(shape))))
        count = len(corners)
        types = np.full(count, _VTK_TYPES[d], dtype=np.uint8)
        return in_space(points), connectivity, 2**d * np.arange(count + 1), types

    def to_units(self, points: Array) -> Array:
        """Points in grid units, in which cell k runs from k to k + 1."""
        return (points - self.lower) / self.spacing

    def from_units(self, places: Array) -> Array:
        """Undo `to_units`."""
        return self.lower + self.spacing * places

    def within(self, points: Array, elements: Array) -> Array:
        """Where points lie in the given elements, from 0 to 1 along each axis."""
        return self.to_units(points) - self.indices[elements]

    def wrapped(self, points: Array) -> Array:
        """The points, brought into the box along its periodic axes."""
        inside = self.lower + (points - self.lower) % (self.upper - self.lower)
        return np.where(np.isin(range(self.dimension), self.periodic), inside, points)

    def locate(self, points: Array) -> Array:
        """The element that holds each point, or −1. Boundaries count as inside."""
        found, numbers = np.full(len(points), -1), self.numbers[(slice(1, -1),) * self.dimension]
        places = self.to_units(points)
        for nudge in self.nudges():
            todo = np.flatnonzero(found < 0)
            cells = self.cells_at(places[todo] + nudge)
            found[todo] = np.where(cells >= 0, numbers.flat[cells], -1)
        return found

    def nudges(self) -> Iterator[tuple[float, ...]]:
        """Shifts in grid units that take a point on a face into each of the cells round it."""
        return product((_ON_FACE, -_ON_FACE), repeat=self.dimension)

    def cells_at(self, places: Array) -> Array:
        """The flat number of the grid cell at each point in grid units, or −1."""
        index = np.clip(np.floor(places), -1, self.mask.shape).astype(int)
        inside = ((index >= 0) & (index < self.mask.shape)).all(axis=1)
        return np.where(inside, np.ravel_multi_index(tuple(index.T), self.mask.shape, "clip"), -1)

    def neighbour(self, elements: Array, axis: int, steps: Array) -> Array:
        """The element −1, 0 or 1 steps along an axis from each, or −1 at a wall."""
        index = self.indices[elements] + 1
        index[:, axis] += steps
        return self.numbers[tuple(index.T)]

    def laid_out(self, values: Array) -> Array:
        """From one value or row a cell, the grid with NaN in its walls."""
        grid = np.full(self.mask.shape + values.shape[1:], np.nan)
        grid[tuple(self.indices.T)] = values
        return grid

    def faces(self) -> tuple[Array, Array]:
        """(m, 2) the pairs of cells that touch, each pointing up its axis; and (m,) those axes."""
        cells, found = np.arange(len(self.indices)), []
        for axis, count in enumerate(self.mask.shape):
            above = self.neighbour(cells, axis, np.array(1))
            found.append(np.column_stack([cells, above])[(above >= 0) & (count > 1)])
        return np.vstack(found), np.arange(self.dimension).repeat(list(map(len, found)))

    def control_volumes(self, points: Array, elements: Array) -> Array:
        """The control volume of points that lie in the given elements."""
        return elements

    def sample(self, values: Array, points: Array, elements: Array) -> Array:
        """A field with one vector a control volume, at points in the given elements."""
        return values[elements]

    def walk(self, points: Array, elements: Array, shifts: Array) -> tuple[Array, Array]:
        """Move points by `shifts`, sliding along walls; return their new places and elements."""
        inside = self.within(points, elements).clip(-_ON_FACE, 1 + _ON_FACE)
        count = int(np.abs(shifts / self.spacing).max(initial=0) * 2) + 1
        for _, axis in product(range(count), range(self.dimension)):
            moved = inside[:, axis] + shifts[:, axis] / (count * self.spacing[axis])
            target = self.neighbour(elements, axis, np.floor(moved).astype(int))
            inside[:, axis] = np.where(target >= 0, moved % 1, np.clip(moved, 1e-9, 1 - 1e-9))
            elements = np.where(target >= 0, target, elements)
        return self.from_units(self.indices[elements] + inside), elements

    def normals(self) -> None:
        """A box fills its space, so its cells have no normals."""
