"""Acute triangles as control volumes, each split into three quadrilaterals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvot import limits
from fvot.errors import MeshError
from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.makers.cleaning import clean
from fvot.mesh.triangulation import Triangulation
from fvot.mesh.volumes import ControlVolumes
from fvot.runtime.arrays import Array, format_point, norms, whole_number

# A right angle rounded to single precision must not pass for an acute one.
LARGEST_ANGLE = 89.99

# The tile of the first mesh family of the FVCA5 benchmark (Herbin and Hubert, 2008), in
# twentieths of its side: eight points round the border, then four inside.
_TILE_X = (0, 10, 20, 20, 20, 10, 0, 0, 6, 13, 14, 7)
_TILE_Y = (0, 0, 0, 10, 20, 20, 20, 10, 6, 7, 14, 13)


def unit_square(level: int) -> Mesh:
    """The paper's acute mesh of [0, 1]², with 14·4^level triangles.

    Args:
        level: How often the coarsest one is refined.

    Returns:
        A mesh of the kind "triangles".

    >>> import fvot
    >>> len(fvot.mesh.unit_square(1).volumes)
    56
    """
    level = whole_number(level, "level", 0, MeshError)
    limits.check_count(14 * 4.0 ** min(level, 99), limits.MAX_CELLS, "Triangles", MeshError)
    tile = [(8, 9, 11), (9, 10, 11)]
    for side in range(4):
        corner, middle, end = 2 * side, 2 * side + 1, (2 * side + 2) % 8
        near, far = 8 + side, 8 + (side + 1) % 4
        tile += [(corner, middle, near), (middle, far, near), (middle, end, far)]
    width = 20 * 2**level
    row, column = np.divmod(np.arange(4**level), 2**level)
    x, y = 20 * column[:, None] + _TILE_X, 20 * row[:, None] + _TILE_Y
    keys, cells = np.unique((y * (width + 1) + x)[:, tile].ravel(), return_inverse=True)
    points = np.column_stack(np.divmod(keys, width + 1)[::-1]) / width
    return triangle_mesh(points, cells.reshape(-1, 3))


def from_arrays(points: ArrayLike, cells: ArrayLike) -> Mesh:
    """Use acute triangles as they are, in the given order.

    Args:
        points: (n, 2) coordinates, or (n, 3) for a surface.
        cells: (t, 3) numbers of points, from 0.

    Returns:
        A mesh with one cell a triangle.

    Raises:
        MeshError: If a triangle is right or obtuse; `voronoi` takes those.

    >>> import fvot
    >>> fvot.mesh.from_arrays([[0, 0], [2, 0], [1, 2], [3, 2]], [[0, 1, 2], [1, 3, 2]]).volumes
    array([2., 2.])
    """
    return with_source(triangle_mesh(*clean(points, cells, join=False)[:2]), points, cells)


def with_source(mesh: Mesh, points: Any, triangles: Any) -> Mesh:
    """The mesh, knowing the triangles that it was made from, so that it takes values on those."""
    points = np.array(points, float)[:, : mesh.centers.shape[1]]
    return replace(mesh, source=Triangulation(points, np.array(triangles, np.int64), dual=True))


def all_acute(points: Array, triangles: Array) -> bool:
    """Whether the triangles are admissible control volumes."""
    return bool(halfedges.largest_angles(points, triangles).max() < LARGEST_ANGLE)


def triangle_mesh(points: Array, triangles: Array, kind: str = "triangles") -> Mesh:
    """The mesh of a clean triangulation, with centres at the circumcentres."""
    _check_acute(points, triangles)
    length = norms(halfedges.sides(points, triangles)).ravel()
    depth = length * halfedges.cotangents(points, triangles).ravel() / 2  # edge to circumcentre
    twin = halfedges.twins(triangles)
    h = np.arange(len(twin))
    left = np.flatnonzero(twin > h)
    right = twin[left]
    centers = halfedges.circumcenters(points, triangles)
    depths = np.column_stack([depth[left], depth[right]])

    # Quadrilateral h holds the tail of half-edge h. It has two right angles, so its circumcentre
    # lies midway between that corner and the triangle's.
    after = halfedges.following(h)
    aligned = triangles.ravel()[left] == triangles.ravel()[right]  # surfaces need no orientation
    quadrilaterals = ControlVolumes(
        centers=((points[triangles] + centers[:, None]) / 2).reshape(len(h), -1),
        volumes=(length * depth + (length * depth)[halfedges.preceding(h)]) / 4,
        faces=np.vstack(
            [
                np.column_stack([h, after]),
                np.column_stack([left, np.where(aligned, right, after[right])]),
                np.column_stack([after[left], np.where(aligned, after[right], right)]),
            ]
        ),
        areas=np.concatenate([depth, length[left] / 2, length[left] / 2]),
        distances=np.vstack([np.column_stack([length, length]) / 4, depths / 2, depths / 2]),
    )
    return Mesh(
        centers=centers,
        volumes=quadrilaterals.volumes.reshape(-1, 3).sum(axis=1),
        faces=np.column_stack([left, right]) // 3,
        areas=length[left],
        distances=depths,
        kind=kind,
        geometry=Triangulation(points, triangles, dual=False),
        subdivision=quadrilaterals,
    )


def _check_acute(points: Array, triangles: Array) -> None:
    angle = halfedges.largest_angles(points, triangles)
    worst = angle.argmax()
    if angle[worst] >= LARGEST_ANGLE:
        raise MeshError(
            f"{np.sum(angle >= LARGEST_ANGLE)} of {len(angle)} triangles are not acute. The worst "
            f"is cell {worst}, at {format_point(points[triangles[worst]].mean(axis=0))}, with an "
            f"angle of {angle[worst]:.2f}°. Use the Voronoi dual with "
            'cells="voronoi" (or fvot.mesh.voronoi), or cells="repaired" for a flat mesh.'
        )
