"""Coordinate systems, through pyproj. They are passed round as WKT, which needs no library."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from fvot.errors import Error, InputError
from fvot.runtime.arrays import Array

if TYPE_CHECKING:
    import pyproj

DEGREES = "OGC:CRS84"  # Taken for longitudes and latitudes that name no datum.
WGS84 = "EPSG:4326"  # The same, under the name that files give it.
_EARTH_RADIUS = 6_371_007.0  # Metres, of the sphere that has the area of WGS 84.
_SAME = 1e-3  # Two systems are one if no point moves by this share of the region's extent.


class System(Protocol):
    """A `CRS` of pyproj or of rasterio."""

    def to_wkt(self) -> str: ...


SystemLike: TypeAlias = System | str | int


def named(given: Any, what: str, error: type[Error] = InputError) -> str:
    """The flat part of a system, from anything that pyproj takes for one."""
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(given).to_2d()
    except pyproj.exceptions.CRSError as cause:
        raise error(
            f"{what} is not a known coordinate system ({str(cause)[:160]}). Name one such as "
            '"EPSG:32633".'
        ) from None
    if system.is_bound and "PARAMETERFILE" in system.to_wkt() and system.source_crs:
        system = system.source_crs  # Its shift of datum would have PROJ open that file.
    return system.to_wkt()


@lru_cache(maxsize=32)
def crs(system: str) -> pyproj.CRS:
    """As pyproj's object."""
    import pyproj

    return pyproj.CRS(system)


def title(system: str) -> str:
    """For a message."""
    own = crs(system)
    return f"{own.name} ({':'.join(code)})" if (code := own.to_authority()) else own.name


def in_degrees(system: str) -> bool:
    """Whether the coordinates are longitudes and latitudes."""
    return crs(system).is_geographic


def unit(system: str) -> float:
    """Of a projected system's coordinates, in metres."""
    return crs(system).axis_info[0].unit_conversion_factor


def unit_name(system: str) -> str:
    """The same as the CF conventions write it."""
    return "m" if unit(system) == 1 else crs(system).axis_info[0].unit_name.replace(" ", "_")


def local(degrees: Array) -> str:
    """A system in metres that keeps lengths and directions from the middle of some places."""
    lon, lat = np.radians(degrees.T)
    points = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = points.min(axis=1) + points.max(axis=1)
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return named(f"+proj=aeqd +lon_0={lon:.4f} +lat_0={lat:.4f} +datum=WGS84 +units=m", "crs")


def transformed(points: Array, source: str, target: str) -> Array:
    """(n, 2) with east first. They are infinite where a system has no place for them."""
    if (transformer := _transformer(source, target)) is None:
        return np.full(points.shape, np.inf)
    # pyproj would take an array of one number for that number, which NumPy warns of.
    return np.column_stack(transformer.transform(*(points.T if len(points) > 1 else points[0])))


def transformed_grid(ticks: Iterable[Array], source: str, target: str) -> Array:
    """(x, y, 2) the same for the points of a grid."""
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    return transformed(points.reshape(-1, 2), source, target).reshape(points.shape)


def are_same(first: str, second: str, lower: Array, upper: Array) -> bool:
    """Whether two systems agree over a box. Each has many spellings, so names cannot tell."""
    if first == second or in_degrees(first) and crs(first).equals(second, ignore_axis_order=True):
        return True
    if _transformer(first, second) is None:  # Such as a building site's own axes.
        return crs(first).equals(second)
    corners = np.array([lower, upper, (lower[0], upper[1]), (upper[0], lower[1])], float)
    if both_degrees := in_degrees(first) and in_degrees(second):
        corners[:, 1] = corners[:, 1].clip(-89, 89)
    moved = transformed(corners, first, second) - corners
    if both_degrees and np.isfinite(moved).all():
        moved = (moved + 180) % 360 - 180
    return bool(abs(moved).max() <= _SAME * (upper - lower).min())


def share_their_poles(first: str, second: str) -> bool:
    """Whether two systems in degrees differ by a datum at most, and so by less than any cell."""
    if {first, second} <= {DEGREES, WGS84}:
        return True
    plain = all(
        not own.is_derived and own.prime_meridian.longitude == 0
        for own in map(crs, (first, second))
    )
    return plain or crs(first).equals(second, ignore_axis_order=True)


def cell_areas(edges: tuple[Array, ...], source: str, target: str) -> Array:
    """Those of a grid's cells, in the target's units. Degrees become true areas on a projection."""
    widths, heights = map(np.diff, edges)
    if in_degrees(target):
        return np.outer(widths, heights)
    if not in_degrees(source):
        return np.outer(widths, heights) * (unit(source) / unit(target)) ** 2
    belts = np.diff(np.sin(np.radians(edges[1].clip(-90, 90))))
    return np.outer(np.radians(widths), belts) * (_EARTH_RADIUS / unit(target)) ** 2


@lru_cache(maxsize=32)
def _transformer(source: str, target: str) -> pyproj.Transformer | None:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(crs(source), crs(target), always_xy=True)
    except pyproj.exceptions.ProjError:
        return None
