"""The coordinates of xarray's arrays, by the CF conventions: which axis each stands for."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fvot.io.axes import axis_of, is_degrees, is_height
from fvot.runtime.arrays import Array

_STRAIGHT = 0.01  # Of a cell. Lines of a grid that differ by less are one, rounded.


def axes_of(array: Any) -> dict[Any, str]:
    """The axis of each dimension that stands for one."""
    found = {}
    for dim in array.dims:
        along = {_axis(own) for own in array.coords.values() if own.dims == (dim,)} - {None}
        axis = _axis(array[dim]) or (along.pop() if len(along) == 1 else None)
        if axis or is_height(str(dim)) or "positive" in array[dim].attrs:
            found[dim] = axis or "z"
    return found


def other_dimensions(array: Any) -> list[Any]:
    """Those that are not space and leave a choice, such as time."""
    axes = axes_of(array)
    return [dim for dim in array.dims if dim not in axes and array.sizes[dim] > 1]


def coordinate_along(array: Any, dim: Any) -> Any:
    """One that is known for an axis, or else the dimension's own."""
    along = [c for c in array.coords.values() if c.dims == (dim,) and c.dtype.kind in "iuf"]
    along = [own for own in along if own.name == dim or _axis(own)]
    return min(along, key=lambda own: (not _axis(own), own.name != dim), default=None)


def axis_by_units(units: Any) -> str | None:
    """For degrees to the east or the north, in any of CF's spellings."""
    match = re.fullmatch(r"deg(?:rees?)?[_ ]?(?:(e|east)|n|north)", str(units).strip().lower())
    return match and ("x" if match[1] else "y")


def units_of(variable: Any) -> str:
    """As its attribute spells them, or ""."""
    return str(variable.attrs.get("units", "")).strip()


def in_degrees(coordinate: Any) -> bool:
    """By its units, or if it has none by its name."""
    units = units_of(coordinate).lower()
    return bool(re.search("deg|°", units)) if units else _is_named_for_the_earth(coordinate)


def straightened(array: Any, stored: Mapping[Any, Any] | None = None) -> Any:
    """With lists for longitudes and latitudes that are given cell by cell, but run straight.

    Args:
        array: A `DataArray`.
        stored: Where the values of its coordinates are read from, if it does not hold them.
    """
    lists = {}
    for key, own in array.coords.items():
        if own.ndim > 1 and own.size and _is_angle(own):
            notes = {name: note for name, note in own.attrs.items() if name != "bounds"}
            for axis, dim in enumerate(own.dims):
                if (line := _line(stored[key] if stored else own.variable, axis)) is not None:
                    lists[key] = dim, line, notes
    return array.assign_coords(lists) if lists else array


def lon_lat(array: Any, own: Sequence[Any]) -> tuple[Array, ...] | str | None:
    """`Raster.lon_lat`, for an array whose `own` x and y are not known to be degrees."""
    angles = {_axis(c): c for c in array.coords.values() if c.ndim and _is_angle(c)}
    if len(angles) == 2:
        pairs = list(zip((angles["x"], angles["y"]), own, strict=True))
        if any(angle.dims != plain.dims for angle, plain in pairs):
            return curved([angle.name for angle, _ in pairs])
        return tuple(_degrees(angle)[np.argsort(plain.values)] for angle, plain in pairs)
    if units := next(filter(None, map(units_of, own)), None):
        return f"has its coordinates in {units!r}"
    is_projected = any("projection" in str(c.attrs.get("standard_name")) for c in own)
    return "has the coordinates of a projection" if is_projected else None


def curved(names: Sequence[Any]) -> str:
    """What messages say of a grid with these coordinates."""
    return f"lies on a curved grid, with the coordinates {', '.join(map(str, names))}"


def _line(values: Any, axis: int) -> Array | None:
    """The values along an axis, if they are the same on both rims of the grid and in its middle."""
    lines = []
    for place in (0, 0.5, 1):
        index: list[Any] = [int(place * (size - 1)) for size in values.shape]
        index[axis] = slice(None)
        lines.append(np.asarray(values[tuple(index)]))
    steps = abs(np.diff(lines[0]))
    return (
        lines[0] if len(steps) and np.ptp(lines, axis=0).max() < _STRAIGHT * steps.min() else None
    )


def _is_angle(coordinate: Any) -> bool:
    """Whether it is a longitude or a latitude, in degrees or in radians."""
    if _axis(coordinate) not in ("x", "y") or coordinate.dtype.kind not in "iuf":
        return False
    is_radians = units_of(coordinate).lower().startswith("rad")
    return _is_named_for_the_earth(coordinate) if is_radians else in_degrees(coordinate)


def _degrees(angle: Any) -> Array:
    return angle.values if in_degrees(angle) else np.degrees(angle.values)


def _is_named_for_the_earth(coordinate: Any) -> bool:
    return any(is_degrees(str(n)) for n in (coordinate.name, coordinate.attrs.get("standard_name")))


def _axis(coordinate: Any) -> str | None:
    """Its attributes outrank its name."""
    names = [str(coordinate.attrs.get(key, "")) for key in ("axis", "standard_name")]
    names = [re.sub(r"_(angular_)?coordinate$", "", name) for name in names]
    found = axis_by_units(coordinate.attrs.get("units")), *map(axis_of, names)
    return next(filter(None, found), axis_of(str(coordinate.name)))
