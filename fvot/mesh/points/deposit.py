"""From masses at points to masses in cells, shared so that their centre stays where it is.

This is the cloud-in-cell rule of particle methods: the weights are those that would interpolate
linearly between the cells' centres. No mass passes through a wall.
"""

from __future__ import annotations

import numpy as np

from fvot.mesh import halfedges, simplices
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, dots, norms


def deposit(mesh: Mesh, points: Array, elements: Array, masses: Array, width: float = 1.0) -> Array:
    """(n,) the mass in each cell.

    Args:
        mesh, points, elements, masses: The points lie in those elements of the geometry.
        width: In a box, how wide a point is, as a share of a cell.
    """
    if isinstance(shape := mesh.geometry, Lattice):
        return _in_boxes(shape, mesh.volumes, points, elements, masses, width)
    shares = shape.shares(points, elements)
    if shape.dual:
        corners = shape.triangles[elements].ravel()
        return np.bincount(corners, (masses[:, None] * shares).ravel(), len(mesh.volumes))
    return _in_triangles(shape, shares, elements, masses)


def catchments(mesh: Mesh) -> Array:
    """(n,) what each cell gets of a density of 1. Among uneven triangles, it is not its volume."""
    if isinstance(shape := mesh.geometry, Lattice):
        return mesh.volumes
    meeting = simplices.meeting_shares(shape.points, shape.triangles, 0.0)
    sixths = simplices.sixth_positions(shape.points[shape.triangles], meeting)
    corners = np.arange(3 * len(sixths)).reshape(-1, 3)
    areas = norms(halfedges.area_vectors(sixths.reshape(corners.size, -1), corners))
    return deposit(mesh, sixths.mean(axis=1), np.arange(len(sixths)) // 6, areas)


def _in_boxes(
    shape: Lattice, volumes: Array, points: Array, cells: Array, masses: Array, width: float
) -> Array:
    offsets = shape.within(points, cells) - 0.5
    parts = [(cells, masses)]
    for axis, offset in enumerate(offsets.T):
        share = ((abs(offset) - 0.5) / width + 0.5).clip(0, 0.5)
        for k, (own, mass) in enumerate(list(parts)):
            other = shape.neighbour(own, axis, np.where(offset > 0, 1, -1))
            other = np.where(other >= 0, other, own)
            moved = mass * share * np.minimum(volumes[other] / volumes[own], 1)  # For a cut cell.
            parts[k] = own, mass - moved
            parts.append((other, moved))
    return np.sum([np.bincount(own, mass, len(volumes)) for own, mass in parts], axis=0)


def _in_triangles(shape: Triangulation, shares: Array, cells: Array, masses: Array) -> Array:
    """A point lies between its cell's centre, the middle of an edge, and a corner.

    The middle of an edge lies between two centres. A corner lies among those of the triangles round
    it, with Wachspress's coordinates.
    """
    points, triangles, count = shape.points, shape.triangles, shape.triangles.size
    meeting = simplices.meeting_shares(points, triangles, 0.0)[cells]
    central = (shares / meeting).min(axis=1)
    rest = (shares - central[:, None] * meeting).clip(0)
    facing, other, corner = np.argsort(rest, axis=1).T
    rows = np.arange(len(cells))
    on_edge, on_corner = 2 * rest[rows, other], rest[rows, corner] - rest[rows, other]

    side, twin = halfedges.sides(points, triangles), halfedges.twins(triangles)
    squares = dots(side, side)
    depths = (np.sqrt(squares) * halfedges.cotangents(points, triangles)).ravel()
    edges = np.bincount(3 * cells + (facing + 1) % 3, masses * on_edge, count)
    given = np.where(twin >= 0, edges * depths / (depths + depths[twin]), 0)
    found = edges - given + np.where(twin >= 0, given[twin], 0)

    areas = norms(halfedges.area_vectors(points, triangles))[:, None]
    weights, tails = (areas / squares / np.roll(squares, 1, axis=1)).ravel(), triangles.ravel()
    corners = np.bincount(triangles[cells, corner], masses * on_corner, len(points))
    found += corners[tails] * weights / np.bincount(tails, weights)[tails]
    return found.reshape(-1, 3).sum(axis=1) + np.bincount(cells, masses * central, len(triangles))
