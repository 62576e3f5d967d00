"""The elements of a mesh's geometry, halved some times: their web, and where points lie in it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvot.mesh import simplices
from fvot.mesh.lattice import Lattice
from fvot.mesh.lengths import web
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array

_HALVES = np.array([(0, 2, 3), (0, 3, 1)])  # The two triangles of a box's corners: x ≥ y and x < y.
_LEAST_SHARE = 0.1  # It keeps the sixths of a right triangle from being flat.


class Spots(NamedTuple):
    """Points, (n, d), and the box, triangle or tetrahedron of the geometry that holds each."""

    points: Array
    elements: Array

    def take(self, which: Array) -> Spots:
        """Some of them."""
        return Spots(self.points[which], self.elements[which])


Slowness = Callable[[Spots], Array]


class Boxes:
    """The cells of a lattice. Where ways are `curved`, each is two triangles."""

    def __init__(self, lattice: Lattice, depth: int, curved: bool) -> None:
        self._own, self._depth, self._curved = lattice, depth, curved
        self.count = len(lattice.indices) * (1 + curved) << lattice.dimension * depth

    def web(self, slowness_at: Slowness | None) -> web.Web:
        """With the slowness at each cell's centre."""
        lattice, slowness = self._halved, None
        if slowness_at is not None:
            centres = lattice.lower + (lattice.indices + 0.5) * lattice.spacing
            slowness = slowness_at(Spots(centres, self._cells())).repeat(1 + self._curved)
        if not self._curved:
            return web.of_boxes(lattice, slowness)
        vertices = web.glued_boxes(lattice)[0][:, _HALVES].reshape(-1, 3)
        positions = np.tile(self._halves(), (len(lattice.indices), 1, 1))
        return web.of_simplices(vertices, positions, slowness, curved=True)

    def triangles(self) -> tuple[Array, Array]:
        """Of a curved web: (E, 3, 2) their corners, and the geometry's element that holds each."""
        lattice = self._halved
        lowest = lattice.lower + lattice.indices * lattice.spacing
        return (lowest[:, None, None] + self._halves()).reshape(-1, 3, 2), self._cells().repeat(2)

    def locate(self, spots: Spots) -> tuple[Array, Array]:
        """The elements, and the share that each of their corners has in each point."""
        lattice, width = self._halved, 1 << self._depth
        lowest = self._own.indices[spots.elements] * width
        within = ((spots.points - lattice.lower) / lattice.spacing - lowest).clip(0, width)
        steps = np.minimum(within.astype(int), width - 1)
        elements, within = lattice.numbers[tuple((lowest + steps).T + 1)], within - steps
        if not self._curved:  # The lowest corner, and the next along each axis, are enough.
            shares = np.zeros((len(within), 2**lattice.dimension))
            shares[:, 0] = 1 - within.sum(axis=1)
            shares[:, 1 << np.arange(lattice.dimension)[::-1]] = within
            return elements, shares
        upper, (low, high) = within[:, 1] > within[:, 0], np.sort(within).T
        shares = np.column_stack([1 - high, high - low, low])
        shares[upper] = shares[upper][:, [0, 2, 1]]
        return 2 * elements + upper, shares

    def _cells(self) -> Array:
        return self._own.numbers[tuple((self._halved.indices >> self._depth).T + 1)]

    def _halves(self) -> Array:
        return (web.box_corners(2) * self._halved.spacing)[_HALVES]

    @cached_property
    def _halved(self) -> Lattice:
        block = np.ones([1 << self._depth] * self._own.dimension, bool)
        return replace(self._own, mask=np.kron(self._own.mask, block)) if self._depth else self._own


class Simplices:
    """Triangles or tetrahedra. With `sixths`, triangles are first cut along their Voronoi faces."""

    def __init__(
        self, shape: Triangulation | CutCells, depth: int, curved: bool, sixths: bool
    ) -> None:
        self._own = shape.triangles if isinstance(shape, Triangulation) else shape.tetrahedra
        self._dual = isinstance(shape, Triangulation) and bool(shape.dual)
        self._origin, self._dimension = shape.extent()[0], shape.dimension
        self._points = shape.points - self._origin  # So that map coordinates lose no digits.
        self._depth, self._curved, self._sixths = depth, curved, sixths
        self.count = len(self._own) * (6 if sixths else 1) << shape.dimension * depth

    def web(self, slowness_at: Slowness | None) -> web.Web:
        """With the slowness at each element's centroid."""
        vertices = simplices.sixth_vertices(self._own) if self._sixths else self._own
        (positions, own), slowness = self._halved(), None
        for _ in range(self._depth):
            vertices = simplices.split_vertices(vertices)
        if slowness_at is not None:
            slowness = slowness_at(Spots(positions.mean(axis=1) + self._origin, own))
        return web.of_simplices(vertices, positions, slowness, self._curved, self._dual)

    def triangles(self) -> tuple[Array, Array]:
        """Of a curved web: (E, 3, d) their corners, and the geometry's element that holds each."""
        positions, own = self._halved()
        return positions + self._origin, own

    def locate(self, spots: Spots) -> tuple[Array, Array]:
        """The elements, and the share that each of their corners has in each point."""
        points, elements = spots.points - self._origin, spots.elements
        if self._sixths:
            shares = simplices.barycentric(self._points[self._own[elements]], points)
            elements = 6 * elements + simplices.sixth_at(shares, self._meeting[elements])
        shares = simplices.barycentric(self._positions[elements], points)
        for _ in range(self._depth):
            part, shares = simplices.part_at(shares)
            elements = (elements << self._dimension) + part
        return elements, shares

    def _halved(self) -> tuple[Array, Array]:
        positions = self._positions
        for _ in range(self._depth):
            positions = simplices.split_positions(positions)
        return positions, np.arange(len(self._own)).repeat(self.count // len(self._own))

    @cached_property
    def _meeting(self) -> Array:
        return simplices.meeting_shares(self._points, self._own, _LEAST_SHARE)

    @cached_property
    def _positions(self) -> Array:
        positions = self._points[self._own]
        return simplices.sixth_positions(positions, self._meeting) if self._sixths else positions
