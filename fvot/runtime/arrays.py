"""Array types, and the conversion of users' numbers to them."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fvot.errors import Error, InputError

Array = NDArray[Any]


class FiniteElementFunction(Protocol):
    """A `dolfinx.fem.Function`, which need not be installed."""

    @property
    def function_space(self) -> object: ...


class Geometry(Protocol):
    """One of Shapely's or GeoPandas's."""

    @property
    def __geo_interface__(self) -> object: ...


# Values in space. An `xarray.DataArray` is array-like too.
GridLike: TypeAlias = ArrayLike | Callable[[Array], ArrayLike] | str | os.PathLike[str]
FieldLike: TypeAlias = GridLike | FiniteElementFunction
MaskLike: TypeAlias = GridLike | Geometry


def as_floats(values: Any, name: str, error: type[Error] = InputError) -> Array:
    """Return a float64 copy of `values`, in which masked entries are NaN."""
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype.kind in "biuf" or (array.dtype == object and array.ndim > 0):
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    except RuntimeError as cause:
        if "requires grad" not in str(cause):
            raise
        raise error(
            f"{name} holds a tensor whose gradient would be lost. Detach it, or give it as a "
            "density of fvot.autodiff.cost."
        ) from None
    found = getattr(values, "dtype", type(values).__name__)
    raise error(f"{name} must be a regular array of real numbers, but holds {found}.")


def whole_number(value: Any, name: str, least: int, error: type[Error] = InputError) -> int:
    """Return `value` as an int, if it is a whole number no smaller than `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise error(f"{name} must be a whole number, at least {least}, not {value!r}.")
    return int(value)


def norms(vectors: Array) -> Array:
    """Euclidean lengths along the last axis."""
    return np.sqrt(dots(vectors, vectors))


def units(vectors: Array) -> Array:
    """The same directions with a length of 1; a vector of no length stays 0."""
    return vectors / np.maximum(norms(vectors), np.finfo(float).tiny)[..., None]


def dots(a: Array, b: Array) -> Array:
    """Scalar products along the last axis."""
    return np.einsum("...i,...i->...", a, b)


def in_space(vectors: Array) -> Array:
    """Pad vectors of one or two components with zeros, to three."""
    padded = np.zeros((*vectors.shape[:-1], 3), vectors.dtype)
    padded[..., : vectors.shape[-1]] = vectors
    return padded


def format_point(point: Array) -> str:
    """A position as it appears in messages."""
    return "(" + ", ".join(f"{x:.7g}" for x in point) + ")"
