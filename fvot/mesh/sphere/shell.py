"""A globe as a surface in space, and the way between its points and the user's."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from fvot.mesh.core import Mesh
from fvot.mesh.sphere.graticule import Graticule, degrees_of, directions
from fvot.runtime.arrays import Array


@dataclass(frozen=True, eq=False)
class Shell(Graticule):
    """The same cells, but points are (x, y, z) on the sphere. Those off it count as on it."""

    is_surface = True

    @property
    def seams(self) -> tuple[()]:
        return ()

    def extent(self) -> tuple[Array, Array]:
        return np.full(3, -self.radius), np.full(3, self.radius)

    def to_units(self, points: Array) -> Array:
        return self._flat.to_units(degrees_of(points))

    def from_units(self, places: Array) -> Array:
        return self.radius * directions(self._flat.from_units(places))

    def wrapped(self, points: Array) -> Array:
        return points

    def walk(self, points: Array, elements: Array, shifts: Array) -> tuple[Array, Array]:
        goals = degrees_of(points + shifts)
        reached, elements = self._flat.walk(goals, elements, np.zeros_like(goals))
        return self.radius * directions(reached), elements

    @cached_property
    def _flat(self) -> Graticule:
        return Graticule(**{field.name: getattr(self, field.name) for field in fields(self)})


def embedded(mesh: Mesh) -> Mesh:
    """A globe with a `Shell` for its geometry, and any other mesh as it is."""
    if type(shape := mesh.geometry) is not Graticule:
        return mesh
    shell = Shell(**{field.name: getattr(shape, field.name) for field in fields(shape)})
    return replace(mesh, centers=into_space(mesh, mesh.centers), geometry=shell)


def into_space(mesh: Mesh, points: Array) -> Array:
    """From a mesh's own points to those of its `embedded` form, whose coordinates are lengths."""
    shape = mesh.geometry
    return shape.radius * directions(points) if type(shape) is Graticule else points


def out_of_space(mesh: Mesh, points: Array) -> Array:
    """Undo `into_space`."""
    if type(shape := mesh.geometry) is not Graticule:
        return points
    return shape.wrapped(degrees_of(points).reshape(-1, 2)).reshape(*points.shape[:-1], 2)
