"""One velocity a cell, from the differences of a potential round it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.terrain import slowed
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, dots, norms, units
from fvot.scheme.means import mean

# Relative to a cell's moments. The first is far above rounding, and far below any real one. The
# second is for a cell whose faces are nearly parallel, as in a strait: the first would give it a
# speed of over `_FASTEST` times that across any of them.
_RIDGE, _FIRM_RIDGE, _FASTEST = 1e-9, 0.05, 2.0


class _Spokes(NamedTuple):
    """Directions in which a cell sees the potential's slope.

    Attributes:
        cells, directions, weights: The cell, the unit vector, and the volume that it stands for.
        ends, lengths: (·, 2) the fine cells that it leads from and to, and how far apart they are.
        shares: The weight of the first of those in the density between them.
    """

    cells: Array
    directions: Array
    weights: Array
    ends: Array
    lengths: Array
    shares: Array


class Velocities:
    """The vector of each cell that best fits the speeds along its spokes.

    The fit is weighted by their densities, so it is exact for a uniform motion and deaf to the
    empty space beside the mass.
    """

    def __init__(self, mesh: Mesh, speed: Array | None, enriched: bool, harmonic: bool) -> None:
        shape, self._parent = mesh.geometry, mesh.fine(enriched)[1]
        if isinstance(shape, Triangulation) and shape.dual:
            # Not every edge has a face, and the potential in an empty cell beyond one is arbitrary.
            self._spokes, self._harmonic = _along_edges(shape, speed), True
        else:
            self._spokes, self._harmonic = _through_faces(mesh, speed, enriched), harmonic
        cells, _, weights = self._spokes[:3]
        places, size = (cells, np.arange(len(cells))), (len(mesh.volumes), len(cells))
        self._collect = sparse.csr_matrix((weights / mesh.volumes[cells], places), size)

    def of(self, density: Array, potential: Array) -> Array:
        """(n, d)."""
        cells, directions, _, ends, lengths, shares = self._spokes
        sides = np.maximum(density / density.max(), 1e-30)[self._parent[ends.T]]
        speeds, d = np.subtract(*potential[ends.T[::-1]]) / lengths, directions.shape[1]
        weighted = mean(sides[0], sides[1], shares, self._harmonic)[0][:, None] * directions
        moments = self._collect @ (weighted[:, :, None] * directions[:, None]).reshape(-1, d * d)
        moments, momenta = moments.reshape(-1, d, d), self._collect @ (weighted * speeds[:, None])
        found, fastest = _solved(moments, momenta, _RIDGE), np.zeros(len(density))
        np.maximum.at(fastest, cells, abs(speeds))
        wild = norms(found) > _FASTEST * fastest
        found[wild] = _solved(moments[wild], momenta[wild], _FIRM_RIDGE)
        return found


def _solved(moments: Array, momenta: Array, ridge: float) -> Array:
    """A direction that no spoke of a cell sees, such as a surface's normal, gets no velocity."""
    ridges = ridge * np.trace(moments, axis1=1, axis2=2) + np.finfo(float).tiny
    moments = moments + ridges[:, None, None] * np.eye(momenta.shape[1])
    return np.linalg.solve(moments, momenta[:, :, None])[:, :, 0]


def _through_faces(mesh: Mesh, speed: Array | None, enriched: bool) -> _Spokes:
    """Two for each fine face: one for the cell on either side."""
    (fine, parent), slow = mesh.fine(enriched), slowed(mesh, speed).fine(enriched)[0]
    cells, ends = parent[fine.faces].ravel(), fine.faces.repeat(2, axis=0)
    directions = fine.centers[ends[:, 1]] - fine.centers[ends[:, 0]]
    if isinstance(shape := mesh.geometry, Lattice) and mesh.is_gridded:
        # Its faces all point up their axes, also across a seam.
        directions = 1.0 * (shape.indices[ends[:, 1]] != shape.indices[ends[:, 0]])
    elif isinstance(shape, Triangulation):
        # Across a fold, the line between two centres is normal to the edge in neither plane.
        others = parent[fine.faces[:, ::-1]].ravel()
        outer = np.flatnonzero(cells != others)
        own, other = shape.triangles[cells[outer]], shape.triangles[others[outer]]
        far = (own[:, :, None] != other[:, None]).all(axis=2).argmax(axis=1)
        tip, a, b = shape.points[np.take_along_axis(own, (far[:, None] + range(3)) % 3, 1).T]
        edge = units(b - a)
        outward = a - tip - dots(a - tip, edge)[:, None] * edge
        directions[outer] = outward * (1 - 2 * (outer % 2))[:, None]
    lengths, shares = (own.repeat(2) for own in (slow.distances.sum(axis=1), slow.shares))
    weights = (fine.areas[:, None] * fine.distances).ravel()
    return _Spokes(cells, units(directions), weights, ends, lengths, shares)


def _along_edges(shape: Triangulation, speed: Array | None) -> _Spokes:
    """Two for each corner of a triangle. On a surface they are unfolded into the cell's plane."""
    points, triangles = shape.points, shape.triangles
    h = np.arange(triangles.size)
    heads = triangles.ravel()[np.r_[halfedges.following(h), halfedges.preceding(h)]]
    cells, areas = np.tile(triangles.ravel(), 2), halfedges.area_vectors(points, triangles)
    edges = points[heads] - points[cells]
    directions, lengths, weights = units(edges), norms(edges), np.tile(norms(areas).repeat(3), 2)
    if shape.is_surface:
        own = np.tile(
            units(areas * halfedges.orientations(triangles)[:, None]).repeat(3, 0), (2, 1)
        )
        angles = np.arccos(dots(directions, np.roll(directions, len(h), axis=0)).clip(-1, 1))
        up = units(np.column_stack([np.bincount(cells, angles * x) for x in own.T]))[cells]
        # The least turn that takes the triangle's normal to the cell's.
        turn = dots(directions, up) / np.maximum(1 + dots(own, up), 1e-9)
        directions = units(directions - turn[:, None] * (own + up))
    if speed is not None:
        lengths = lengths * (speed[cells] ** -2.0 + speed[heads] ** -2.0) / 2
    ends, shares = np.column_stack([cells, heads]), np.full(len(cells), 0.5)
    return _Spokes(cells, directions, weights, ends, lengths, shares)
