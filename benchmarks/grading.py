"""Meshes as engineers make them: finer towards walls, round an obstacle, or where the data are.

Each has about n² cells in the unit square.
"""

import numpy as np
from mpi4py import MPI
from scipy.spatial import Delaunay

import fvot
from fvot.mesh import Mesh


def even(n: int) -> Mesh:
    """What the others are compared with."""
    return _product(*[np.linspace(0, 1, n)] * 2)


def layer(n: int, growth: float = 5) -> Mesh:
    """A boundary layer on one wall. The last cell is e^growth times as thick as the first."""
    return _product(np.linspace(0, 1, n), _stretched(n, growth))


def graded(n: int) -> Mesh:
    """Chebyshev's points, which crowd towards all four walls."""
    return _product(*[np.sin(np.linspace(0, np.pi / 2, n)) ** 2] * 2)


def ring(n: int, growth: float = 5, radius: float = 0.08) -> Mesh:
    """A boundary layer round a cylinder, in a disc that holds the square."""
    radii = radius + (0.72 - radius) * _stretched(round(n / 1.5), growth)
    turns = np.exp(2j * np.pi * np.arange(round(1.5 * n)) / round(1.5 * n))
    return _dual(0.5 + 0.5j + turns[:, None] * radii, closed=True)


def sized(n: int, focus: tuple[float, float] = (0.5, 0.45), ratio: float = 100) -> Mesh:
    """Triangles whose size grows by the `ratio` with the distance from a point."""
    slope = 8.5 / n

    def size(x: np.ndarray) -> np.ndarray:
        return slope * (0.6 / ratio + np.hypot(x[0] - focus[0], x[1] - focus[1]))

    return fvot.mesh.polygon([(0, 0), (1, 0), (1, 1), (0, 1)], size=size, comm=MPI.COMM_SELF)


def adaptive(n: int, radius: float = 0.25, levels: int = 4) -> Mesh:
    """The corners of a quadtree that is refined along a circle, as round a front."""
    coarse = max(round(n * n / 2**levels / (60 * radius + n / 8)), 3)
    points = []
    for level in range(levels + 1):
        count = coarse * 2**level
        grid = np.mgrid[: count + 1, : count + 1].reshape(2, -1).T
        near = abs(np.hypot(*(grid / count - 0.5).T) - radius) < 3 / count
        points.append(grid[near | (level == 0)] * 2 ** (levels - level))
    corners = np.unique(np.vstack(points), axis=0) / (coarse * 2**levels)
    return fvot.mesh.voronoi(corners, Delaunay(corners).simplices)


MESHES = (even, layer, graded, ring, sized, adaptive)


def _stretched(n: int, growth: float) -> np.ndarray:
    return np.expm1(np.linspace(0, growth, n)) / np.expm1(growth)


def _product(x: np.ndarray, y: np.ndarray) -> Mesh:
    return _dual(x[:, None] + 1j * y, closed=False)


def _dual(points: np.ndarray, closed: bool) -> Mesh:
    """The Voronoi cells of a logical grid of points x + iy. If `closed`, its rows form a loop."""
    numbers = np.arange(points.size).reshape(points.shape)
    numbers = np.vstack([numbers, numbers[: int(closed)]])
    quads = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], -1)
    triangles = quads.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return fvot.mesh.voronoi(points.reshape(-1, 1).view(float), triangles)
