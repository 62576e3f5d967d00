"""Adjacency and measures of triangles.

Half-edge 3c + i runs from corner i to corner i + 1 of triangle c.
"""

from __future__ import annotations

import numpy as np

from fvot.mesh.links import components
from fvot.runtime.arrays import Array, dots, in_space, norms


def following(h: Array) -> Array:
    """The next half-edge in the same triangle."""
    return h - h % 3 + (h + 1) % 3


def preceding(h: Array) -> Array:
    """The previous half-edge in the same triangle."""
    return h - h % 3 + (h + 2) % 3


def edge_keys(triangles: Array) -> Array:
    """A number for each half-edge, equal for those that lie on one edge."""
    tail, head = triangles.ravel(), np.roll(triangles, -1, axis=1).ravel()
    return np.minimum(tail, head).astype(np.int64) * (tail.max() + 1) + np.maximum(tail, head)


def twins(triangles: Array) -> Array:
    """The half-edge across each half-edge, or −1 on the boundary."""
    keys = edge_keys(triangles)
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(keys[order][1:] == keys[order][:-1])
    twin = np.full(len(keys), -1)
    twin[order[shared]], twin[order[shared + 1]] = order[shared + 1], order[shared]
    return twin


def orientations(triangles: Array) -> Array:
    """(t,) signs by which the triangles' normals all point to one side, if the surface has two."""
    twin, tail, count = twins(triangles), triangles.ravel(), len(triangles)
    h = np.flatnonzero(twin >= 0)
    # Each triangle stands twice, once a sign. Twins that run the same way have opposite ones.
    own, other = h // 3, twin[h] // 3 + count * (tail[h] == tail[twin[h]])
    side = components(
        np.r_[own, own + count], np.r_[other, (other + count) % (2 * count)], 2 * count
    )
    return np.where(side[:count] <= side[count:], 1.0, -1.0)


def sides(points: Array, triangles: Array) -> Array:
    """(t, 3, d) the vector along each half-edge."""
    corners = points[triangles]
    return np.roll(corners, -1, axis=1) - corners


def area_vectors(points: Array, triangles: Array) -> Array:
    """(t, 3) normals, as long as the triangles are large."""
    side = in_space(sides(points, triangles))
    return np.cross(side[:, 0], side[:, 1]) / 2


def cotangents(points: Array, triangles: Array) -> Array:
    """(t, 3) the cotangent of the angle that faces each half-edge."""
    side = sides(points, triangles)
    area = norms(area_vectors(points, triangles))
    return -dots(np.roll(side, -1, axis=1), np.roll(side, -2, axis=1)) / (2 * area[:, None])


def largest_angles(points: Array, triangles: Array) -> Array:
    """(t,) in degrees."""
    return np.degrees(np.arctan2(1, cotangents(points, triangles).min(axis=1)))


def circumcenters(points: Array, triangles: Array) -> Array:
    """(t, d), from offsets to a corner so that large coordinates cost no digits."""
    side = sides(points, triangles)
    weight = dots(side, side) * cotangents(points, triangles)  # of the corner facing each side
    weight /= weight.sum(axis=1, keepdims=True)
    return points[triangles[:, 0]] + weight[:, 2:] * side[:, 0] - weight[:, :1] * side[:, 2]


def midpoints(points: Array, triangles: Array) -> tuple[Array, Array]:
    """The middle of each edge, and the number of each half-edge's edge."""
    _, first, edge = np.unique(edge_keys(triangles), return_index=True, return_inverse=True)
    tail = triangles.ravel()
    return (points[tail[first]] + points[tail[following(first)]]) / 2, edge


def quartered(points: Array, triangles: Array) -> tuple[Array, Array]:
    """Split each triangle in four, which keeps all angles."""
    middles, edge = midpoints(points, triangles)
    nodes = np.hstack([triangles, len(points) + edge.reshape(-1, 3)])
    quarters = [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)]
    return np.vstack([points, middles]), nodes[:, quarters].reshape(-1, 3)
