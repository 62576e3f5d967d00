"""Where given points lie in a mesh, and the short steps between them."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.sphere.shell import into_space
from fvot.runtime.arrays import Array, as_floats, format_point


def checked_points(mesh: Mesh, given: Any) -> tuple[Array, Array, tuple[int, ...]]:
    """A user's points as (n, d), their elements, and the shape that they came in."""
    given, d = as_floats(given, "points"), mesh.centers.shape[1]
    if not (given.shape[-1:] == (d,) and given.ndim <= 2 or d == 1 and given.ndim <= 1):
        raise InputError(f"points must have shape (n, {d}), not {given.shape}.")
    points = given.reshape(-1, d)
    finite, elements = np.isfinite(points).all(axis=1), np.full(len(points), -1)
    points[finite] = wrapped(mesh, points[finite])
    elements[finite] = mesh.geometry.locate(points[finite])
    if len(outside := np.flatnonzero(elements < 0)):
        raise InputError(
            f"{len(outside)} points are outside the domain; the first is point {outside[0]}, "
            f"at {format_point(points[outside[0]])}. Only points inside can be carried."
        )
    return points, elements, given.shape


def brought_inside(mesh: Mesh, points: Array) -> tuple[Array, Array]:
    """The points and their elements. One that is outside moves to the nearest cell's centre."""
    points = wrapped(mesh, points).copy()
    elements = mesh.geometry.locate(points)
    if len(off := np.flatnonzero(elements < 0)):
        cells = nearest_cells(mesh, points[off])
        points[off], elements[off] = mesh.sample_points[cells], central_elements(mesh)[cells]
    return points, elements


def cells_at(mesh: Mesh, points: Array) -> Array:
    """The control volume that holds each point, or else is nearest to it."""
    return mesh.geometry.control_volumes(*brought_inside(mesh, points))


def nearest_cells(mesh: Mesh, points: Array) -> Array:
    """By the straight distance to their centres."""
    return scipy.spatial.cKDTree(into_space(mesh, mesh.sample_points)).query(
        into_space(mesh, points)
    )[1]


def central_elements(mesh: Mesh) -> Array:
    """The element of each cell's centre. No search can tell which side of a slit a vertex is on."""
    shape, elements = mesh.geometry, np.arange(len(mesh.volumes))
    if not isinstance(shape, Lattice) and shape.dual:
        elements[shape.triangles.ravel()] = np.arange(shape.triangles.size) // 3
    return elements


def nearest_alike(points: Array, labels: Array, queries: Array, wanted: Array) -> Array:
    """For each query, the nearest of the points that have the label it wants. Some must."""
    span = np.ptp(np.r_[points, queries], axis=0).max() or 1.0
    apart = [
        np.column_stack([(own - points[0]) / span, 4.0 * label])
        for own, label in ((points, labels), (queries, wanted))
    ]
    return scipy.spatial.cKDTree(apart[0], balanced_tree=False).query(apart[1])[1]


def wrapped(mesh: Mesh, points: Array) -> Array:
    """The points, brought into a periodic box, or to a globe's own longitudes."""
    shape = mesh.geometry
    turns = isinstance(shape, Lattice) and (len(shape.periodic) or mesh.kind == "globe")
    return shape.wrapped(points) if isinstance(shape, Lattice) and turns else points


def steps_between(mesh: Mesh, starts: Array, ends: Array) -> Array:
    """The straight vectors from points to points, across a seam where that is shorter."""
    steps, (lower, upper) = ends - starts, mesh.geometry.extent()
    for axis in getattr(mesh.geometry, "seams", ()):
        period = upper[axis] - lower[axis]
        steps[:, axis] -= period * np.rint(steps[:, axis] / period)
    return steps
