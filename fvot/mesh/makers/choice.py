"""Which control volumes to put on a user's triangles."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from fvot.errors import MeshError
from fvot.mesh import halfedges
from fvot.mesh.acute.repair import repair
from fvot.mesh.core import Mesh
from fvot.mesh.makers.cleaning import clean
from fvot.mesh.makers.dual import dual_mesh
from fvot.mesh.makers.triangles import all_acute, triangle_mesh
from fvot.runtime.arrays import Array, dots, format_point

KINDS = ("auto", "triangles", "voronoi", "repaired")


def choose(points: Any, triangles: Any, cells: str | None, *, merge: bool = True) -> Mesh:
    """The triangles if all are acute, else their Voronoi dual, unless `cells` forces a kind."""
    if cells is not None and cells not in KINDS:
        raise MeshError(f"cells must be {' or '.join(map(repr, KINDS))}, not {cells!r}.")
    points, triangles, kept = clean(points, triangles, merge=merge)
    if cells == "repaired":
        return _repaired(points, triangles)
    if cells == "triangles" or (cells != "voronoi" and all_acute(points, triangles)):
        return triangle_mesh(points, triangles)
    return dual_mesh(points, triangles, kept)


def triangulated(points: Array, blocks: Iterable[Array]) -> Array:
    """Triangles from blocks of polygons, (count, corners) each; the pieces of one stay together."""
    parts = []
    for block in blocks:
        corners = block.shape[1]
        if corners > 3:
            block = _best_fans(points, block)
        fan = [(0, k, k + 1) for k in range(1, corners - 1)]
        parts.append(block[:, fan].reshape(-1, 3))
    return np.vstack(parts)


def _best_fans(points: Array, polygons: Array) -> Array:
    """Start each polygon at the corner whose fan has the largest smallest triangle.

    For a quadrilateral that is not convex, this is the one diagonal that stays inside.
    """
    count = polygons.shape[1]
    turns = np.stack([np.roll(polygons, -k, axis=1) for k in range(count)], axis=1)
    fans = turns[:, :, [(0, k, k + 1) for k in range(1, count - 1)]]
    areas = halfedges.area_vectors(points, fans.reshape(-1, 3)).reshape(fans.shape)
    smallest = dots(areas, areas.sum(axis=2, keepdims=True)).min(axis=2)
    good = smallest >= smallest.max(axis=1, keepdims=True) - 1e-9 * abs(smallest).max(
        axis=1, keepdims=True
    )
    return turns[np.arange(len(polygons)), good.argmax(axis=1)]


def _repaired(points: Array, triangles: Array) -> Mesh:
    if points.shape[1] == 3 and not all_acute(points, triangles):
        raise MeshError('Only flat meshes can be repaired. Use cells="voronoi" on a surface.')
    if points.shape[1] == 2:
        points, triangles = repair(points, triangles)
    if not all_acute(points, triangles):
        angle = halfedges.largest_angles(points, triangles)
        raise MeshError(
            f"The repair left an angle of {angle.max():.2f}° at "
            f"{format_point(points[triangles[angle.argmax()]].mean(axis=0))}. Use a smaller size "
            'there, blunt the corner, or pass cells="voronoi".'
        )
    return triangle_mesh(points, triangles, kind="repaired")
