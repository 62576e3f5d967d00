"""A density of point masses, such as sightings or particles: `Points`."""

from __future__ import annotations

import warnings
from collections.abc import Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fvot import limits
from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.points.deposit import deposit
from fvot.mesh.points.locating import central_elements, nearest_cells, wrapped
from fvot.mesh.sphere.shell import into_space
from fvot.runtime.arrays import Array, as_floats, format_point, norms

_JUST_OFF = 1.0  # In widths of the nearest cell, how far outside a point is still brought in.


class Points:
    """A density of point masses. It goes wherever a density does.

    `plan` takes the points as they are. The other calls share each one among the nearest cells, so
    that its mass and its place are kept. A point up to a cell outside the domain moves to the
    nearest cell. One that is further out is left out, with a warning.

    Args:
        positions: (n, d) with a point in each row; on a line, also (n,).
        weights: (n,) their masses, 1 each by default.

    >>> import fvot
    >>> line = fvot.mesh.box(0, 10, 10)
    >>> round(fvot.plan(line, fvot.Points([1.2, 2.0]), fvot.Points([4.2, 5.0])).distance, 3)
    3.0
    """

    def __init__(self, positions: ArrayLike, weights: ArrayLike | None = None) -> None:
        if isinstance(positions, Sized) and np.iterable(positions):
            limits.check_count(len(positions), limits.MAX_POINTS, "Points")
        self.positions = as_floats(positions, "positions")
        shape = self.positions.shape
        if not (self.positions.size and (len(shape) == 1 or len(shape) == 2 and shape[1] <= 3)):
            raise InputError(
                f"positions has shape {shape}. Give one or more points, one in each row, with one "
                "to three coordinates."
            )
        self.positions = self.positions.reshape(shape[0], -1)
        self.weights = np.ones(shape[0]) if weights is None else as_floats(weights, "weights")
        if self.weights.shape not in (shape[:1], (shape[0], 1)):
            raise InputError(
                f"weights has shape {self.weights.shape}. Give one for each of {shape[0]} points."
            )
        self.weights = self.weights.ravel()
        sound = np.isfinite(self.positions).all(axis=1) & np.isfinite(self.weights)
        if len(bad := np.flatnonzero(~(sound & (self.weights >= 0)))):
            raise InputError(
                f"Point {bad[0]} is at {format_point(self.positions[bad[0]])}, with the weight "
                f"{self.weights[bad[0]]:.6g} (bad points: {len(bad)}). Both must be finite, and a "
                "weight cannot be negative. Leave such points out."
            )

    def __repr__(self) -> str:
        count, d = self.positions.shape
        return f"<Points: {count:,} in {d}D, of mass {self.weights.sum():.6g}>"


class Atoms(NamedTuple):
    """Point masses in a mesh, with the elements that its geometry locates, and their cells."""

    points: Array
    elements: Array
    cells: Array
    masses: Array

    def shared(self, mesh: Mesh) -> Array:
        """(n,) as a density that keeps their centre of mass."""
        return deposit(mesh, self.points, self.elements, self.masses) / mesh.volumes

    def binned(self, mesh: Mesh) -> Array:
        """(n,) as a histogram."""
        return np.bincount(self.cells, self.masses, len(mesh.volumes)) / mesh.volumes


def atoms_of(given: Points, mesh: Mesh, name: str) -> Atoms:
    """Those of the points that have mass, and lie in the domain or just off it."""
    shape, (count, d), real = mesh.geometry, given.positions.shape, given.weights > 0
    if d != (wanted := mesh.centers.shape[1]):
        raise InputError(
            f"{name} has {count} points with {d} coordinates, but the mesh has {wanted}. Give "
            f"positions of shape (n, {wanted}), with a point in each row."
        )
    if mesh.kind == "globe" and abs(lat := given.positions[:, 1]).max() > 90:
        raise InputError(
            f"{name} has a point at the latitude {lat[abs(lat).argmax()]:.6g}, which is beyond a "
            "pole. Give positions as (longitude, latitude), in degrees."
        )
    points, masses = wrapped(mesh, given.positions[real]), given.weights[real]
    elements = shape.locate(points)
    if len(off := np.flatnonzero(elements < 0)):
        cells = nearest_cells(mesh, points[off])
        gaps = into_space(mesh, points[off]) - into_space(mesh, mesh.sample_points[cells])
        near = norms(gaps) <= _reach(mesh)[cells]
        _tell_of_strays(name, mesh, points[off[~near]], masses[off[~near]].sum() / masses.sum())
        off, cells = off[near], cells[near]
        points[off], elements[off] = mesh.sample_points[cells], central_elements(mesh)[cells]
        points, elements, masses = (own[elements >= 0] for own in (points, elements, masses))
    if not isinstance(shape, Lattice) and shape.is_surface:
        points = shape.position(shape.shares(points, elements), elements)
    return Atoms(points, elements, shape.control_volumes(points, elements), masses)


def _reach(mesh: Mesh) -> Array:
    """From each cell's centre, how far a point is just off the domain."""
    if isinstance(shape := mesh.geometry, Lattice):
        return norms(shape.sides) / 2 + _JUST_OFF * shape.sides.max(axis=1)
    corners = shape.points[shape.triangles]
    edges = norms(corners - np.roll(corners, 1, axis=1)).max(axis=1)
    return (0.5 + _JUST_OFF) * edges[central_elements(mesh)]


def _tell_of_strays(name: str, mesh: Mesh, points: Array, share: float) -> None:
    if not len(points):
        return
    lower, upper = map(format_point, mesh.geometry.extent())
    where = f"The first is at {format_point(points[0])}, and the mesh spans {lower} to {upper}."
    if share > 1 - 1e-12:
        raise InputError(
            f"All the points of {name} lie outside the domain. {where} Check their units, and the "
            "order of their coordinates."
        )
    warnings.warn(
        f"{100 * share:.3g}% of the mass of {name} lies over a cell outside the domain, and is "
        f"left out: {len(points):,} of its points. {where}",
        stacklevel=2,
    )
