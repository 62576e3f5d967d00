"""The coordinates of xarray's arrays, by the CF conventions: which axis each stands for."""

from __future__ import annotations

import re
from typing import Any

from fvot.io.axes import axis_of, is_degrees, is_height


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
    if units := units_of(coordinate).lower():
        return units.startswith("deg")
    return any(is_degrees(str(n)) for n in (coordinate.name, coordinate.attrs.get("standard_name")))


def _axis(coordinate: Any) -> str | None:
    """Its attributes outrank its name."""
    names = [str(coordinate.attrs.get(key, "")) for key in ("axis", "standard_name")]
    names = [re.sub(r"_(angular_)?coordinate$", "", name) for name in names]
    found = axis_by_units(coordinate.attrs.get("units")), *map(axis_of, names)
    return next(filter(None, found), axis_of(str(coordinate.name)))
