"""Arrays with named axes and coordinates: xarray's, and NetCDF files through it."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.axes import axis_of, is_degrees, is_height, plain_name
from fvot.io.grids.raster import Raster, as_real
from fvot.io.selection import Selection, extra
from fvot.runtime.arrays import Array

SUFFIXES = (".nc", ".nc4", ".cdf")


def is_labelled(given: Any) -> bool:
    """Whether this is an `xarray.DataArray` that names at least one axis of space."""
    xarray = sys.modules.get("xarray")
    return xarray is not None and isinstance(given, xarray.DataArray) and bool(_axes(given))


def read_netcdf(selection: Selection) -> Raster:
    """One variable at one time, unpacked, with its fill values as no-data."""
    path = selection.path
    xarray, _ = extra("xarray", path), extra("netCDF4", path)
    try:
        with open(path, "rb") as file:  # The C library reads zeros past the end of a classic file.
            engine = "scipy" if file.read(4) in (b"CDF\x01", b"CDF\x02") else "netcdf4"
        options = {"engine": engine, "decode_coords": "all", "decode_timedelta": False}
        try:
            dataset = xarray.open_dataset(path, **options)
        except ValueError:  # Times in units that no calendar has are still numbers.
            dataset = xarray.open_dataset(path, decode_times=False, **options)
        with dataset:
            variables = {str(key): array for key, array in dataset.data_vars.items() if array.ndim}
            selection = selection.field(variables)
            array, name = variables[selection.name or ""], f"{path}:{selection.name}"
            axes = _axes(array)
            others = [dim for dim in array.dims if dim not in axes and array.sizes[dim] > 1]
            timely = [
                d for d in array.dims if d not in axes and (d in others or _is_time(array[d]))
            ]
            if axes and (selection.time or others) and len(others) <= 1:
                dim = next(iter(others or timely), None)
                step = selection.step([""] if dim is None else _labels(array[dim].values))
                array = array.isel({dim: step})
            limits.check_count(array.size, limits.MAX_PIXELS, f"Values of {name}")
            return from_labelled(array, name)
    except InputError:
        raise
    except (OSError, ValueError, RuntimeError, LookupError, TypeError) as error:
        raise InputError(
            f"{path} is not a NetCDF file, or is truncated or damaged ({error}). Export it again."
        ) from None


def from_labelled(array: Any, name: str) -> Raster:
    """Axes are found by name, and their directions by coordinate. NaN is no-data."""
    axes = _axes(array)
    single = [dim for dim in array.dims if array.sizes[dim] == 1 and axes.get(dim, "z") == "z"]
    array = array.squeeze(single)
    dims = sorted(array.dims, key=lambda dim: axes.get(dim, "~"))
    if len(dims) != 1 and [axes.get(dim) for dim in dims] != list("xyz")[: max(len(dims), 1)]:
        raise InputError(
            f"{name} has the dimensions {', '.join(map(str, array.dims)) or 'none'}. Name those of "
            "space x, y and z, or lon and lat, and select one place on each of the others."
        )
    if curved := [
        c for c in array.coords if array[c].ndim > 1 and not set(dims) <= set(array.coords)
    ]:
        raise InputError(
            f"{name} lies on a curved grid, with the coordinates {', '.join(map(str, curved))}. "
            "Interpolate it to a straight one, or save it as a table x,y,value."
        )
    values = as_real(np.asarray(array.transpose(*dims).values), name)
    centres = [_coordinate(array, dim) for dim in dims]
    if all(ticks is not None for ticks in centres):
        units = " ".join(str(array[dim].attrs.get("units", "")) for dim in dims)
        degrees = "degree" in units or any(is_degrees(str(dim)) for dim in dims)
        return Raster.from_centres(values, centres, name, no_data=True, degrees=degrees)
    for axis, ticks in enumerate(centres):
        values = values if ticks is None else values.take(np.argsort(ticks), axis)
    return Raster(values, no_data=True)


def _axes(array: Any) -> dict[Any, str]:
    """The axis of each dimension that stands for one, by its name or by the CF attributes."""
    found = {}
    for dim in array.dims:
        along = [str(name) for name, c in array.coords.items() if c.dims == (dim,)]
        attributes = [str(array[dim].attrs.get(key, "")) for key in ("axis", "standard_name")]
        names = [
            str(dim),
            *attributes,
            *(along if len({*map(axis_of, along)} - {None}) == 1 else []),
        ]
        if axis := next(filter(None, map(axis_of, names)), "z" if is_height(str(dim)) else None):
            found[dim] = axis
    return found


def _coordinate(array: Any, dim: Any) -> Any:
    along = [
        c
        for name, c in array.coords.items()
        if c.dims == (dim,) and (name == dim or axis_of(str(name)))
    ]
    numeric = [c.values for c in along if c.dtype.kind in "iuf"]
    return numeric[0] if numeric else None


def _is_time(coordinate: Any) -> bool:
    return coordinate.dtype.kind in "MO" or plain_name(str(coordinate.name)) in ("t", "time")


def _labels(times: Array) -> list[str]:
    if times.dtype.kind == "M":
        return np.datetime_as_string(times, unit="s").tolist()
    return [f"{t:.12g}" if times.dtype.kind in "iuf" else str(t).replace(" ", "T") for t in times]
