"""NetCDF files. netCDF4 masks and unpacks the values, and `labelled` lays them out."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io import hdf
from fvot.io.axes import plain_name
from fvot.io.grids import labelled
from fvot.io.grids.coordinates import axes_of, axis_by_units, other_dimensions, straightened
from fvot.io.grids.raster import Raster, as_real, with_packed_zeros
from fvot.io.selection import Selection, extra

SUFFIXES = (".nc", ".nc4", ".cdf")
MOST_TIMES = 1_000_000
# Attributes that name other variables, which are then no fields.
_LINKS = "coordinates bounds climatology grid_mapping cell_measures formula_terms".split()


def read(selection: Selection) -> Raster:
    """One variable at one time."""
    (raster,) = read_times(selection, every=False)
    return raster


def read_times(selection: Selection, every: bool) -> Iterator[Raster]:
    """One variable at the chosen time. If none is chosen, and `every` is true, at each in turn."""
    with _opened(selection) as (selection, variable, array, beside):
        name = f"{selection.path}:{selection.name}"
        for chosen in _times(array, selection, every):
            part = array.isel(chosen)
            limits.check_count(part.size, limits.MAX_PIXELS, f"Values of {name}")
            limits.check_memory(40 * part.size, f"Reading {name}")
            index = tuple(chosen.get(dim, slice(None)) for dim in variable.dimensions)
            part = part.copy(False, _values(variable, index, name))
            yield labelled.laid_out(part, beside, name)


def time_axis(selection: Selection) -> Any:
    """A variable's times, as dates if they are in a calendar; or None if it leaves no choice."""
    with _opened(selection) as (_, _, array, _):
        others = other_dimensions(array)
        if selection.time is not None or len(others) != 1:
            return None
        limits.check_count(array[others[0]].size, MOST_TIMES, f"Times of {selection.path}")
        return _dates(array[others[0]])


@contextmanager
def _opened(selection: Selection) -> Iterator[tuple[Selection, Any, Any, dict[str, Any]]]:
    """With the variable's name filled in; the variable; and its `_outline`."""
    path = selection.path
    xarray, netcdf = (extra(module, f"Reading {path}") for module in ("xarray", "netCDF4"))
    try:
        _check_whole(path)
        with netcdf.Dataset(path.resolve()) as file:
            fields = _fields(file)
            selection = selection._replace(name=selection.name and selection.name.lstrip("/"))
            if (within := [k for k in fields if k.endswith(f"/{selection.name}")]) and (
                len(within) == 1 and selection.name not in fields
            ):
                selection = selection._replace(name=within[0])
            selection = selection.field(fields)
            variable, name = fields[selection.name or ""], f"{path}:{selection.name}"
            array, beside = _outline(xarray, variable, name)
            yield selection, variable, array, beside
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is not a NetCDF file, or is truncated or damaged ({error}). Export it again."
        ) from None


def _check_whole(path: Path) -> None:
    """The C library reads zeros past the end of a classic file, and HDF5 follows any link."""
    with open(path, "rb") as stream:
        start = stream.read(4)
    if start in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        netcdf_file(path, mmap=True).close()
    elif start[:3] != b"CDF":
        with hdf.opened(path) as file:
            if hdf.leads_elsewhere(file):
                raise InputError(
                    f"{path} keeps data in other files, and fvot opens no such file. Save it "
                    "whole, as nccopy does."
                )


def _variables(group: Any) -> Iterator[tuple[str, Any]]:
    for name, variable in group.variables.items():
        yield f"{group.path}/{name}".lstrip("/"), variable
    for inner in group.groups.values():
        yield from _variables(inner)


def _named(variable: Any, *links: str) -> list[str]:
    return [w.rstrip(":") for link in links for w in str(getattr(variable, link, "")).split()]


def _fields(file: Any) -> dict[str, Any]:
    variables = dict(_variables(file))
    linked = {w.split("/")[-1] for own in variables.values() for w in _named(own, *_LINKS)}
    return {
        key: own
        for key, own in variables.items()
        if own.ndim
        and not key.startswith(f"{hdf.OWN_GROUP}/")
        and np.dtype(own.dtype).kind in "iuf"
        and own.name not in linked.union(own.dimensions)
        and not axis_by_units(getattr(own, "units", None))
    }


def _outline(xarray: Any, variable: Any, name: str) -> tuple[Any, dict[str, Any]]:
    """A `DataArray` with the variable's coordinates and no values, and what they name in turn."""
    root = variable.group()
    near = dict(root.variables)
    while root.parent is not None:  # A group sees the variables of those round it.
        root = root.parent
        near = root.variables | near
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    for dim, size in sizes.items():
        limits.check_count(size, limits.MAX_PIXELS, f"Values of {name} along {dim}")
    limits.check_memory(40 * sum(sizes.values()), f"Reading the coordinates of {name}")
    for link in _named(variable, "coordinates", "grid_mapping"):
        if "/" in link:
            near |= {k.split("/")[-1]: v for k, v in _variables(root) if k == link.lstrip("./")}

    def copy(own: Any, whole: bool) -> Any:
        own.set_auto_mask(False)
        values = np.asarray(own[...]) if whole else np.broadcast_to(0.0, own.shape)
        return xarray.Variable(own.dimensions, values, own.__dict__)

    listed = {link.split("/")[-1] for link in _named(variable, "coordinates")}.union(sizes)
    coordinates = {
        key: copy(own, own.ndim == 1)
        for key, own in near.items()
        if (key in listed or axis_by_units(getattr(own, "units", None)))
        and set(zip(own.dimensions, own.shape, strict=True)) <= sizes.items()
    }
    beside = {key: copy(own, False) for key, own in near.items() if own.size <= 1}
    for key, own in coordinates.items():
        for link in _named(near[key], "bounds"):
            if link in near and own.ndim == 1 and near[link].size == 2 * own.size:
                beside[link] = copy(near[link], True)
    empty = np.broadcast_to(np.float32(0), variable.shape)
    array = xarray.DataArray(empty, coordinates, list(sizes), attrs=variable.__dict__)
    return straightened(array, near), beside


def _times(array: Any, selection: Selection, every: bool) -> list[dict[str, int]]:
    """The chosen places along the one dimension that is not space, if there is a choice."""
    axes, others = axes_of(array), other_dimensions(array)
    if not (axes and (selection.time or others) and len(others) <= 1):
        return [{}]
    timely = [
        dim
        for dim in array.dims
        if plain_name(dim) in ("t", "time") or " since " in str(array[dim].attrs.get("units"))
    ]
    if not (others or timely):
        raise InputError(selection.time_advice([""]))
    times = array[(others or timely)[0]]
    limits.check_count(times.size, MOST_TIMES, f"Times of {selection.path}")
    if every and selection.time is None:
        return [{times.name: k} for k in range(times.size)]
    place = selection.place(times.size)  # A series asks so for each time, and labels are slow.
    return [{times.name: selection.step(_labels(times)) if place is None else place}]


def _dates(times: Any) -> Any:
    from netCDF4 import num2date

    try:
        return num2date(times.values, times.units, times.attrs.get("calendar", "standard"))
    except (ValueError, AttributeError, OverflowError):  # Times in no calendar are still numbers.
        return times.values


def _labels(times: Any) -> list[str]:
    if len(dates := _dates(times)) and hasattr(dates[0], "isoformat"):
        return [date.isoformat(timespec="seconds") for date in dates]
    return [f"{t:.12g}" if times.dtype.kind in "iuf" else str(t) for t in times.values]


def _values(variable: Any, index: tuple[Any, ...], name: str) -> Any:
    variable.set_auto_mask(True)
    found, notes = variable[index], variable.__dict__
    marks = {"_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}
    if variable.dtype.itemsize == 1 and np.ma.is_masked(found) and not marks & notes.keys():
        warnings.warn(
            f"{name} holds NetCDF's default fill, which is taken for no-data. If those bytes are "
            "values, give it another _FillValue.",
            stacklevel=5,
        )
    values = np.ma.filled(as_real(found, name), math.nan)
    packed = variable.dtype.kind in "iu" and "add_offset" in notes
    return with_packed_zeros(values, float(notes.get("scale_factor", 1))) if packed else values
