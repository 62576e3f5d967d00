"""The part of a tetrahedron in a cell of the unit grid, measured exactly.

That part is convex. Its faces are the tetrahedron's, clipped to the cell, and the cell's, clipped
to the tetrahedron. The cones from one point to all of them add up to its volume and its moment.
There are some ten pairs a tetrahedron, each with branches of its own, so the loop is a kernel.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.mesh.solids.tetrahedra import FACES
from fvot.runtime.arrays import Array, dots, norms
from fvot.runtime.kernels import inline, kernel
from fvot.runtime.lanes import Indices, Reals, indices, rows

_BATCH = 200_000  # Pairs at a time, which bounds the memory for those that turn out empty.
_MOST_CORNERS = 16  # Of a clipped face. Each of at most 6 planes adds one to at most 4.
# Its columns in the kernel's output: 4 areas on the tetrahedron, 6 on the cell, and the moments.
_CELL_FACES, _VOLUME, _COLUMNS = 4, 10, 14


class Parts(NamedTuple):
    """The parts that are not empty, in order of their tetrahedra and then of their cells.

    Attributes:
        tetrahedra, cells: (p,) and (p, 3) what each is the common part of.
        volumes, centroids: (p,) and (p, 3).
        on_faces: (p, 4) whether it reaches each face of the tetrahedron.
        upper_areas: (p, 3) its areas on the cell's upper face along each axis.
    """

    tetrahedra: Array
    cells: Array
    volumes: Array
    centroids: Array
    on_faces: Array
    upper_areas: Array


def boxes(corners: Array) -> tuple[Array, Array]:
    """The first cell of the box round each tetrahedron, (t, 4, 3), and that box's shape."""
    first = np.floor(corners.min(axis=1)).astype(np.int64)
    return first, np.floor(corners.max(axis=1)).astype(np.int64) - first + 1


def clip(corners: Array) -> Parts:
    """Cut tetrahedra, (t, 4, 3). No face of theirs may lie in a plane of the grid."""
    first, shapes = boxes(corners)
    return clip_in_boxes(corners, np.arange(len(corners)), first, shapes)[0]


def clip_in_boxes(
    corners: Array, tetrahedra: Array, first: Array, shapes: Array
) -> tuple[Parts, Array]:
    """As `clip`, for some tetrahedra, each in a box like those of `boxes`; and each part's box."""
    ends, found = np.cumsum(shapes.prod(axis=1)), []
    planes, scratch = inward_planes(corners).reshape(-1, 16), np.zeros((2 * _MOST_CORNERS, 3))
    faces = np.ascontiguousarray(corners[:, FACES].reshape(-1, 36))
    for start in range(0, ends[-1], _BATCH):
        pair = np.arange(start, min(start + _BATCH, ends[-1]))
        box = np.searchsorted(ends, pair, side="right")
        shape, owner = shapes[box], tetrahedra[box]
        rest, z = np.divmod(pair - ends[box] + shape.prod(axis=1), shape[:, 2])
        cells = first[box] + np.column_stack([*np.divmod(rest, shape[:, 1]), z])
        out = np.zeros((len(pair), _COLUMNS))
        _measure(faces, planes, indices(owner), indices(cells), np.zeros((10, 4)), scratch, out)
        real = out[:, :_VOLUME].any(axis=1)
        out, cells = out[real], cells[real]
        volume = out[:, _VOLUME].clip(1e-300)  # Rounding may leave nothing of the thinnest.
        centroids = cells + (out[:, _VOLUME + 1 :] / volume[:, None]).clip(0, 1)
        upper = out[:, _CELL_FACES + 1 : _VOLUME : 2].copy()
        on_faces = out[:, :_CELL_FACES] > 0
        found.append((box[real], owner[real], cells, volume, centroids, on_faces, upper))
    held, *fields = map(np.concatenate, zip(*found, strict=True))
    return Parts(*fields), held


def inward_planes(corners: Array) -> Array:
    """(t, 4, 4) for each face, the unit n and the c for which n·x + c is the depth inside it."""
    a, b, c = corners[:, FACES].transpose(2, 0, 1, 3)
    normals = np.cross(b - a, c - a)
    normals /= np.maximum(norms(normals), np.finfo(float).tiny)[..., None]
    normals *= np.where(dots(normals, corners - a) < 0, -1, 1)[..., None]
    return np.concatenate([normals, -dots(normals, a)[..., None]], axis=2)


@inline
def _depth(planes: Reals, plane: int, polygon: Reals, k: int) -> float:
    return (
        planes[plane, 0] * polygon[k, 0]
        + planes[plane, 1] * polygon[k, 1]
        + planes[plane, 2] * polygon[k, 2]
        + planes[plane, 3]
    )


@inline
def _clipped(planes: Reals, plane: int, polygon: Reals, count: int) -> int:
    """Keep the part of a convex polygon inside a plane, and return its number of corners."""
    kept = _MOST_CORNERS  # The new corners gather in the second half.
    for k in range(count):
        following = k + 1 if k + 1 < count else 0
        here, there = _depth(planes, plane, polygon, k), _depth(planes, plane, polygon, following)
        if here >= 0 and kept < 2 * _MOST_CORNERS:
            for axis in range(3):
                polygon[kept, axis] = polygon[k, axis]
            kept += 1
        if (here >= 0) != (there >= 0) and kept < 2 * _MOST_CORNERS:
            share = here / (here - there)
            for axis in range(3):
                step = polygon[following, axis] - polygon[k, axis]
                polygon[kept, axis] = polygon[k, axis] + share * step
            kept += 1
    for k in range(kept - _MOST_CORNERS):
        for axis in range(3):
            polygon[k, axis] = polygon[_MOST_CORNERS + k, axis]
    return kept - _MOST_CORNERS


@inline
def _add_face(planes: Reals, face: int, polygon: Reals, count: int, out: Reals, pair: int) -> None:
    """Its area, and the volume and moment of the cone to it from the cell's lowest corner."""
    for k in range(1, count - 1):
        twice = 0.0
        for axis in range(3):
            i, j = (axis + 1) % 3, (axis + 2) % 3
            twice += planes[face, axis] * (
                (polygon[k, i] - polygon[0, i]) * (polygon[k + 1, j] - polygon[0, j])
                - (polygon[k, j] - polygon[0, j]) * (polygon[k + 1, i] - polygon[0, i])
            )
        volume = abs(twice) * planes[face, 3] / 6
        out[pair, face] += abs(twice) / 2
        out[pair, _VOLUME] += volume
        for axis in range(3):
            total = polygon[0, axis] + polygon[k, axis] + polygon[k + 1, axis]
            out[pair, _VOLUME + 1 + axis] += volume * total / 4


@kernel
def _measure(
    faces: Reals,
    own_planes: Reals,
    owners: Indices,
    cells: Indices,
    planes: Reals,
    polygon: Reals,
    out: Reals,
) -> None:
    for side in range(6):  # Everything is shifted so that the cell is [0, 1]³.
        planes[_CELL_FACES + side, side // 2] = 1 - 2 * (side % 2)
        planes[_CELL_FACES + side, 3] = side % 2
    for pair in rows(owners):
        owner, missed, whole = owners[pair], False, True
        for face in range(4):
            offset, reach, fall = own_planes[owner, 4 * face + 3], 0.0, 0.0
            for axis in range(3):
                planes[face, axis] = normal = own_planes[owner, 4 * face + axis]
                offset += normal * cells[pair, axis]
                reach, fall = reach + max(normal, 0.0), fall + min(normal, 0.0)
            planes[face, 3] = offset
            missed, whole = missed or offset + reach < 0, whole and offset + fall > 0
        for column in range(_CELL_FACES, _COLUMNS if whole else 0):
            out[pair, column] = 1.0 if column <= _VOLUME else 0.5
        for face in range(0 if missed or whole else _VOLUME):
            if face < _CELL_FACES:
                count, first, stop = 3, _CELL_FACES, _VOLUME
                for k in range(3):
                    for axis in range(3):
                        polygon[k, axis] = faces[owner, 9 * face + 3 * k + axis] - cells[pair, axis]
            else:
                count, first, stop = 4, 0, _CELL_FACES
                axis = (face - _CELL_FACES) // 2
                for k in range(4):
                    polygon[k, axis] = face % 2
                    polygon[k, (axis + 1) % 3] = (k + 1) // 2 % 2
                    polygon[k, (axis + 2) % 3] = k // 2
            for plane in range(first, stop):
                count = _clipped(planes, plane, polygon, count)
            _add_face(planes, face, polygon, count, out, pair)


@kernel
def deepest(
    planes: Reals, owners: Indices, spans: Indices, points: Reals, found: Indices, depths: Reals
) -> None:
    """For each point, the part in its span whose tetrahedron holds it deepest, and how deep.

    `planes` is (4t, 4). `depths` comes in as −∞, and is negative for a point outside them all.
    """
    for point in rows(points):
        for part in range(spans[point, 0], spans[point, 1]):
            depth = _depth(planes, 4 * owners[part], points, point)
            for face in range(1, 4):
                depth = min(depth, _depth(planes, 4 * owners[part] + face, points, point))
            if depth > depths[point]:
                found[point], depths[point] = part, depth
            if depth > 0:
                break
