"""From the triangles that users bring to a sound triangulation, or to an error."""

from __future__ import annotations

from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import MeshError
from fvot.mesh import halfedges
from fvot.mesh.makers import seams
from fvot.mesh.nodes import coincident
from fvot.runtime.arrays import Array, as_floats, dots, format_point, norms


def clean(
    points: Any, cells: Any, *, merge: bool = True, join: bool = True
) -> tuple[Array, Array, Array]:
    """Check a triangulation, and drop what carries no information.

    Unused nodes and a constant z go, repeated nodes are merged, and flat meshes are turned
    counter-clockwise. Nodes and triangles keep their order, but those with a hanging node are
    split if `join`, and are an error if not.

    Returns:
        The points (n, d), the triangles (t, 3), and for each given point whether it was kept.
    """
    points, triangles = _as_arrays(points, cells)
    used = np.bincount(triangles.ravel(), minlength=len(points)) > 0
    if (bad := np.flatnonzero(used & ~np.isfinite(points).all(axis=1))).size:
        raise MeshError(f"Point {bad[0]} is {format_point(points[bad[0]])}. Give finite numbers.")
    extent = np.ptp(points[used], axis=0)
    if len(extent) == 3 and extent[2] <= 1e-12 * extent.max():
        points = points[:, :2]
    _check_areas(points, triangles)
    if merge:
        triangles = merged(points, triangles)
    triangles = seams.joined(points, triangles, allowed=join)
    _check_manifold(points, triangles)
    if points.shape[1] == 2:
        clockwise = halfedges.area_vectors(points, triangles)[:, 2] < 0
        triangles[clockwise] = triangles[clockwise][:, [0, 2, 1]]
        _check_folds(points, triangles)
        seams.check_overlaps(points, triangles)
    kept = np.bincount(triangles.ravel(), minlength=len(points)) > 0
    return points[kept], (np.cumsum(kept) - 1)[triangles], kept


def _as_arrays(points: Any, cells: Any) -> tuple[Array, Array]:
    points, cells = as_floats(points, "points", MeshError), as_floats(cells, "cells", MeshError)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise MeshError(f"points must have shape (n, 2) or (n, 3), not {points.shape}.")
    if cells.ndim != 2 or cells.shape[1] != 3 or not len(cells):
        hint = ""
        if cells.shape[1:] == (4,):
            hint = " Split quadrilaterals in two; for tetrahedra, use fvot.mesh.read on their file."
        raise MeshError(f"cells must be triangles, of shape (n, 3), not {cells.shape}.{hint}")
    limits.check_count(len(cells), limits.MAX_CELLS, "Triangles", MeshError)
    valid = (cells >= 0) & (cells < len(points)) & (cells == np.round(cells))
    if (bad := np.flatnonzero(~valid.all(axis=1))).size:
        raise MeshError(
            f"Cell {bad[0]} is {format_point(cells[bad[0]])}, but the points are numbered "
            f"from 0 to {len(points) - 1}."
        )
    return points, cells.astype(np.int64)


def degenerate(points: Array, triangles: Array) -> Array:
    """Which triangles have no area, up to rounding."""
    side = halfedges.sides(points, triangles)
    return norms(halfedges.area_vectors(points, triangles)) <= 1e-12 * dots(side, side).max(axis=1)


def merged(points: Array, triangles: Array) -> Array:
    """Give the nodes that coincide along open edges the number of the first of them."""
    open_edges = np.flatnonzero(halfedges.twins(triangles) < 0)
    nodes = np.unique(triangles.ravel()[np.r_[open_edges, halfedges.following(open_edges)]])
    if not len(nodes):
        return triangles
    return coincident(points, nodes, norms(halfedges.sides(points, triangles)).min())[triangles]


def _check_areas(points: Array, triangles: Array) -> None:
    if (bad := np.flatnonzero(degenerate(points, triangles))).size:
        raise MeshError(
            f"{len(bad)} cells have zero area; the first is cell {bad[0]}, at "
            f"{format_point(points[triangles[bad[0]]].mean(axis=0))}. Remove them, or read the "
            "mesh's file with tidy=True."
        )


def _check_manifold(points: Array, triangles: Array) -> None:
    _, first, count = np.unique(
        halfedges.edge_keys(triangles), return_index=True, return_counts=True
    )
    if (bad := first[count > 2]).size:
        raise MeshError(
            f"The mesh is non-manifold: {len(bad)} edges belong to three cells or more; the first "
            f"is at {format_point(points[triangles.ravel()[bad[0]]])}, in cell {bad[0] // 3}. "
            "Remove repeated cells and inner walls, or read the mesh's file with tidy=True."
        )


def _check_folds(points: Array, triangles: Array) -> None:
    """Counter-clockwise neighbours run through their common edge in opposite directions."""
    twin, tail = halfedges.twins(triangles), triangles.ravel()
    if (bad := np.flatnonzero((twin >= 0) & (tail == tail[twin]))).size:
        raise MeshError(
            f"Cells {bad[0] // 3} and {twin[bad[0]] // 3} overlap, at "
            f"{format_point(points[tail[bad[0]]])}. Remove repeated or inverted cells."
        )
