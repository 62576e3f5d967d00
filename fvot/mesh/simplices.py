"""Splitting triangles and tetrahedra, with the parts of each numbered one after another."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from fvot.mesh import halfedges
from fvot.runtime.arrays import Array, dots, in_space

# The corners of the parts, among a simplex's corners and then the middles of its edges in the order
# of `combinations`. Those of a tetrahedron are Bey's (1995), which keep its shape at every depth.
_PARTS: dict[int, list[tuple[int, ...]]] = {
    3: [(0, 3, 4), (3, 1, 5), (4, 5, 2), (5, 4, 3)],
    4: [
        *[(0, 4, 5, 6), (4, 1, 7, 8), (5, 7, 2, 9), (6, 8, 9, 3)],
        *[(4, 5, 6, 8), (4, 5, 7, 8), (5, 6, 8, 9), (5, 7, 8, 9)],
    ],
}
# For each sixth of a triangle: its corner, and the other end of the edge that it lies on.
SIXTHS = np.array([(0, 1), (0, 2), (1, 2), (1, 0), (2, 0), (2, 1)])


def parts(corners: int) -> Array:
    """(parts, corners, corners) the barycentric coordinates of the corners of each part."""
    own = np.eye(corners)
    return np.vstack([own, [(a + b) / 2 for a, b in combinations(own, 2)]])[
        np.array(_PARTS[corners])
    ]


def split_positions(positions: Array) -> Array:
    """From (n, corners, d) to the same for the parts, whose edges are half as long."""
    shares = parts(positions.shape[1])
    return (shares @ positions[:, None]).reshape(-1, *positions.shape[1:])


def split_vertices(vertices: Array) -> Array:
    """Numbers for the corners of the parts, which neighbours share."""
    nodes = np.hstack([vertices, vertices.max() + 1 + _edge_numbers(vertices)])
    return nodes[:, np.array(_PARTS[vertices.shape[1]])].reshape(-1, vertices.shape[1])


def part_at(shares: Array) -> tuple[Array, Array]:
    """From barycentric coordinates, the part that holds each point, and its coordinates there."""
    inverses = np.linalg.inv(parts(shares.shape[1]))
    least = np.array([(shares @ inverse).min(axis=1) for inverse in inverses])
    return (part := least.argmax(axis=0)), np.einsum("pi,pij->pj", shares, inverses[part])


def barycentric(positions: Array, points: Array) -> Array:
    """(n, corners) of each point in its simplex, or of a place on its rim if it is outside."""
    sides, offsets = positions[:, 1:] - positions[:, :1], points - positions[:, 0]
    if sides.shape[1] == 2:  # A third side, at right angles, makes the system square.
        sides, offsets = in_space(sides), in_space(offsets)
        sides = np.concatenate([sides, np.cross(sides[:, :1], sides[:, 1:])], axis=1)
    normals = np.cross(np.roll(sides, -1, axis=1), np.roll(sides, -2, axis=1))
    volumes = dots(normals[:, 0], sides[:, 0])
    shares = dots(normals, offsets[:, None]) / np.where(volumes == 0, np.inf, volumes)[:, None]
    shares = shares[:, : positions.shape[1] - 1]
    shares = np.column_stack([1 - shares.sum(axis=1), shares]).clip(0)
    return shares / shares.sum(axis=1, keepdims=True)


def meeting_shares(points: Array, triangles: Array, least: float) -> Array:
    """(t, 3) where the Voronoi cells of a triangle's corners meet, in barycentric coordinates.

    That is its circumcentre, or if it is obtuse the middle of its longest edge. No coordinate is
    under about `least`.
    """
    side = halfedges.sides(points, triangles)
    weights = np.roll(dots(side, side) * halfedges.cotangents(points, triangles), -1, axis=1)
    weights = np.where((weights < 0).any(axis=1, keepdims=True), weights > 0, weights)
    weights = np.maximum(weights / weights.sum(axis=1, keepdims=True), least)
    return weights / weights.sum(axis=1, keepdims=True)


def sixth_positions(positions: Array, meeting: Array) -> Array:
    """(6t, 3, d) the `SIXTHS`: each has a corner, the middle of an edge, and the meeting point."""
    corner, other = positions[:, SIXTHS[:, 0]], positions[:, SIXTHS[:, 1]]
    inner = np.broadcast_to(meeting[:, None] @ positions, corner.shape)
    return np.stack([corner, (corner + other) / 2, inner], axis=2).reshape(-1, *positions.shape[1:])


def sixth_vertices(triangles: Array) -> Array:
    """Numbers for the corners of the sixths."""
    middles = triangles.max() + 1 + _edge_numbers(triangles)[:, SIXTHS.sum(axis=1) - 1]
    inner = np.broadcast_to(middles.max() + 1 + np.arange(len(triangles))[:, None], middles.shape)
    return np.stack([triangles[:, SIXTHS[:, 0]], middles, inner], axis=2).reshape(-1, 3)


def sixth_at(shares: Array, meeting: Array) -> Array:
    """The sixth that holds each point, from its barycentric coordinates and its meeting point's."""
    ratios, rows = shares / meeting, np.arange(len(shares))
    opposite = ratios.argmin(
        axis=1
    )  # The point lies between the meeting point and this one's edge.
    rest = shares - ratios[rows, opposite, None] * meeting
    rest[rows, opposite] = -1
    corner = rest.argmax(axis=1)
    return 2 * corner + (opposite == (corner + 1) % 3)


def _edge_numbers(vertices: Array) -> Array:
    ends = np.sort(vertices[:, list(combinations(range(vertices.shape[1]), 2))], axis=2)
    keys = ends[..., 0].astype(np.int64) * (vertices.max() + 1) + ends[..., 1]
    return np.unique(keys.ravel(), return_inverse=True)[1].reshape(keys.shape)
