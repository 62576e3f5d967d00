"""The box that pictures, grids or rasters imply when no mesh is given."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress

import numpy as np
import scipy

from fvot import limits
from fvot.errors import InputError
from fvot.io import systems
from fvot.io.grids.placement import Frame, footprint, placed, system_of
from fvot.io.grids.raster import Raster
from fvot.io.grids.regrid import even_edges
from fvot.mesh import Mesh, box
from fvot.mesh.regions import masks
from fvot.runtime.arrays import Array, whole_number

# Cells along the longer side, by dimension, beyond which a solve takes many minutes.
_DEFAULT_RESOLUTION = {1: 65536, 2: 256, 3: 48}


def grid_domain(
    grids: Sequence[Raster],
    free: Raster | None,
    resolution: int | None,
    walls: bool,
    periodic: Collection[int] = (),
    crs: str | None = None,
) -> Mesh:
    """The box of the mask, or else of the grids.

    Rasters that say where they lie give it their own units. Else its longer side has length 1.

    Args:
        grids: The densities.
        free: The mask, of truth values, if there is one.
        resolution: The cells along the longer side, if the user chose them.
        walls: Whether no-data cells are walls.
        periodic: The axes whose sides are joined.
        crs: The system to project the rasters into, or "auto", if the user chose one.
    """
    main = free or max(grids, key=lambda grid: grid.values.size)
    grids = [grid for grid in grids if grid.values.ndim == main.values.ndim]
    located = [grid for grid in ([free] if free and free.edges else grids) if grid.edges]
    own = main.values.shape
    lower, upper = np.zeros(len(own)), np.array(own) / max(own)
    system = _common_system(located, crs)
    if located:
        lower, upper, finest = _extent(located, system)
        own = own if free and _is_straight(free, system) else finest
    shape = _shape(own, resolution)
    limits.check_count(math.prod(shape), limits.MAX_CELLS, "Cells")
    if max(periodic, default=0) >= len(shape):
        raise InputError(
            f"--periodic names the axis {'xyz'[max(periodic)]}, but the grid is {len(shape)}D."
        )
    joined = [axis in periodic for axis in range(len(shape))]
    frame, wall = Frame(lower, upper, own, system), np.zeros(own, bool)
    if free is not None:
        wall = ~free.values if _is_straight(free, system) else ~masks.on_box(free, frame)
    if walls and any(grid.no_data for grid in grids):
        wall |= _no_data(grids, frame)
    if not wall.any():
        return box(lower, upper, shape, periodic=joined, crs=system)
    cells = masks.coarse_cells(~wall, shape, f"--resolution {max(own)}")
    if not cells.any():
        raise InputError(
            f"At a resolution of {max(shape)}, every cell has a wall in it. Raise --resolution."
        )
    mesh = box(lower, upper, shape, cells, joined, crs=system)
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


def _common_system(located: Sequence[Raster], crs: str | None) -> str | None:
    """The one asked for, or else the first that is not in degrees, or else the first."""
    if not (known := [grid for grid in located if system_of(grid)]):
        if crs is not None:
            raise InputError("--crs needs rasters that name their coordinate system, or a --mesh.")
        return None
    first = min(known, key=lambda grid: grid.degrees)
    if crs is None:
        return first.system
    if crs != "auto":
        return systems.named(crs, "--crs")
    lower, upper, _ = _extent(known, systems.DEGREES)
    return systems.local(np.array([(lower + upper) / 2]))


def _is_straight(grid: Raster, system: str | None) -> bool:
    """Whether its cells are even, and those of a box in this system."""
    even = all(np.ptp(np.diff(e)) < 0.01 * (e[1] - e[0]) for e in grid.edges or ())
    return even and grid.affine is None and (grid.edges is None or grid.system == system)


def _extent(located: Sequence[Raster], system: str | None) -> tuple[Array, Array, tuple[int, ...]]:
    """The corners of the box round all the rasters, and its shape in the finest one's cells."""
    lower, upper, _ = footprint(located[0], system, None)
    boxes = np.array([footprint(grid, system, (lower[0] + upper[0]) / 2) for grid in located])
    lower, upper, spacing = (
        boxes[:, 0].min(axis=0),
        boxes[:, 1].max(axis=0),
        boxes[:, 2].min(axis=0),
    )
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


def _no_data(grids: Sequence[Raster], frame: Frame) -> Array:
    """The cells where one grid has no data, and no other has mass."""
    assert frame.shape is not None
    edges = even_edges(frame.lower, frame.upper, frame.shape)
    gap, mass = np.zeros((2, *frame.shape), bool)
    covers, turned = np.zeros(frame.shape, int), False
    for grid in grids:
        with warnings.catch_warnings(), suppress(InputError):  # Its own reading will say so.
            warnings.simplefilter("ignore")
            place = placed(grid, frame, "A raster")
            cover = place.shares(np.ones(grid.values.shape), edges) if grid.edges else 1.0
            covers += cover > 0.5
            turned |= place.areas is not None or grid.affine is not None
            mass |= place.shares(grid.values > 0, edges) > 0.5
            if grid.no_data:
                gap |= place.shares(np.isnan(grid.values), edges) > np.where(turned, cover, 1) / 2
    if not (turned and covers.max() > 1):
        return gap & ~mass
    # Turned rasters leave the box's corners bare. No way may lead round a wall through those.
    nearest = scipy.ndimage.distance_transform_edt(covers == 0, None, False, True)
    return (gap & ~mass)[tuple(nearest)]
