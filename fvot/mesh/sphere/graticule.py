"""The geometry of a globe, whose points are (longitude, latitude) in degrees."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fvot.io.grids.regrid import extended
from fvot.io.grids.spherical import by_area
from fvot.mesh.lattice import Lattice
from fvot.runtime.arrays import Array, norms

EARTH_RADIUS = 6371.0  # Kilometres.
_MOST_ASPECT = 10 / 3  # Nearer a pole, a map would be a narrow strip.


@dataclass(frozen=True, eq=False)
class Graticule(Lattice):
    """A lattice on a sphere. Its grid runs east and north, in whatever order the user's does.

    Within a cell, grid units go with the area.

    Attributes:
        places: (n, 2) the column and the row of each cell.
        meridians, parallels: The edges of the columns and of the rows.
        radius: The sphere's.
        west: The user's longitudes run from here, for one turn.
    """

    places: Array
    meridians: Array
    parallels: Array
    radius: float
    west: float

    @cached_property
    def indices(self) -> Array:
        return self.places

    @property
    def edges(self) -> tuple[Array, ...]:
        return self.meridians, self.parallels

    @property
    def is_whole(self) -> bool:
        """Whether it is all of the sphere, with no wall."""
        return bool(len(self.periodic) and np.ptp(self.parallels) == 180 and self.mask.all())

    @property
    def length_unit(self) -> str | None:
        """That of the radius, if it is the Earth's."""
        ratio = self.radius / EARTH_RADIUS
        return "km" if abs(ratio - 1) < 0.01 else "m" if abs(ratio / 1000 - 1) < 0.01 else None

    @property
    def aspect(self) -> float:
        """On a map, a degree of latitude over one of longitude. A region is true at its middle."""
        middle = np.radians(self.parallels[[0, -1]].mean())
        return 1.0 if len(self.periodic) else min(1 / np.cos(middle), _MOST_ASPECT)

    @cached_property
    def sides(self) -> Array:
        """(n, 2) the cells' mean widths and their heights, as lengths."""
        (widths, belts), (i, j) = map(np.diff, by_area(self.edges)), self.places.T
        heights = np.diff(np.radians(self.parallels))
        return self.radius * np.column_stack([widths[i] * (belts / heights)[j], heights[j]])

    def describe(self) -> str:
        (west, south), (east, north) = self.lower, self.upper
        span = "all round" if len(self.periodic) else f"from {west:.5g}° to {east:.5g}°"
        return (
            f"{self.mask.shape[0]} longitudes {span} × {self.mask.shape[1]} latitudes from "
            f"{south:.5g}° to {north:.5g}°, radius {self.radius:.7g}"
        )

    def vtk_cells(self) -> tuple[Array, Array, Array, Array]:
        points, *cells = super().vtk_cells()
        return self.radius * directions(points[:, :2]), cells[0], cells[1], cells[2]

    def to_units(self, points: Array) -> Array:
        lat = points[:, 1].clip(-90, 90)
        heights = np.sin(np.radians(lat)) + (points[:, 1] - lat)  # Nothing lies beyond a pole.
        pairs = zip((self.unwrapped(points[:, 0]), heights), self._scales, strict=True)
        return np.column_stack([np.interp(x, own, np.arange(len(own)) - 1) for x, own in pairs])

    def from_units(self, places: Array) -> Array:
        lon, heights = (
            np.interp(k, np.arange(len(own)) - 1, own)
            for k, own in zip(places.T, self._scales, strict=True)
        )
        return self.wrapped(np.column_stack([lon, np.degrees(np.arcsin(heights.clip(-1, 1)))]))

    def wrapped(self, points: Array) -> Array:
        """The points, with longitudes as the user counts them."""
        return points - np.floor((points[:, :1] - self.west) / 360) * (360, 0)

    def unwrapped(self, longitudes: Array) -> Array:
        """As the `meridians` count them."""
        return longitudes - 360 * np.floor(
            (longitudes - self.meridians[[0, -1]].mean()) / 360 + 0.5
        )

    def bounds(self, cells: Array) -> Array:
        """(2, n, 2) the south-western corners of some cells, and the north-eastern."""
        i, j = self.places[cells].T
        return np.array(
            [np.column_stack([self.meridians[i + k], self.parallels[j + k]]) for k in (0, 1)]
        )

    def walk(self, points: Array, elements: Array, shifts: Array) -> tuple[Array, Array]:
        """Move points by so many degrees, the shorter way round, and as far as walls allow."""
        goals, elements = self.to_units(points + shifts), elements.copy()
        columns, todo = self.mask.shape[0], np.arange(len(points))

        def left(which: Array) -> Array:
            steps = goals[which] - self.places[elements[which]] - 0.5
            return steps - columns * np.rint(steps[:, :1] / columns) * (len(self.periodic), 0)

        while len(todo):
            steps, own = left(todo), elements[todo]
            signs = (np.sign(steps) * (abs(steps) > 0.5 + 1e-9)).astype(int)
            beyond = np.column_stack([self.neighbour(own, k, signs[:, k]) for k in (0, 1)])
            urges = abs(steps) * ((signs != 0) & (beyond >= 0))
            moving = urges.any(axis=1)
            todo = todo[moving]
            elements[todo] = beyond[moving, urges[moving].argmax(axis=1)]
        within = (left(np.arange(len(points))) + 0.5).clip(1e-6, 1 - 1e-6)
        return self.from_units(self.places[elements] + within), elements

    @cached_property
    def _scales(self) -> tuple[Array, Array]:
        return extended(self.meridians), extended(by_area(self.edges)[1])


def directions(degrees: Array) -> Array:
    """(…, 3) the unit vectors to places. z points north, and x to the prime meridian."""
    lon, lat = np.moveaxis(np.radians(degrees), -1, 0)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def degrees_of(points: Array) -> Array:
    """Undo `directions`, for vectors of any length."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))


def arcs(first: Array, second: Array) -> Array:
    """The angles between vectors of one length, in radians."""
    return 2 * np.arctan2(norms(first - second), norms(first + second))


def tangents(degrees: Array, vectors: Array) -> Array:
    """(n, 3) from their components to the east and the north at some places."""
    east, north = directions(degrees * (1, 0) + (90, 0)), directions(degrees + (0, 90))
    return vectors[:, :1] * east + vectors[:, 1:] * north
