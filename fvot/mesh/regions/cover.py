"""Which points a Shapely geometry holds: in the plane, or in degrees on a globe."""

from __future__ import annotations

import math
import sys
import warnings
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.io import systems
from fvot.io.outlines import Outline, may_be_degrees
from fvot.runtime.arrays import Array

# Degrees of longitude. A side that spans more than half a turn is in doubt. Up to this much it is
# taken as it is drawn, and beyond that as a step across the meridian where the numbers start again.
_JUMP = 270


def is_shape(given: Any) -> bool:
    """Whether it is a Shapely geometry, or one from a file."""
    return isinstance(given, (Outline, getattr(sys.modules.get("shapely"), "Geometry", ())))


def holds(given: Any, points: Array, system: str | None, on_globe: bool, name: str) -> Array:
    """(n,) whether each point of a mesh in some system lies inside."""
    import shapely

    shape, own = given if isinstance(given, Outline) else (given, None)
    if points.shape[1] != 2:
        raise InputError(f"{name} is a flat shape, and the mesh is not. Give a function of x.")
    if not shape.area > 0 and not (on_globe and len(_polygons(shape))):
        raise InputError(f"{name} has no area. Widen it, as with .buffer(width).")
    if own and system:
        points, on_globe = systems.transformed(points, system, own), systems.in_degrees(own)
    found, order = np.zeros(len(points), bool), np.argsort(points[:, 1])
    y = points[order, 1]
    if on_globe and not may_be_degrees(shape.bounds):
        raise InputError(f"{name} is not in degrees. Give its corners as (longitude, latitude).")
    for polygon in _polygons(shape):
        rim, holes, inside = polygon, [], _in_plane
        if on_globe:
            rim, *holes = (_on_globe(ring, name) for ring in shapely.get_rings(polygon))
            inside = _encloses
        shapely.prepare(rim)
        near = order[slice(*np.searchsorted(y, rim.bounds[1::2]))]
        near = near[inside(rim, points[near])]
        for hole in holes:
            near = near[~inside(hole, points[near])]
        found[near] = True
    return found


def _polygons(shape: Any) -> list[Any]:
    if hasattr(shape, "geoms"):
        return [polygon for part in shape.geoms for polygon in _polygons(part)]
    return [shape] if shape.geom_type == "Polygon" and not shape.is_empty else []


def _on_globe(ring: Any, name: str) -> Any:
    """A ring as a polygon whose longitudes run on without a jump. It may go round a pole."""
    import shapely

    lon, lat = shapely.get_coordinates(ring).T
    steps, drawn = np.diff(lon), shapely.Polygon(ring)
    along_a_pole = (abs(lat[1:]) > 89.999) & (abs(lat[:-1]) > 89.999)
    long = (abs(steps) > 180) & ~along_a_pole
    if not long.any():
        return drawn
    turns = -np.sign(steps) * (long & (abs(steps) > _JUMP))
    whole = abs(steps[long]).min() > 360 - 1e-6
    if whole and drawn.is_valid and drawn.area > 0 and not _is_level(steps, lat, turns):
        return drawn  # A belt.
    if drawn.is_valid and not whole and not turns.sum():
        k, way = abs(steps * long).argmax(), "the short" if turns.any() else "the long"
        warnings.warn(
            f"{name} has a side from longitude {lon[k]:.6g} to {lon[k + 1]:.6g}, which could go "
            f"either way round. It is taken to go {way} way. To be sure, put more corners on it.",
            stacklevel=2,
        )
    lon = lon + 360 * np.r_[0, turns.cumsum()]
    if turns.sum():
        pole = math.copysign(91, np.diff(lon) @ (lat[1:] + lat[:-1]) * turns.sum())
        lon, lat = np.r_[lon, lon[-1], lon[0]], np.r_[lat, pole, pole]
    return shapely.Polygon(np.column_stack([lon, lat]))


def _is_level(steps: Array, lat: Array, turns: Array) -> bool:
    """Whether a ring goes once round with no side along its seam, so that it is no belt."""
    return bool(turns.sum() and not np.diff(lat)[steps == 0].any())


def _in_plane(polygon: Any, points: Array) -> Array:
    import shapely

    return shapely.contains_xy(polygon, *points.T)


def _encloses(polygon: Any, points: Array) -> Array:
    import shapely

    (west, _, east, _), found = polygon.bounds, np.zeros(len(points), bool)
    lon = west + 1e-9 + (points[:, 0] - west) % 360  # A cut along a meridian loses no point.
    for turn in range(math.ceil((east - west) / 360)):
        todo = np.flatnonzero(lon + 360 * turn <= east)
        found[todo] |= shapely.contains_xy(polygon, lon[todo] + 360 * turn, points[todo, 1])
    return found
