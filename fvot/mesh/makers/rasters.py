"""The box or the globe that pictures, grids or rasters imply."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from fvot import limits
from fvot.errors import InputError, MeshError
from fvot.io import systems
from fvot.io.grids import every_time
from fvot.io.grids.labelled import is_labelled
from fvot.io.grids.placement import Frame, footprint, placed, system_of
from fvot.io.grids.raster import Axis, Raster
from fvot.io.grids.regrid import even_edges
from fvot.io.grids.spherical import UNITS, on_sphere
from fvot.io.outlines import Outline
from fvot.mesh.core import Mesh
from fvot.mesh.makers.cartesian import box
from fvot.mesh.regions import masks
from fvot.mesh.sphere import making
from fvot.runtime.arrays import Array, MaskLike, whole_number

# Cells along the longer side, by dimension, beyond which a solve takes many minutes.
_DEFAULT_RESOLUTION = {1: 65536, 2: 256, 3: 48}
_GLOBE_RESOLUTION = 360
_WORLD = np.array([-180.0, -90.0]), np.array([180.0, 90.0])


def from_raster(raster: ArrayLike | str | os.PathLike[str], mask: MaskLike | None = None) -> Mesh:
    """The grid of a file or a `DataArray`, with no-data as walls.

    It is a globe if it has longitudes and latitudes, and a box in its own units if not. Results on
    it come back with those coordinates.

    Args:
        raster: A `DataArray`, or a file's name as `read_density` takes it. If it has several times,
            a wall is where none of them has data.
        mask: Takes more cells away, as in `globe` and `box`.

    Returns:
        A mesh of the kind "globe" or "box".

    >>> import numpy as np, xarray, fvot
    >>> sea = xarray.DataArray([[1, 2, np.nan], [4, 5, 6]], {"lat": [50, 51], "lon": [3, 4, 5]})
    >>> mesh = fvot.mesh.from_raster(sea)
    >>> mesh.kind, len(mesh.volumes)
    ('globe', 5)
    """
    if not (is_labelled(raster) or isinstance(raster, str | os.PathLike)):
        raise MeshError(
            f"from_raster takes a file's name, or a DataArray with axes such as lon and lat, and "
            f"not this {type(raster).__name__}. For a plain array, use box or globe."
        )
    grid = next(times := every_time(raster))
    gaps = np.isnan(grid.values)
    for later in times:
        gaps &= np.isnan(later.values)
    if gaps.all():
        raise MeshError("The raster has no data at all, so it is all wall. Choose another field.")
    grid = grid._replace(values=np.where(gaps, np.float32("nan"), np.float32(1)))
    is_globe = gaps.ndim == 2 and (grid.degrees or isinstance(grid.lon_lat, tuple))
    frame, (grid,) = _globe_frame([grid], None) if is_globe else _box_frame([grid], None, None)
    free = ~_no_data([grid], frame) if grid.no_data else None
    return _mesh(frame, [grid], free, mask)


def grid_domain(
    grids: Sequence[Raster],
    mask: Raster | Outline | None,
    resolution: int | None,
    walls: bool,
    periodic: Collection[int] = (),
    crs: str | None = None,
    globe: bool = False,
) -> Mesh:
    """The box or the globe of the mask, or else of the grids.

    Rasters that say where they lie give a box their own units. Else its longer side has length 1.

    Args:
        grids: The densities.
        mask: A raster of truth values, or an outline.
        resolution: The cells along the longer side, if the user chose them.
        walls: Whether no-data cells are walls.
        periodic: The axes whose sides are joined.
        crs: The system to project the rasters into, or "auto", if the user chose one.
        globe: Whether the coordinates are degrees on one.
    """
    free, outline = (mask, None) if isinstance(mask, Raster) else (None, mask)
    frame, grids = _globe_frame(grids, free) if globe else _box_frame(grids, free, crs)
    own = frame.shape or ()
    shape = _shape(own, resolution, _GLOBE_RESOLUTION if globe else _DEFAULT_RESOLUTION[len(own)])
    limits.check_count(math.prod(shape), limits.MAX_CELLS, "Cells")
    if max(periodic, default=0) >= len(shape):
        raise InputError(
            f"--periodic names the axis {'xyz'[max(periodic)]}, but the grid is {len(shape)}D."
        )
    wall = np.zeros(own, bool)
    if free is not None:
        is_own = _is_straight(free, frame.system) and not globe
        wall = ~free.values if is_own else ~masks.on_grid(free, frame)
    if walls and any(grid.no_data for grid in grids):
        wall |= _no_data(grids, frame)
    cells = masks.coarse_cells(~wall, shape, f"--resolution {max(own)}") if wall.any() else None
    if cells is not None and not cells.any():
        raise InputError(
            f"At a resolution of {max(shape)}, every cell has a wall in it. Raise --resolution."
        )
    joined = [axis in periodic for axis in range(len(shape))]
    return _mesh(_resized(frame, shape), [*grids, *filter(None, [free])], cells, outline, joined)


def _mesh(
    frame: Frame, grids: Sequence[Raster], free: Array | None, mask: Any, periodic: Any = False
) -> Mesh:
    axes = _axes(frame, [grid for grid in grids if grid.axes and not _is_turned(grid, frame)])
    if frame.graticule is not None:
        making.check_size(math.prod(frame.shape or ()))
        return making.globe_mesh(frame, axes, free, mask, making.radius_in(frame.system))
    grid = frame.lower, frame.upper, frame.shape or ()
    if mask is not None:
        inside = box(*grid, mask, crs=frame.system).kept
        free = inside if free is None else inside & free
    return replace(box(*grid, free, periodic, crs=frame.system), axes=axes)


def _box_frame(
    grids: Sequence[Raster], free: Raster | None, crs: str | None
) -> tuple[Frame, list[Raster]]:
    """With the grids that can lie on it."""
    main = free or max(grids, key=lambda grid: grid.values.size)
    grids = [grid for grid in grids if grid.values.ndim == main.values.ndim]
    located = [grid for grid in ([free] if free and free.edges else grids) if grid.edges]
    own = main.values.shape
    lower, upper = np.zeros(len(own)), np.array(own) / max(own)
    system = _common_system(located, crs)
    if located:
        lower, upper, finest = _extent(located, system)
        own = own if free and _is_straight(free, system) else finest
    return Frame(lower, upper, own, system), grids


def _globe_frame(grids: Sequence[Raster], free: Raster | None) -> tuple[Frame, list[Raster]]:
    """The same on a globe. What has no coordinates is a map of the whole world."""
    grids = [on_sphere(grid, "The raster") if grid.edges else grid for grid in grids]
    located = [on_sphere(free, "The mask")] if free and free.edges else grids
    if not (located := [grid for grid in located if grid.edges]):
        shape = max((own.values.shape for own in ([free] if free else grids)), default=(180, 90))
        if len(shape) != 2 or abs(shape[0] - 2 * shape[1]) > 0.1 * shape[0]:
            raise InputError(
                f"The grid of {' × '.join(map(str, shape))} has no coordinates, and is not twice "
                "as wide as high, as a map of the world is. Give it longitudes and latitudes."
            )
        return Frame.of_globe(even_edges(*_WORLD, shape), None), grids
    main = max(located, key=lambda grid: grid.values.size)
    plain = [Raster(grid.values, grid.edges, degrees=True) for grid in (main, *located)]
    lower, upper, shape = _extent(plain, None)
    own, margin = Frame.of_globe(main.edges or (), main.system), (upper - lower) / shape
    if (upper - lower - margin < own.upper - own.lower).all():
        return own, grids
    upper[0] = min(upper[0], lower[0] + 360)
    return Frame.of_globe(even_edges(lower, upper, shape), main.system), grids


def _resized(frame: Frame, shape: tuple[int, ...]) -> Frame:
    if frame.graticule is None or shape == frame.shape:
        return frame._replace(shape=shape)
    edges = (
        np.interp(np.linspace(0, len(own) - 1, count + 1), np.arange(len(own)), own)
        for own, count in zip(frame.graticule, shape, strict=True)
    )
    return Frame.of_globe(tuple(edges), frame.system)


def _axes(frame: Frame, grids: Sequence[Raster]) -> tuple[Axis, ...] | None:
    """Those of a grid that has the frame's cells; or else the frame's centres, in its units."""
    if not grids:
        return None
    for grid in grids:
        if grid.values.shape == frame.shape and all(
            abs(own - edges).max() < 0.01 * np.diff(edges).min()
            for own, edges in zip(grid.edges or (), frame.edges, strict=True)
        ):
            axes = grid.axes or ()
            break
    else:
        units = [axis.units * (frame.system is None) for axis in grids[0].axes or ()]
        axes = tuple(Axis.of_edges(own, unit) for own, unit in zip(frame.edges, units, strict=True))
    if not (grids[0].degrees and len(axes) > 1):
        return axes
    return (*(a._replace(units=unit) for a, unit in zip(axes, UNITS, strict=False)), *axes[2:])


def _is_turned(grid: Raster, frame: Frame) -> bool:
    """Whether its axes are not the frame's."""
    return grid.affine is not None or (grid.system != frame.system and frame.graticule is None)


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


def _shape(own: tuple[int, ...], resolution: int | None, most: int) -> tuple[int, ...]:
    longest = max(own)
    if resolution is not None:
        longest = whole_number(resolution, "--resolution", 1)
    elif longest > most:
        longest = most
        warnings.warn(
            f"the {' × '.join(map(str, own))} grid is averaged down to {longest} cells along its "
            f"longer side. --resolution {max(own)} keeps it whole.",
            stacklevel=3,
        )
    return tuple(max(round(longest * (count / max(own))), 1) for count in own)


def _no_data(grids: Sequence[Raster], frame: Frame) -> Array:
    """The cells where one grid has no data, and no other has mass."""
    assert frame.shape is not None
    edges = frame.edges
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
