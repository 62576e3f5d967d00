"""A mesh as polygons in space, each of which shows one cell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.mesh.core import Mesh
from fvot.mesh.sphere.graticule import Graticule, directions, tangents
from fvot.runtime.arrays import Array, in_space

_SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1)])


class Polygons(NamedTuple):
    """Polygon k has the `corners` from `first[k]` to `first[k + 1]`, and shows `cells[k]`.

    Attributes:
        kind: "line", "flat", "surface" or "solid". A solid's polygons are VTK's hexahedra.
        cells: −1 stands for land.
    """

    kind: str
    points: Array
    corners: Array
    first: Array
    cells: Array


def polygons(mesh: Mesh, as_ball: bool) -> Polygons:
    """A globe is a map, unless it is wanted `as_ball`."""
    if not isinstance(grid := mesh.geometry, Graticule):
        points, corners, first, _ = grid.vtk_cells()
        flat = "flat" if mesh.centers.shape[1] == 2 else "surface"
        kind = {1: "line", 2: flat, 3: "solid"}[mesh.dimension]
        return Polygons(kind, points, corners, first, np.arange(len(mesh.volumes)))
    nodes = np.stack(np.meshgrid(*grid.edges, indexing="ij"), axis=-1)
    squares = np.argwhere(np.ones(grid.mask.shape))[:, None] + _SQUARE
    corners = np.ravel_multi_index(tuple(squares.reshape(-1, 2).T), nodes.shape[:2])
    points = _from_degrees(grid, nodes.reshape(-1, 2), as_ball)
    cells, first = grid.numbers[1:-1, 1:-1].ravel(), 4 * np.arange(len(squares) + 1)
    return Polygons("surface" if as_ball else "flat", points, corners, first, cells)


def placed(mesh: Mesh, points: Array, as_ball: bool) -> Array:
    """(n, 3) where the mesh's own points lie among the polygons."""
    if not isinstance(grid := mesh.geometry, Graticule):
        return in_space(points)
    return _from_degrees(grid, np.c_[grid.unwrapped(points[:, 0]), points[:, 1]], as_ball)


def turned(mesh: Mesh, velocity: Array, as_ball: bool) -> Array:
    """(n, 3) likewise for a vector in each cell."""
    return (
        tangents(mesh.centers, velocity) if as_ball and mesh.kind == "globe" else in_space(velocity)
    )


def _from_degrees(grid: Graticule, points: Array, as_ball: bool) -> Array:
    return directions(points) if as_ball else in_space(points / (grid.aspect, 1))
