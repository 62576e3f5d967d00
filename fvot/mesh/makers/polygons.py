"""Cutting polygons into triangles that stay inside them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from fvot.mesh import halfedges
from fvot.runtime.arrays import Array, dots

_TIE = 1e-9  # Fans this close in quality are equal, so that rounding does not pick among them.
_MOST_FANS = 12  # Trying every fan takes the square of the corners; beyond this, cut ears instead.


def triangulated(points: Array, blocks: Iterable[Array]) -> Array:
    """Triangles from blocks of polygons, (count, corners) each; the pieces of one stay together."""
    parts = []
    for block in blocks:
        if block.shape[1] == 3:
            parts.append(block)
        elif block.shape[1] > _MOST_FANS:
            parts += [_ears(points, polygon) for polygon in block]
        else:
            fans, inside = _best_fans(points, block)
            for k in np.flatnonzero(~inside):
                fans[k] = _ears(points, block[k])
            parts.append(fans.reshape(-1, 3))
    return np.vstack(parts)


def _best_fans(points: Array, polygons: Array) -> tuple[Array, Array]:
    """The fan of each polygon that has the largest smallest triangle, and whether it stays inside.

    For a quadrilateral that is not convex, this is the one diagonal that does.
    """
    count = polygons.shape[1]
    turns = np.stack([np.roll(polygons, -k, axis=1) for k in range(count)], axis=1)
    fans = turns[:, :, [(0, k, k + 1) for k in range(1, count - 1)]]
    areas = halfedges.area_vectors(points, fans.reshape(-1, 3)).reshape(fans.shape)
    smallest = dots(areas, areas.sum(axis=2, keepdims=True)).min(axis=2)
    best, tie = smallest.max(axis=1), _TIE * abs(smallest).max(axis=1)
    chosen = (smallest >= (best - tie)[:, None]).argmax(axis=1)
    return fans[np.arange(len(polygons)), chosen], (best > tie) | (count == 4)


def _ears(points: Array, polygon: Array) -> Array:
    """Cut off one corner at a time: the fattest that holds no other corner."""
    corners = points[polygon] - points[polygon].mean(axis=0)
    z = corners @ np.linalg.svd(corners, full_matrices=False)[2][:2].T @ np.array([1, 1j])
    z = z if (z.conjugate() * np.roll(z, -1)).imag.sum() > 0 else z.conjugate()
    left, triangles = np.arange(len(z)), []
    while len(left) > 3:
        ears = np.column_stack([np.roll(left, 1), left, np.roll(left, -1)])
        sides = np.roll(z[ears], -1, axis=1) - z[ears]
        fatness = (sides[:, 0].conjugate() * sides[:, 1]).imag / (abs(sides) ** 2).sum(axis=1)
        order = np.argsort(-fatness, kind="stable")
        k = next(
            (k for k in order if fatness[k] > _TIE and _is_empty(z[ears[k]], z[left])), order[0]
        )
        triangles.append(ears[k])
        left = np.delete(left, k)
    return polygon[np.array([*triangles, left])]


def _is_empty(triangle: Array, z: Array) -> bool:
    """Whether a triangle has none of the points in it or on its sides, apart from its corners."""
    others, sides = z[~np.isin(z, triangle), None], np.roll(triangle, -1) - triangle
    return not (((others - triangle) / sides).imag > -_TIE).all(axis=1).any()
