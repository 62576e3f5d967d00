"""The geometry of triangles in the plane or in space: drawing them, and moving points on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from fvot.mesh import halfedges
from fvot.mesh.outlines import dual_outlines
from fvot.runtime.arrays import Array, dots, in_space, norms, units

_VTK_TRIANGLE, _VTK_POLYGON = 5, 7
# A point this share of a triangle's radius away is in it: off a surface, and beside a flat mesh.
_OFF_SURFACE, _OFF_EDGE = 0.25, 1e-6
_MOST_CROSSINGS = 64  # In one walk. Enough for several cells; what is left after that is a corner.


@dataclass(frozen=True, eq=False)
class Triangulation:
    """Triangles as elements. The control volumes are they, or their vertices if `dual`."""

    points: Array
    triangles: Array
    dual: bool

    dimension = 2

    @property
    def is_surface(self) -> bool:
        return self.points.shape[1] == 3

    def describe(self) -> str:
        what = f"dual of {len(self.triangles):,} triangles" if self.dual else "acute triangles"
        where = "on a surface" if self.is_surface else "in the plane"
        angle = halfedges.largest_angles(self.points, self.triangles).max()
        return f"{what} {where}, largest angle {angle:.1f}°"

    def extent(self) -> tuple[Array, Array]:
        """The two corners of the bounding box."""
        return self.points.min(axis=0), self.points.max(axis=0)

    def vtk_cells(self) -> tuple[Array, Array, Array, Array]:
        """Points, connectivity, offsets and types of one VTK cell a control volume."""
        if self.dual:
            points, connectivity, offsets = dual_outlines(self.points, self.triangles)
        else:
            points, connectivity = self.points, self.triangles.ravel()
            offsets = 3 * np.arange(len(self.triangles) + 1)
        kind = _VTK_POLYGON if self.dual else _VTK_TRIANGLE
        return in_space(points), connectivity, offsets, np.full(len(offsets) - 1, kind, np.uint8)

    def normals(self) -> Array | None:
        """(n, 3) unit normals of the control volumes of a surface, of either sign."""
        if not self.is_surface:
            return None
        area = halfedges.area_vectors(self.points, self.triangles)
        unit = area / norms(area)[:, None]
        if not self.dual:
            return unit
        # Averaging n ⊗ n rather than n needs no orientation.
        moment = np.zeros((len(self.points), 3, 3))
        np.add.at(moment, self.triangles, (area[:, :, None] * unit[:, None])[:, None])
        return np.linalg.eigh(moment)[1][:, :, -1]

    def locate(self, points: Array) -> Array:
        """The element that holds each point, or −1.

        Boundaries count as inside. So do points a fraction of a cell off a surface, as those of
        the smooth surface that it stands for are.
        """
        found, least = np.full(len(points), -1), np.full(len(points), np.inf)
        slack = _OFF_SURFACE if self.is_surface else _OFF_EDGE
        for members, radius, tree in self._search_trees:
            todo, searched = np.flatnonzero(least > 0), 0
            while len(todo) and searched < len(members):
                ranks = list(range(searched + 1, min(4 * searched + 2, len(members)) + 1))
                reach = radius * (1 + 2 * slack)
                distance, nearest = tree.query(points[todo], ranks, distance_upper_bound=reach)
                for column, near in zip(nearest.T, np.isfinite(distance).T, strict=True):
                    near = near & (least[todo] > 0)
                    which, element = todo[near], members[column[near]]
                    gap = self._gap(points[which], element)
                    better = (gap < least[which]) & (gap <= slack * self._radii[element])
                    found[which[better]], least[which[better]] = element[better], gap[better]
                todo, searched = todo[np.isfinite(distance[:, -1]) & (least[todo] > 0)], ranks[-1]
        return found

    def control_volumes(self, points: Array, elements: Array) -> Array:
        """The control volume of points that lie in the given elements."""
        if not self.dual:
            return elements
        corners = self.triangles[elements]
        nearest = norms(self.points[corners] - points[:, None]).argmin(axis=1)
        return corners[np.arange(len(points)), nearest]

    def shares(self, points: Array, elements: Array) -> Array:
        """(n, 3) the barycentric coordinates of points in the given elements, none below 0."""
        return _inside(self._barycentric(points, elements))

    def position(self, shares: Array, elements: Array) -> Array:
        """Undo `shares`."""
        return self.points[self.triangles[elements, 0]] + self._offset(shares, elements)

    def sample(self, values: Array, points: Array, elements: Array) -> Array:
        """A field with one vector a control volume, at points in the given elements."""
        if not self.dual:
            return values[elements]
        weights = self._barycentric(points, elements)
        return np.einsum("pi,pid->pd", weights, values[self.triangles[elements]])

    def walk(self, points: Array, elements: Array, shifts: Array) -> tuple[Array, Array]:
        """Move points by `shifts`, sliding along walls; return their new places and elements.

        A point goes from triangle to triangle through their edges, so it cannot jump a wall.
        """
        points, elements, shifts = points.copy(), elements.copy(), shifts.copy()
        todo = np.arange(len(points))
        for _ in range(_MOST_CROSSINGS):
            if not len(todo):
                break
            element, rows = elements[todo], np.arange(len(todo))
            weights = self.shares(points[todo], element)
            change = np.einsum("pid,pd->pi", self._gradients[element], shifts[todo])
            falling = change < -1e-12 * np.abs(change).max(axis=1, keepdims=True)
            reach = np.divide(weights, -change, out=np.full_like(weights, np.inf), where=falling)
            corner = reach.argmin(axis=1)
            fraction = np.minimum(reach[rows, corner], 1)
            points[todo] = self.position(_inside(weights + fraction[:, None] * change), element)
            rest = (1 - fraction)[:, None] * self._offset(change, element)

            # Turn the rest about the edge into the next triangle, or drop its part across a wall.
            twin = self._twins[3 * element + (corner + 1) % 3]
            inward = units(self._gradients[element, corner])
            onward = units(self._gradients[twin // 3, (twin + 2) % 3]) * (twin >= 0)[:, None]
            shifts[todo] = rest - dots(rest, inward)[:, None] * (inward + onward)
            elements[todo] = np.where((fraction < 1) & (twin >= 0), twin // 3, element)
            todo = todo[fraction < 1]
        return points, elements

    @cached_property
    def _twins(self) -> Array:
        return halfedges.twins(self.triangles)

    @cached_property
    def _gradients(self) -> Array:
        """(t, 3, d) the gradients of the barycentric coordinates."""
        area = halfedges.area_vectors(self.points, self.triangles)
        facing = np.roll(in_space(halfedges.sides(self.points, self.triangles)), -1, axis=1)
        gradients = np.cross(area[:, None], facing) / (2 * dots(area, area))[:, None, None]
        return gradients[..., : self.points.shape[1]]

    @cached_property
    def _radii(self) -> Array:
        corners = self.points[self.triangles]
        return norms(corners - corners.mean(axis=1, keepdims=True)).max(axis=1)

    @cached_property
    def _search_trees(self) -> list[tuple[Array, float, scipy.spatial.cKDTree]]:
        """A tree of centroids for each class of size, so that searches have a short reach."""
        size = np.log2(self._radii / self._radii.min()).astype(int)
        centroids = self.points[self.triangles].mean(axis=1)
        classes = [np.flatnonzero(size == value) for value in np.unique(size)[::-1]]
        return [
            (each, self._radii[each].max(), scipy.spatial.cKDTree(centroids[each]))
            for each in classes
        ]

    def _barycentric(self, points: Array, elements: Array) -> Array:
        offset = points - self.points[self.triangles[elements, 0]]
        return np.einsum("pid,pd->pi", self._gradients[elements], offset) + (1, 0, 0)

    def _offset(self, weights: Array, elements: Array) -> Array:
        corners = self.points[self.triangles[elements]]
        return np.einsum("pi,pid->pd", weights, corners - corners[:, :1])

    def _gap(self, points: Array, elements: Array) -> Array:
        """About how far each point is from its element; exactly 0 inside a flat one."""
        weights = self._barycentric(points, elements)
        gap = norms(points - self.position(_inside(weights), elements))
        return gap if self.is_surface else gap * (weights.min(axis=1) < 0)


def _inside(weights: Array) -> Array:
    weights = np.maximum(weights, 0)
    return weights / weights.sum(axis=1, keepdims=True)
