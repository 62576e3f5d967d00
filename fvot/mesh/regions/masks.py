"""A user's mask, in any form, on the cells of a box or a globe."""

from __future__ import annotations

import os
import warnings
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError, MeshError
from fvot.io import outlines
from fvot.io.grids import read_raster
from fvot.io.grids.labelled import from_labelled, is_labelled
from fvot.io.grids.placement import Frame, placed
from fvot.io.grids.raster import Raster
from fvot.io.grids.regrid import divided
from fvot.io.selection import Selection
from fvot.mesh.regions import cover, doors
from fvot.runtime.arrays import Array, as_floats


def free_cells(
    mask: Any, frame: Frame, centres: Array, places: tuple[Array, ...] | None = None
) -> Array:
    """Whether each cell is free.

    Args:
        mask, frame: The argument of that name, and the grid.
        centres: (…, d) those of the cells, indexed as the user's arrays are.
        places: Along each axis, where those lie in the frame, if they are in another order.
    """
    shape = centres.shape[:-1]
    points = centres.reshape(-1, len(shape))
    if mask is None:
        return np.ones(shape, bool)
    if isinstance(mask, str | os.PathLike):
        mask = read_mask(Selection.parse(mask))
    elif is_labelled(mask):
        mask = from_labelled(mask, "mask")
    if isinstance(mask, Raster):
        return on_grid(mask, frame)[np.ix_(*places) if places else ...]
    if cover.is_shape(mask):
        return cover.holds(mask, points, frame.system, bool(frame.graticule), "mask").reshape(shape)
    values = as_floats(mask(points.T.copy()) if callable(mask) else mask, "mask", MeshError)
    if values.shape not in (shape, (len(points),)):
        axes = "lon, lat" if frame.graticule else "x, y, z"
        raise MeshError(f"mask must have shape {shape}, indexed [{axes}], not {values.shape}.")
    if np.isnan(values).any():
        raise MeshError("mask holds NaN. Give true for the cells to keep and false for the others.")
    return values.reshape(shape) != 0


def check_some(free: Array) -> None:
    """That a cell is left."""
    if not free.any():
        raise MeshError("mask is false everywhere. It must be true for the cells to keep.")


def read_mask(selection: Selection) -> Raster | outlines.Outline:
    """An outline, which is free inside, or a raster, which is free where it is `bright`."""
    if selection.path.suffix.lower() in outlines.SUFFIXES:
        return outlines.read_outline(selection)
    if (raster := read_raster(selection)) is None:
        raise MeshError(
            f"{selection.path} is not a picture, a raster or an outline. Load it, and give the "
            "mask as an array."
        )
    return bright(raster, str(selection.path))


def bright(mask: Raster, name: str) -> Raster:
    """True where a mask has half its largest value, or more."""
    values = np.nan_to_num(mask.values)
    if not values.max() > 0:
        raise InputError(f"The mask {name} is all dark or zero, so all wall. Bright is free.")
    return mask._replace(values=values >= values.max() / 2)


def on_grid(mask: Raster, frame: Frame) -> Array:
    """The free cells: where the mask is neither 0 nor no-data. Thin walls hold."""
    assert frame.shape is not None
    if mask.values.ndim != len(frame.shape):
        raise MeshError(f"mask is {mask.values.ndim}D, but the box is {len(frame.shape)}D.")
    place, free = placed(mask, frame, "mask"), np.nan_to_num(mask.values) != 0
    finest = np.array([np.diff(edges).min() for edges in place.edges])
    finest = np.maximum(finest, [np.median(np.diff(edges)) / 4 for edges in place.edges])
    times = np.ceil((frame.upper - frame.lower) / finest / frame.shape - 1e-6).clip(1)
    limits.check_count((times * frame.shape).prod(), limits.MAX_PIXELS, "Pixels of mask", MeshError)
    edges = tuple(map(divided, frame.edges, times.astype(int).tolist()))
    walls = place.shares(~free, edges)
    covered = walls + (open_ground := place.shares(free, edges))
    if (missed := np.mean(covered < 0.25)) > 0:
        warnings.warn(
            f"mask does not cover {100 * missed:.3g}% of the grid, which is taken for wall.",
            stacklevel=4,
        )
    free = (open_ground > 1.001 * walls) & (covered >= 0.25)
    return coarse_cells(free, frame.shape, f"The shape {free.shape}")


def coarse_cells(free: Array, shape: tuple[int, ...], remedy: str) -> Array:
    """The free cells of a grid of another shape. If a passage must close, `remedy` is named."""
    cells = doors.coarsened(free, shape)
    if cells.any() and doors.has_closed_passage(free, cells):
        warnings.warn(
            f"at a resolution of {max(shape)}, a passage is too narrow, and is closed. "
            f"{remedy} keeps them all.",
            stacklevel=3,
        )
    return cells
