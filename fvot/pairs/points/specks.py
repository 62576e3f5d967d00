"""Cutting cells of every kind into specks, by halving them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.mesh import halfedges, simplices
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.lengths.elements import Spots
from fvot.mesh.solids.clipping import clip_in_boxes
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.solids.cutting import in_grid_units
from fvot.mesh.sphere.graticule import directions
from fvot.mesh.sphere.shell import Shell
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, dots, norms

# The corners of a quadrilateral's quarters, as shares of its own: each at a corner, with the
# middles of two sides and the middle of the whole.
_QUARTERS = (
    np.array(
        [
            np.roll([(4, 0, 0, 0), (2, 2, 0, 0), (1, 1, 1, 1), (2, 0, 0, 2)], k, axis=1)
            for k in range(4)
        ]
    )
    / 4
)
_DUST = 1e-8  # Of a box. A smaller part comes of rounding.


class Specks(NamedTuple):
    """Parts of cells.

    Attributes:
        cells: The control volume that holds each.
        codes: Its place there. Each halving of the cell has added d bits.
        spots: Its centroid.
        volumes: Its volume.
        shapes: (n, 3, d) the corners of triangles, or (n, d) the sides of the boxes that they lie
            in. On a globe, (n, 2, 2) their south-western and north-eastern corners in degrees.
    """

    cells: Array
    codes: Array
    spots: Spots
    volumes: Array
    shapes: Array

    @classmethod
    def joined(cls, parts: list[Specks]) -> Specks:
        """One after another."""
        if len(parts) == 1:
            return parts[0]
        fields = [(p.cells, p.codes, *p.spots, p.volumes, p.shapes) for p in parts]
        cells, codes, points, elements, volumes, shapes = map(
            np.concatenate, zip(*fields, strict=True)
        )
        return cls(cells, codes, Spots(points, elements), volumes, shapes)

    def moved(self, which: Array, points: Array) -> Specks:
        """Some of them, each with another point within it for its spot."""
        spots = Spots(points, self.spots.elements[which])
        return Specks(
            self.cells[which], self.codes[which], spots, self.volumes[which], self.shapes[:0]
        )


def _codes(steps: Array) -> Array:
    """Morton's: the bits of the steps along each axis, interleaved."""
    codes, d = np.zeros(len(steps), np.int64), steps.shape[1]
    for bit in range(int(steps.max()).bit_length()):
        codes += ((steps >> bit) & 1) @ (1 << d * bit + np.arange(d))
    return codes


def of_boxes(lattice: Lattice, cells: Array, halvings: Array) -> Specks:
    """Those of some cells, which are halved so often along each axis."""
    steps, sides = np.argwhere(np.ones(1 << halvings, bool)), lattice.spacing / (1 << halvings)
    lowest = lattice.lower + lattice.indices[cells] * lattice.spacing
    points = (lowest[:, None] + (steps + 0.5) * sides).reshape(-1, lattice.dimension)
    codes, cells = np.tile(_codes(steps), len(cells)), cells.repeat(len(steps))
    volumes, shapes = np.full(len(cells), sides.prod()), np.broadcast_to(sides, points.shape)
    return Specks(cells, codes, Spots(points, cells), volumes, shapes)


def of_globe(shell: Shell, cells: Array, halvings: Array) -> Specks:
    """The same on a sphere. Each spot lies on it, above the centroid."""
    steps, (low, high) = np.argwhere(np.ones(1 << halvings, bool)), shell.bounds(cells)[:, :, None]
    corners = [low + (high - low) * ((steps + k) / (1 << halvings)) for k in (0, 1)]
    low, high = (own.reshape(-1, 2) for own in corners)
    (_, lat), (width, height) = np.radians((low + high) / 2).T, np.radians(high - low).T
    outward = (height + np.cos(2 * lat) * np.sin(height)) * np.sinc(width / (2 * np.pi))
    heights = np.degrees(np.arctan2(np.sin(2 * lat) * np.sin(height), outward))
    centres = np.column_stack([(low + high)[:, 0] / 2, heights.clip(low[:, 1], high[:, 1])])
    volumes = 2 * shell.radius**2 * width * np.cos(lat) * np.sin(height / 2)
    codes, cells = np.tile(_codes(steps), len(cells)), cells.repeat(len(steps))
    spots = Spots(shell.radius * directions(centres), cells)
    return Specks(cells, codes, spots, volumes, np.stack([low, high], axis=1))


def of_triangles(shape: Triangulation, cells: Array, halvings: Array) -> Specks:
    """Those of some cells, which are halved so often."""
    if shape.dual:
        return _of_kites(shape, cells, int(halvings[0]))
    positions, count = shape.points[shape.triangles[cells]], 4 ** int(halvings[0])
    for _ in range(halvings[0]):
        positions = simplices.split_positions(positions)
    codes, cells = np.tile(np.arange(count), len(cells)), cells.repeat(count)
    return Specks(cells, codes, Spots(positions.mean(axis=1), cells), _areas(positions), positions)


def _of_kites(shape: Triangulation, cells: Array, halvings: int) -> Specks:
    """A Voronoi cell has a kite in each triangle round it. That counts as its first halving."""
    wanted = np.zeros(len(shape.points), bool)
    wanted[cells] = True
    corners = np.flatnonzero(wanted[shape.triangles.ravel()])
    corners = corners[np.argsort(shape.triangles.ravel()[corners], kind="stable")]
    cells, (elements, own) = shape.triangles.ravel()[corners], np.divmod(corners, 3)
    triangles = shape.triangles[elements[:, None], (own[:, None] + np.arange(3)) % 3]
    tip, ahead, behind = shape.points[triangles].transpose(1, 0, 2)
    meeting = dots(
        simplices.meeting_shares(shape.points, triangles, 0.0)[:, None],
        shape.points[triangles].transpose(0, 2, 1),
    )
    kites = np.stack([tip, (tip + ahead) / 2, meeting, (tip + behind) / 2], axis=1)
    codes = np.arange(len(cells)) - np.searchsorted(cells, cells)
    for _ in range(halvings - 1):
        kites, codes = (
            (_QUARTERS @ kites[:, None]).reshape(-1, *kites.shape[1:]),
            (4 * codes[:, None] + np.arange(4)).ravel(),
        )
    positions = kites[:, [(0, 1, 2), (0, 2, 3)]].reshape(-1, 3, kites.shape[2])
    areas, kite = _areas(positions), np.arange(len(positions)) // (len(positions) // len(cells))
    real = np.flatnonzero(areas > _DUST * np.bincount(kite, areas)[kite])
    spots = Spots(positions[real].mean(axis=1), elements[kite[real]])
    return Specks(cells[kite[real]], codes[real // 2], spots, areas[real], positions[real])


def _areas(positions: Array) -> Array:
    corners = np.arange(3 * len(positions)).reshape(-1, 3)
    return norms(halfedges.area_vectors(positions.reshape(-1, positions.shape[2]), corners))


def of_solid(mesh: Mesh, solid: CutCells, cells: Array, halvings: int) -> Specks:
    """What each tetrahedron has in each cell of a finer grid."""
    wanted, spacing = np.zeros(len(mesh.volumes), bool), solid.spacing / (1 << halvings)
    wanted[cells] = True
    own = np.flatnonzero(wanted[solid.part_owners])
    used, tetrahedra = np.unique(solid.part_tetrahedra[own], return_inverse=True)
    shape, width = solid.mask.shape, 1 << halvings
    corners = in_grid_units(
        solid.points[solid.tetrahedra[used]], solid.lower, spacing, width * np.array(shape)
    )
    first = width * np.column_stack(np.unravel_index(solid.part_cells[own], shape))
    parts, boxes = clip_in_boxes(corners, tetrahedra, first, np.full(first.shape, width))
    real = parts.volumes > _DUST
    spots = Spots(solid.lower + spacing * parts.centroids[real], used[parts.tetrahedra[real]])
    volumes, codes = parts.volumes[real], _codes(parts.cells[real] % width)
    shapes = np.broadcast_to(spacing, spots.points.shape)
    return Specks(
        solid.part_owners[own[boxes[real]]], codes, spots, volumes * spacing.prod(), shapes
    )
