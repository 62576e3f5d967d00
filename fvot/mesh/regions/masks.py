"""A mask with coordinates of its own, on the cells of a box."""

from __future__ import annotations

import warnings

import numpy as np

from fvot import limits
from fvot.errors import MeshError
from fvot.io.grids.placement import Frame, placed
from fvot.io.grids.raster import Raster
from fvot.io.grids.regrid import even_edges
from fvot.mesh.regions import doors
from fvot.runtime.arrays import Array


def on_box(mask: Raster, frame: Frame) -> Array:
    """The free cells: where the mask is neither 0 nor no-data. Thin walls hold."""
    assert frame.shape is not None
    if mask.values.ndim != len(frame.shape):
        raise MeshError(f"mask is {mask.values.ndim}D, but the box is {len(frame.shape)}D.")
    place, free = placed(mask, frame, "mask"), np.nan_to_num(mask.values) != 0
    finest = np.array([np.diff(edges).min() for edges in place.edges])
    finest = np.maximum(finest, [np.median(np.diff(edges)) / 4 for edges in place.edges])
    times = np.ceil((frame.upper - frame.lower) / finest / frame.shape - 1e-6).clip(1)
    limits.check_count((times * frame.shape).prod(), limits.MAX_PIXELS, "Pixels of mask", MeshError)
    edges = even_edges(frame.lower, frame.upper, (times * frame.shape).astype(int).tolist())
    walls = place.shares(~free, edges)
    covered = walls + (open_ground := place.shares(free, edges))
    if (missed := np.mean(covered < 0.25)) > 0:
        warnings.warn(
            f"mask does not cover {100 * missed:.3g}% of the box, which is taken for wall.",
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
