"""xarray's arrays, by the CF conventions: where they lie, and what is missing."""

from __future__ import annotations

import re
import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io import systems
from fvot.io.grids.coordinates import (
    axes_of,
    coordinate_along,
    curved,
    in_degrees,
    lon_lat,
    straightened,
    units_of,
)
from fvot.io.grids.raster import Axis, Raster, as_real, with_packed_zeros
from fvot.runtime.arrays import Array

_CODING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}  # NetCDF's.
_FLOAT_FILL = float(np.float32(9.96921e36))
_METRES = {r"m|met(er|re)s?": 1.0, r"km|kilomet(er|re)s?": 1e3}


def is_labelled(given: Any) -> bool:
    """Whether this is a `Dataset`, or a `DataArray` that names at least one axis of space."""
    if (xarray := sys.modules.get("xarray")) is None:
        return False
    is_array = isinstance(given, xarray.DataArray)
    return bool(axes_of(straightened(given))) if is_array else isinstance(given, xarray.Dataset)


def from_labelled(given: Any, name: str) -> Raster:
    """Of a `DataArray`, or a `Dataset` with one field. Only that can hold the bounds of cells."""
    array = only_field(given, name)
    limits.check_count(array.size, limits.MAX_PIXELS, f"Values of {name}")
    beside = given.variables if hasattr(given, "data_vars") else given.coords
    return laid_out(array, beside, name, decode=True)


def only_field(given: Any, name: str) -> Any:
    """A `DataArray` itself, or the one that a `Dataset` holds; `straightened`."""
    if not hasattr(given, "data_vars"):
        return straightened(given)
    bounds = {_noted(given[key], "bounds") for key in given.coords}
    keys = [key for key, own in given.data_vars.items() if own.ndim and key not in bounds]
    if len(keys) != 1:
        raise InputError(f"{name} has the fields {', '.join(map(str, keys))}. Select one.")
    return straightened(given[keys[0]])


def laid_out(array: Any, beside: Mapping[Any, Any], name: str, decode: bool = False) -> Raster:
    """Axes are found by name or attribute, and their directions by coordinate. NaN is no-data.

    Args:
        array, name: A `DataArray`, and what messages call it.
        beside: The variables that its attributes may name, as bounds or as its grid mapping.
        decode: Whether its values may still be packed, or hold marks for no-data.
    """
    axes = axes_of(array)
    single = [dim for dim in array.dims if array.sizes[dim] == 1 and axes.get(dim, "z") == "z"]
    array = array.squeeze(single)
    dims = sorted(array.dims, key=lambda dim: axes.get(dim, "~"))
    if len(dims) != 1 and [axes.get(dim) for dim in dims] != list("xyz")[: max(len(dims), 1)]:
        raise InputError(
            f"{name} has the dimensions {', '.join(map(str, array.dims)) or 'none'}. Name those of "
            "space x, y and z, or lon and lat, and select one place on each of the others."
        )
    coordinates = [coordinate_along(array, dim) for dim in dims]
    placed = all(own is not None for own in coordinates)
    if not placed and (keys := [key for key in array.coords if array[key].ndim > 1]):
        raise InputError(
            f"{name} {curved(keys)}. Interpolate it to a straight one, or save it as a table "
            "x,y,value."
        )
    values = _decoded(array, name) if decode else as_real(array.values, name)
    values = values.transpose([array.dims.index(dim) for dim in dims])
    units = units_of(array) or None
    if not placed:
        for axis, own in enumerate(coordinates):
            values = values if own is None else values.take(np.argsort(own.values), axis)
        return Raster(values, no_data=True, units=units)

    system = _system(array, beside, name)
    degrees = systems.in_degrees(system) if system else any(map(in_degrees, coordinates))
    scales = [1.0 if degrees or not system else _scale(c, system) for c in coordinates[:2]] + [1.0]
    pairs = list(zip(coordinates, scales, strict=False))
    centres = [own.values.astype(float) * scale for own, scale in pairs]
    bounds = [_bounds(own, beside, scale, name) for own, scale in pairs]
    known = {"no_data": True, "degrees": degrees, "system": system, "units": units}
    raster = Raster.from_centres(values, centres, name, bounds, **known)
    if len(dims) == 2 and not (degrees or system):
        raster = raster._replace(lon_lat=lon_lat(array, coordinates))
    own_axes = zip(coordinates, raster.axes or (), strict=True)
    return raster._replace(axes=tuple(Axis(c.values, a.places, units_of(c)) for c, a in own_axes))


def _noted(variable: Any, key: str) -> Any:
    """An attribute. xarray moves those that it has acted on."""
    return variable.attrs.get(key, variable.encoding.get(key))


def _system(array: Any, beside: Mapping[Any, Any], name: str) -> str | None:
    """By its grid mapping, or as rioxarray and others note it."""
    keys = [*str(_noted(array, "grid_mapping")).split(":")[:1], "spatial_ref", "crs"]
    notes = next((dict(beside[key].attrs) for key in keys if key in beside), {})
    if notes.keys() & {"crs_wkt", "spatial_ref", "grid_mapping_name"}:
        import pyproj

        try:
            return systems.named(pyproj.CRS.from_cf(notes), f"The grid mapping of {name}")
        except (pyproj.exceptions.CRSError, KeyError) as error:
            raise InputError(
                f"The grid mapping of {name} is not understood ({error}). Correct it, or drop it."
            ) from None
    given = array.attrs.get("crs")
    return systems.named(given, f"The crs of {name}") if given else None


def _scale(coordinate: Any, system: str) -> float:
    """From its units to those of the system. A satellite's are the angles of its view."""
    units = units_of(coordinate).lower()
    if units.startswith("rad"):
        return float(systems.crs(system).to_cf().get("perspective_point_height", 1))
    metres = [length for spelling, length in _METRES.items() if re.fullmatch(spelling, units)]
    return metres[0] / systems.unit(system) if metres else 1.0


def _bounds(coordinate: Any, beside: Mapping[Any, Any], scale: float, name: str) -> Array | None:
    if (key := _noted(coordinate, "bounds")) is None:
        return None
    if key in beside and (ends := beside[key]).shape in ((n := coordinate.size, 2), (2, n)):
        return ends.transpose(*coordinate.dims, ...).values * float(scale)
    steps = abs(np.diff(coordinate.values.astype(float)))
    if len(steps) and np.ptp(steps) > 0.05 * steps.max():
        warnings.warn(
            f"{name} lacks the bounds {key} of its uneven cells, so they are taken to meet midway. "
            "Give the file's name, or a Dataset with this field and its bounds.",
            stacklevel=5,
        )
    return None


def _decoded(array: Any, name: str) -> Array:
    """The values as netCDF4 would give them, whether or not xarray has done its part."""
    xarray, attributes = sys.modules["xarray"], dict(array.attrs)
    if (marker := attributes.get("nodata")) is not None:
        attributes.setdefault("_FillValue", marker)
    coding = {key: attributes[key] for key in _CODING if attributes.get(key) is not None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xarray.SerializationWarning)  # of two marks for no-data
        plain = xarray.Dataset({"field": (array.dims, array.values, coding)})
        values = as_real(xarray.decode_cf(plain)["field"].values, name)
    coding = {"dtype": array.dtype} | array.encoding | coding
    scale, offset = float(coding.get("scale_factor", 1)), float(coding.get("add_offset", 0))
    kind = np.dtype(coding["dtype"]).str[1:]
    whole = kind[0] in "iu"
    stored = (
        np.round((values.astype(float) - offset) / scale) if whole else (values - offset) / scale
    )
    missing = values == _FLOAT_FILL
    if "source" in coding and "_FillValue" not in coding and kind in _DEFAULT_FILLS:
        missing |= stored == _DEFAULT_FILLS[kind]
    apart = attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf)
    ends = np.asarray(attributes.get("valid_range", apart))
    if ends.shape == (2,) and ends.dtype.kind in "iuf":
        if ends.dtype.kind == "i" and str(coding.get("_Unsigned")).lower() == "true":
            ends = ends.view(ends.dtype.str.replace("i", "u"))
        is_unpacked = whole and ends.dtype.kind == "f" and "valid_range" in attributes
        seen = values if is_unpacked else stored
        invalid = ((seen < ends[0]) | (seen > ends[1])) & ~missing
        if invalid.any() and "source" not in coding:  # Attributes outlive arithmetic.
            warnings.warn(
                f"{invalid.sum()} values of {name} lie outside its valid range, {ends[0]:g} to "
                f"{ends[1]:g}, and are no-data. If it has been rescaled, drop that attribute.",
                stacklevel=5,
            )
        missing |= invalid
    values[missing] = np.nan
    return with_packed_zeros(values, scale) if whole and offset else values
