"""A globe as elements for marches to cross. Each halving brings them nearer to the sphere."""

from __future__ import annotations

from weakref import WeakKeyDictionary

import numpy as np

from fvot.mesh import simplices
from fvot.mesh.lengths import web
from fvot.mesh.lengths.elements import Slowness, Spots
from fvot.mesh.sphere.polyhedron import polyhedron
from fvot.mesh.sphere.shell import Shell
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, dots, norms, units

_made: WeakKeyDictionary[Shell, dict[bool, Triangulation]] = WeakKeyDictionary()


class Facets:
    """Those of its `polyhedron`, halved some times. The methods are those of `elements.Boxes`."""

    def __init__(self, shell: Shell, depth: int, terrain: bool) -> None:
        known = _made.setdefault(shell, {})
        if terrain not in known:
            known[terrain] = polyhedron(shell, every_cell=terrain)
        self._shell, self._own, self._depth = shell, known[terrain], depth
        self.count = len(self._own.triangles) << 2 * depth

    def web(self, slowness_at: Slowness | None) -> web.Web:
        vertices, corners = self._halved()
        slowness = slowness_at(self._centroids(corners)) if slowness_at else None
        return web.of_simplices(vertices, corners, slowness, curved=True)

    def triangles(self) -> tuple[Array, Array]:
        """In the open sea a facet spans many cells, and names the one at its centroid."""
        return (corners := self._halved()[1]), self._centroids(corners).elements

    def locate(self, spots: Spots) -> tuple[Array, Array]:
        """Each point lies where the ray to it from the sphere's centre meets a facet."""
        own, elements = self._own, self._own.locate(spots.points)
        # A point beside a coast may lie where its parallel bulges from the facet's edge.
        if len(lost := np.flatnonzero(elements < 0)):
            cells = self._shell.places[spots.elements[lost]]
            elements[lost] = own.locate(self._shell.from_units(cells + 0.5))
        points = _on_planes(own.points[own.triangles[elements]], spots.points)
        if len(off := np.flatnonzero(own.shares(points, elements).min(axis=1) == 0)):
            elements[off] = np.where((next_ := own.locate(points[off])) < 0, elements[off], next_)
        corners = own.points[own.triangles[elements]]
        shares = simplices.barycentric(corners, _on_planes(corners, spots.points))
        for _ in range(self._depth):
            part, shares = simplices.part_at(shares)
            elements, corners = 4 * elements + part, simplices.parts(3)[part] @ corners
        shares *= norms(corners)  # The web's corners are these, lifted to the sphere.
        return elements, shares / shares.sum(axis=1, keepdims=True)

    def _centroids(self, corners: Array) -> Spots:
        own = self._own
        cells = self._shell.locate(own.points[own.triangles].mean(axis=1)).repeat(4**self._depth)
        points = corners.mean(axis=1)
        return Spots(*self._shell.walk(points, cells, np.zeros_like(points)))

    def _halved(self) -> tuple[Array, Array]:
        """Vertices, and corners that are raised off the sphere so that the facets have its area."""
        vertices, corners = self._own.triangles, self._own.points[self._own.triangles]
        for _ in range(self._depth):
            vertices, corners = (
                simplices.split_vertices(vertices),
                simplices.split_positions(corners),
            )
        sides = (corners := units(corners)) - np.roll(corners, 1, axis=1)
        squares, numbers = dots(sides, sides).sum(axis=1).repeat(3), vertices.ravel()
        rise = np.bincount(numbers, squares)[vertices] / np.bincount(numbers)[vertices] / 32
        return vertices, corners * (self._shell.radius * (1 + rise))[..., None]


def _on_planes(corners: Array, points: Array) -> Array:
    """Points, moved along their rays into the planes of their triangles."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    return points * (dots(normals, corners[:, 0]) / dots(normals, points))[:, None]
