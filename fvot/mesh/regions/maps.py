"""An outline in another coordinate system."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from fvot.errors import MeshError
from fvot.io import systems
from fvot.io.outlines import may_be_degrees
from fvot.runtime.arrays import Array, norms

_BEND, _MOST_PIECES = 1e-4, 100  # A side that bends by less, of the whole extent, stays straight.
_LINES = [(0, 1, 2), (6, 7, 8), (0, 3, 6), (2, 5, 8), (0, 4, 8), (2, 4, 6)]  # In a grid of 3 × 3.
_BEYOND = 10.0  # Degrees outside a system's area of use within which it is still used.


def projected(shape: Any, source: str | None, crs: Any, name: str) -> tuple[Any, str | None]:
    """A Shapely geometry in the system that the user's `crs` asks for, and that system.

    An outline whose own system is not known is in degrees if it can be, and else in that one.
    """
    import shapely

    if crs is None:
        if source and systems.in_degrees(source):
            warnings.warn(
                f"{name} seems to be in degrees of longitude and latitude, and distances will be "
                'too. A degree is not as long east as north: pass crs="auto" for metres.',
                stacklevel=4,
            )
        return shape, source
    if not len(corners := shapely.get_coordinates(shape)):
        return shape, None
    target = (
        None if isinstance(crs, str) and crs == "auto" else systems.named(crs, "crs", MeshError)
    )
    source = source or _implied(corners, target, name)
    if target is None:
        degrees = systems.transformed(corners, source, systems.DEGREES)
        target = systems.local(_finite(degrees, name, source, systems.DEGREES))
    if systems.are_same(source, target, corners.min(axis=0), corners.max(axis=0)):
        return shape, target
    if systems.in_degrees(source):
        shape = _unwrapped(shape)
    lower, upper = np.reshape(shape.bounds, (2, 2))
    step = (upper - lower).max() / _pieces(lower, upper, source, target)

    def moved(points: Array) -> Array:
        return _finite(systems.transformed(points, source, target), name, source, target)

    return shapely.transform(shapely.segmentize(shapely.force_2d(shape), step), moved), target


def _pieces(lower: Array, upper: Array, source: str, target: str) -> float:
    """How many a line across a box needs, since what is straight in one system bends in another."""
    found = systems.transformed_grid(np.linspace(lower, upper, 3).T, source, target).reshape(-1, 2)
    if not np.isfinite(found).all():
        return _MOST_PIECES
    first, middle, last = found[np.transpose(_LINES)]
    sag = norms((first + last) / 2 - middle).max() / np.ptp(found, axis=0).max()
    return float(np.clip(np.sqrt(sag / _BEND), 0.5, _MOST_PIECES))


def _implied(corners: Array, target: str | None, name: str) -> str:
    if not may_be_degrees([*corners.min(axis=0), *corners.max(axis=0)]):
        if target is None:
            raise MeshError(
                f'{name} names no coordinate system, and is not in degrees, so crs="auto" cannot '
                "project it. Give crs as the system that it is in."
            )
        return target
    if target and systems.in_degrees(target):
        return target
    if target and (area := systems.crs(target).area_of_use):
        lon, lat = corners.T
        east = (lon - area.west + _BEYOND) % 360 <= (
            (area.east - area.west) % 360 or 360
        ) + 2 * _BEYOND
        if not (east & (area.south - _BEYOND <= lat) & (lat <= area.north + _BEYOND)).any():
            raise MeshError(
                f"{name} names no coordinate system. As longitudes and latitudes, its corners lie "
                f"far from where {systems.title(target)} is used. Check that longitude comes first."
            )
    return systems.DEGREES


def _unwrapped(shape: Any) -> Any:
    """An outline that spans the antimeridian, cut in two there or not, on one side of it."""
    import shapely

    lon = np.unique(shapely.get_coordinates(shape)[:, 0])
    gaps = np.diff(lon)
    if lon[-1] - lon[0] > 360 or gaps.max() <= 180 or lon[-1] - lon[0] == 360 == gaps.max():
        return shape
    cut = lon[gaps.argmax()]
    return shapely.transform(shape, lambda points: points + (points[:, :1] <= cut) * (360, 0))


def _finite(points: Array, name: str, source: str, target: str) -> Array:
    if not np.isfinite(points).all():
        raise MeshError(
            f"{name} is in {systems.title(source)}, and not all of it has a place in "
            f"{systems.title(target)}. Choose another crs."
        )
    return points
