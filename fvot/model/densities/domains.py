"""The box that pictures, grids or rasters imply when no mesh is given."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Sequence

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.grids.raster import Raster
from fvot.mesh import Mesh, box
from fvot.model.densities import doors
from fvot.model.densities.resample import even_edges, regrid
from fvot.runtime.arrays import Array, whole_number

# Cells along the longer side, by dimension, beyond which a solve takes many minutes.
_DEFAULT_RESOLUTION = {1: 65536, 2: 256, 3: 48}


def grid_domain(
    grids: Sequence[Raster],
    free: Raster | None,
    resolution: int | None,
    walls: bool,
    periodic: Collection[int] = (),
) -> Mesh:
    """The box of the mask, or else of the grids.

    Rasters that say where they lie give it their own units. Else its longer side has length 1.

    Args:
        grids: The densities.
        free: The mask, of truth values, if there is one.
        resolution: The cells along the longer side, if the user chose them.
        walls: Whether no-data cells are walls.
        periodic: The axes whose sides are joined.
    """
    main = free or max(grids, key=lambda grid: grid.values.size)
    grids = [grid for grid in grids if grid.values.ndim == main.values.ndim]
    placed = [grid for grid in ([free] if free and free.edges else grids) if grid.edges]
    own = main.values.shape
    lower, upper = np.zeros(len(own)), np.array(own) / max(own)
    if placed:
        lower, upper, finest = _extent(placed)
        own = own if free else finest
    if any(grid.degrees for grid in placed):
        warnings.warn(
            "the coordinates are degrees of longitude and latitude, and so is the distance. "
            "Project the rasters to metres for true lengths.",
            stacklevel=2,
        )
    shape = _shape(own, resolution)
    limits.check_count(math.prod(shape), limits.MAX_CELLS, "Cells")
    if max(periodic, default=0) >= len(shape):
        raise InputError(
            f"--periodic names the axis {'xyz'[max(periodic)]}, but the grid is {len(shape)}D."
        )
    joined = [axis in periodic for axis in range(len(shape))]
    wall = np.zeros(own, bool) if free is None else ~free.values
    if walls and any(grid.no_data for grid in grids):
        wall |= _no_data(grids, even_edges(lower, upper, own))
    if not wall.any():
        return box(lower, upper, shape, periodic=joined)
    cells = doors.coarsened(~wall, shape)
    if not cells.any():
        raise InputError(
            f"At a resolution of {max(shape)}, every cell has a wall in it. Raise --resolution."
        )
    if doors.has_closed_passage(~wall, cells):
        warnings.warn(
            f"at a resolution of {max(shape)}, a passage is too narrow, and is closed. "
            f"--resolution {max(own)} keeps them all.",
            stacklevel=2,
        )
    mesh = box(lower, upper, shape, cells, joined)
    if free is None and (pieces := mesh.pieces().max() + 1) > 1:
        warnings.warn(
            f"no-data cells are walls, and cut the domain into {pieces} pieces. If they are open "
            'ground, pass layout="grid".',
            stacklevel=2,
        )
    return mesh


def free_cells(mask: Raster, name: str) -> Raster:
    """True where a mask is bright."""
    values = np.nan_to_num(mask.values)
    if not values.max() > 0:
        raise InputError(f"The mask {name} is all dark or zero, so all wall. Bright is free.")
    return mask._replace(values=values >= values.max() / 2)


def _extent(placed: Sequence[Raster]) -> tuple[Array, Array, tuple[int, ...]]:
    """The corners of the box round all the rasters, and its shape in the finest one's cells."""
    ends = np.array([[(e[0], e[-1]) for e in grid.edges or ()] for grid in placed])
    spacing = (np.diff(ends)[..., 0] / [grid.values.shape for grid in placed]).min(axis=0)
    lower, upper = ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)
    counts = np.round((upper - lower) / spacing)
    limits.check_count(counts.prod(), limits.MAX_PIXELS, "Pixels in the box round both rasters")
    return lower, upper, tuple(map(int, counts))


def _shape(own: tuple[int, ...], resolution: int | None) -> tuple[int, ...]:
    longest = max(own)
    if resolution is not None:
        longest = whole_number(resolution, "--resolution", 1)
    elif longest > _DEFAULT_RESOLUTION[len(own)]:
        longest = _DEFAULT_RESOLUTION[len(own)]
        warnings.warn(
            f"the {' × '.join(map(str, own))} grid is averaged down to {longest} cells along its "
            f"longer side. --resolution {max(own)} keeps it whole.",
            stacklevel=3,
        )
    return tuple(max(round(longest * (count / max(own))), 1) for count in own)


def _no_data(grids: Sequence[Raster], edges: tuple[Array, ...]) -> Array:
    """The cells where one grid has no data, and no other has mass."""
    lower, upper = np.array([(e[0], e[-1]) for e in edges]).T
    gap, mass = np.zeros((2, *(len(e) - 1 for e in edges)), bool)
    for grid in grids:
        own = grid.edges or even_edges(lower, upper, grid.values.shape)
        mass |= regrid((grid.values > 0).astype(np.float32), own, edges) > 0.5
        if grid.no_data:
            gap |= regrid(np.isnan(grid.values).astype(np.float32), own, edges) > 0.5
    return gap & ~mass
