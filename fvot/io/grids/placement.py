"""Where a raster lies in a domain's coordinates, and how its values get there.

Densities, speeds, caps, potentials and masks all come this way, so they all land in one place.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io import systems
from fvot.io.grids import spherical, warping
from fvot.io.grids.raster import Raster
from fvot.io.grids.regrid import corners, even_edges, regrid, rolled
from fvot.runtime.arrays import Array, format_point

_STRETCH = 1.1  # Proportions closer than this differ by a cropped margin at most.
_MOST = 2**22  # Cells up to which the straight grid for a turned one is made finer.


class Frame(NamedTuple):
    """A domain's bounding box, its shape if it is a grid, and its coordinate system if known.

    Attributes:
        graticule: For a globe, its meridians and parallels.
    """

    lower: Array
    upper: Array
    shape: tuple[int, ...] | None = None
    system: str | None = None
    graticule: tuple[Array, ...] | None = None

    @classmethod
    def of_globe(cls, edges: tuple[Array, ...], system: str | None) -> Frame:
        """From its meridians and parallels."""
        return cls(*corners(edges), tuple(len(own) - 1 for own in edges), system, edges)

    @property
    def edges(self) -> tuple[Array, ...]:
        """Those of a grid's cells."""
        return self.graticule or even_edges(self.lower, self.upper, self.shape or ())


class Placement(NamedTuple):
    """A straight grid in the domain's coordinates.

    Attributes:
        edges: Of its cells.
        carry: Takes a density on the raster's own grid to this one, and keeps its mass.
        areas: Those of the raster's cells, if this grid may leave some of them out.
        spans: Whether the raster was laid over the domain, and not at coordinates of its own.
    """

    edges: tuple[Array, ...]
    carry: Callable[[Array], Array] = np.asarray
    areas: Array | None = None
    spans: bool = False

    def shares(self, part: Array, edges: tuple[Array, ...]) -> Array:
        """How much of each cell of another grid lies in a part of the raster."""
        found = regrid(self.carry(part.astype(np.float32)), self.edges, edges)
        if self.areas is None:
            return found
        whole = self.carry(np.ones(part.shape))  # A projection scales the areas.
        return found / np.median(whole[whole > 0])


def placed(raster: Raster, frame: Frame, name: str, may_stretch: bool = False) -> Placement:
    """Lay a raster at its own coordinates, or over the whole frame if it has none.

    With `may_stretch`, one that lies wholly off a frame of no known system spans it too.
    """
    if frame.graticule is not None:
        return _on_globe(raster, frame, name)
    if raster.edges is None:
        return _spanning(raster, frame, name)
    source = system_of(raster)
    if source and frame.system and _is_foreign(raster, frame.system):
        return _reprojected(raster, source, frame, name)
    if raster.affine is not None:
        found = _straightened(raster)
    elif raster.degrees and -90 <= (frame.lower[1:2] + frame.upper[1:2]).sum() / 2 <= 90:
        found = _round_the_globe(raster.edges, frame.lower[0], frame.upper[0])
    else:
        found = Placement(raster.edges)
    start, stop = corners(found.edges)
    common = np.minimum(frame.upper, stop) - np.maximum(frame.lower, start)
    places = (
        f"{name} runs from {format_point(start)} to {format_point(stop)}, and the mesh from "
        f"{format_point(frame.lower)} to {format_point(frame.upper)}."
    )
    if raster.by_centres and frame.shape == raster.values.shape:
        # Coordinates that name each cell by a corner, or run from wall to wall, are a little off.
        own = even_edges(frame.lower, frame.upper, raster.values.shape)
        if all(
            abs(a - b).max() <= 0.75 * (b[1] - b[0]) for a, b in zip(raster.edges, own, strict=True)
        ):
            return Placement(own)
        # They are in other units if they have little in common, and do not cover the frame.
        widths = frame.upper - frame.lower
        apart = (2 * common < np.maximum(widths, stop - start)).any() and not frame.system
        if apart and ((common < 0.99 * widths).any() or raster.is_numbered):
            warnings.warn(
                f"{places} It has the box's shape, and is taken cell for cell.", stacklevel=5
            )
            return Placement(own, spans=True)
    if (common > 0).all():
        return found
    if not may_stretch or frame.system:
        raise InputError(f"{places} Use the same coordinates for both, or a grid that has none.")
    warnings.warn(f"{places} As they do not meet, it is stretched over the mesh.", stacklevel=5)
    return _spanning(raster, frame, name)


def system_of(raster: Raster) -> str | None:
    """The one that it names, or that its degrees imply."""
    is_flat = raster.edges is not None and len(raster.edges) > 1
    return raster.system or (systems.DEGREES if raster.degrees else None) if is_flat else None


def footprint(raster: Raster, system: str | None, near: float | None) -> tuple[Array, Array, Array]:
    """The corners of a placed raster in a system, and the widths of its cells there.

    Longitudes are taken within half a turn of `near`.
    """
    assert raster.edges is not None
    lower, upper = corners(raster.edges)
    if raster.affine is not None:
        return _turned_box(raster)
    if system and (source := system_of(raster)) and _is_foreign(raster, system):
        ticks = even_edges(lower[:2], upper[:2], (32, 32))
        points = systems.transformed_grid(ticks, source, system).reshape(-1, 2)
        if len(lower) != 2 or not np.isfinite(points).all():
            raise _two_systems("One raster", source, "another", system)
        lower, upper = points.min(axis=0), points.max(axis=0)
        return lower, upper, np.full(2, np.sqrt((upper - lower).prod() / raster.values.size))
    shift = np.zeros(len(lower))
    if raster.degrees and near is not None:
        shift[0] = 360 * np.round((near - (lower[0] + upper[0]) / 2) / 360)
        if upper[0] - lower[0] > 359:  # A whole globe lies anywhere.
            shift[0] = near - (lower[0] + upper[0]) / 2
    return lower + shift, upper + shift, (upper - lower) / raster.values.shape


def _is_foreign(raster: Raster, system: str) -> bool:
    if raster.system is None:  # Degrees of no datum suit any.
        return not systems.in_degrees(system)
    return not systems.are_same(raster.system, system, *corners((raster.edges or ())[:2]))


def _spanning(raster: Raster, frame: Frame, name: str) -> Placement:
    pixel = (frame.upper - frame.lower) / raster.values.shape
    if pixel.max() > _STRETCH * pixel.min() and frame.shape != raster.values.shape:
        warnings.warn(
            f"{name} has other proportions than the domain, and is stretched by a factor of "
            f"{pixel.max() / pixel.min():.2f} to cover it.",
            stacklevel=6,
        )
    return Placement(even_edges(frame.lower, frame.upper, raster.values.shape), spans=True)


def _on_globe(raster: Raster, frame: Frame, name: str) -> Placement:
    if raster.edges is None and raster.values.ndim == 2:
        is_own = raster.values.shape == frame.shape
        return Placement(frame.edges, spans=True) if is_own else _spanning(raster, frame, name)
    source = raster.system or systems.DEGREES
    own = spherical.on_sphere(raster, name)
    if frame.system and not systems.share_their_poles(source, frame.system):
        raise _two_systems(name, source, "the mesh", frame.system)
    lon, lat = own.edges or ()
    edges = spherical.snapped(lon, frame.edges[0], 360), spherical.snapped(lat, frame.edges[1])
    plain = Raster(own.values, edges, degrees=True)
    found = placed(plain, Frame(frame.lower, frame.upper), name)

    def carry(values: Array) -> Array:
        return found.carry(spherical.on_sphere(raster._replace(values=values), name).values)

    return found._replace(carry=carry)


def _round_the_globe(edges: tuple[Array, ...], west: float, east: float) -> Placement:
    """With longitudes moved by whole turns, to lie as near as they can to those given."""
    own, start = edges[0], (west + east) / 2 - 180
    if own[0] <= west and east <= own[-1] or east - west > 361 or own[-2] - own[0] > 361:
        return Placement(edges)
    turns = np.floor((own[[0, -1]] - start) / 360 + (1e-9, -1e-9))
    if turns[0] == turns[1]:
        return Placement((own - 360 * turns[0], *edges[1:]))
    cuts = np.unique(np.round(np.r_[0, (own - start) % 360, 360], 9)) + start
    return Placement((cuts, *edges[1:]), partial(rolled, old=own, new=cuts))


def _turned_box(raster: Raster) -> tuple[Array, Array, Array]:
    """The corners round a turned grid, and along each axis the step that passes one cell."""
    assert raster.affine is not None
    axes, origin = raster.affine[:, :-1], raster.affine[:, -1]
    sides = axes * raster.values.shape
    lower, upper = origin + sides.clip(None, 0).sum(axis=1), origin + sides.clip(0).sum(axis=1)
    return lower, upper, 1 / np.linalg.norm(np.linalg.inv(axes), axis=0)


def _straightened(raster: Raster) -> Placement:
    """A turned grid, interpolated on a straight one that is finer if there is room."""
    from scipy import ndimage

    assert raster.affine is not None
    lower, upper, spacing = _turned_box(raster)
    count, d = np.prod((upper - lower) / spacing), len(lower)
    limits.check_count(count, 2 * limits.MAX_PIXELS, "Voxels in the box round a turned volume")
    spacing /= np.clip((_MOST / count) ** (1 / d), 1, 4)
    shape = np.ceil((upper - lower) / spacing).astype(int)
    spacing, back = (upper - lower) / shape, np.linalg.inv(raster.affine[:, :-1])
    first = back @ (lower + spacing / 2 - raster.affine[:, -1]) - 0.5
    cell = abs(np.linalg.det(back)) * spacing.prod()  # In the raster's own cells.

    def carry(values: Array) -> Array:
        found = ndimage.affine_transform(
            values, back * spacing, first, tuple(shape), order=1, mode="grid-constant"
        )
        total = cell * found.sum(dtype=float)
        return found * float(values.sum(dtype=float) / total if total else 1)

    return Placement(even_edges(lower, upper, shape.tolist()), carry)


def _reprojected(raster: Raster, source: str, frame: Frame, name: str) -> Placement:
    """The part of a raster that the frame sees, in another system."""
    assert raster.edges is not None and frame.system is not None
    own, target = raster.edges, frame.system
    if len(own) != 2 or systems.in_degrees(target) and not raster.degrees:  # It would lose areas.
        raise _two_systems(name, source, "the mesh", target)
    found = warping.warp(own, raster.degrees, source, frame.lower, frame.upper, target)
    if found is None:
        raise InputError(
            f"{name} is in {systems.title(source)}, and lies wholly off the mesh, which is in "
            f"{systems.title(target)}. Check that both systems are right."
        )
    return Placement(*found, systems.cell_areas(own, source, target))


def _two_systems(first: str, source: str, second: str, target: str) -> InputError:
    return InputError(
        f"{first} is in {systems.title(source)} and {second} in {systems.title(target)}, where it "
        "cannot be laid. Project both to one system in metres, as gdalwarp or crs= does."
    )
