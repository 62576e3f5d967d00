"""A grid of values, as a density on a mesh."""

from __future__ import annotations

import warnings

import numpy as np

from fvot.errors import InputError
from fvot.io.grids.raster import ROUNDING, Raster
from fvot.mesh.core import Mesh
from fvot.model.densities import resample
from fvot.runtime.arrays import Array, format_point

_NOTABLE_LOSS = 1e-4  # Sampling along a curved wall loses less than this share of the mass.
_STRETCH = 1.1  # Proportions closer than this differ by a cropped margin at most.
_BATCH = 100_000  # Gaps that are located at a time, so that the first bad one ends the search.


def on_mesh(raster: Raster, mesh: Mesh, name: str, may_stretch: bool = False) -> Array:
    """One value a control volume.

    Args:
        raster, mesh, name: The grid, the mesh, and what messages call the grid.
        may_stretch: Whether a raster that lies wholly off the mesh is stretched over it instead.
    """
    values = checked(raster, name)
    if is_list(raster, mesh):
        listed = resample.from_list(np.where(np.isnan(raster.values), np.nan, values), mesh)
        if not raster.no_data and np.isnan(listed).any():
            raise _gap(raster, name, (int(np.isnan(raster.values).argmax()),))
        return np.nan_to_num(listed).astype(float)
    lower, upper = mesh.geometry.extent()
    if not values.ndim == mesh.dimension == len(lower):
        kind = f"{mesh.dimension}D" if mesh.dimension == len(lower) else "a curved surface"
        raise InputError(
            f"{name} is a {values.ndim}D grid of {values.size} values, but the mesh is {kind}. "
            f"Give {resample.accepted_lists(mesh)}, or a table of points."
        )
    edges = _own_edges(raster, mesh, name, may_stretch)
    if edges is None:
        pixel = (upper - lower) / values.shape
        if pixel.max() > _STRETCH * pixel.min() and not has_shape(mesh, values):
            warnings.warn(
                f"{name} has other proportions than the domain, and is stretched by a factor of "
                f"{pixel.max() / pixel.min():.2f} to cover it.",
                stacklevel=4,
            )
        edges = resample.even_edges(lower, upper, values.shape)
    if not raster.no_data:
        _check_gaps(raster, edges, mesh, name)
    return told_of_loss(name, *resample.from_grid(values, edges, mesh))


def is_list(raster: Raster, mesh: Mesh) -> bool:
    """Whether it is one value for each of the mesh's cells or vertices, in their order."""
    unplaced = raster.values.ndim == 1 and (raster.edges is None or mesh.dimension > 1)
    return unplaced and len(raster.values) in resample.list_lengths(mesh)


def checked(raster: Raster, name: str) -> Array:
    """The values with 0 for NaN. They are checked before averaging could hide a negative one."""
    values = np.where(np.isnan(raster.values), 0, raster.values)
    finite = np.isfinite(values)
    if not finite.all() or values.min() < -ROUNDING * values.max():
        index = np.unravel_index(values.argmin() if finite.all() else finite.argmin(), values.shape)
        raise InputError(
            f"{name} holds {values[index]:.6g} at {raster.place(tuple(map(int, index)))}. "
            "A density must be finite and not negative: write 0 where there is no mass."
        )
    return np.maximum(values, 0, out=values)


def told_of_loss(name: str, values: Array, share: float) -> Array:
    """The values, after a warning if a share of the density had no cell to lie in."""
    if share > _NOTABLE_LOSS:
        warnings.warn(
            f"{100 * share:.3g}% of the mass of {name} lies outside the domain or inside a wall, "
            "and is left out.",
            stacklevel=4,
        )
    return values


def has_shape(mesh: Mesh, values: Array) -> bool:
    """Whether the mesh is a box with the shape of a grid."""
    return mesh.kind == "box" and mesh.kept is not None and mesh.kept.shape == values.shape


def _own_edges(
    raster: Raster, mesh: Mesh, name: str, may_stretch: bool
) -> tuple[Array, ...] | None:
    """Where the raster lies on the mesh, or None if it is to span the mesh."""
    if raster.edges is None:
        return None
    lower, upper = mesh.geometry.extent()
    start, stop = np.array([(edges[0], edges[-1]) for edges in raster.edges]).T
    common = np.minimum(upper, stop) - np.maximum(lower, start)
    places = (
        f"{name} runs from {format_point(start)} to {format_point(stop)}, and the mesh from "
        f"{format_point(lower)} to {format_point(upper)}."
    )
    if raster.by_centres and has_shape(mesh, raster.values):
        # Coordinates that name each cell by a corner, or run from wall to wall, are a little off.
        own = resample.even_edges(lower, upper, raster.values.shape)
        if all(
            abs(a - b).max() <= 0.75 * (b[1] - b[0]) for a, b in zip(raster.edges, own, strict=True)
        ):
            return None
        if (2 * common < np.maximum(upper - lower, stop - start)).any():  # They are in other units.
            warnings.warn(
                f"{places} It has the box's shape, and is taken cell for cell.", stacklevel=5
            )
            return None
    if (common > 0).all():
        return raster.edges
    if not may_stretch:
        raise InputError(f"{places} Use the same coordinates for both, or a grid that has none.")
    warnings.warn(f"{places} As they do not meet, it is stretched over the mesh.", stacklevel=5)
    return None


def _check_gaps(raster: Raster, edges: tuple[Array, ...], mesh: Mesh, name: str) -> None:
    """A value may be missing only where the mesh is not."""
    gaps = np.flatnonzero(np.isnan(raster.values))
    for start in range(0, len(gaps), _BATCH):
        index = np.unravel_index(gaps[start : start + _BATCH], raster.values.shape)
        centres = [(e[k] + e[k + 1]) / 2 for e, k in zip(edges, index, strict=True)]
        if (inside := mesh.geometry.locate(np.column_stack(centres)) >= 0).any():
            raise _gap(raster, name, tuple(int(k[inside.argmax()]) for k in index))


def _gap(raster: Raster, name: str, index: tuple[int, ...]) -> InputError:
    found = (
        raster.complaint(index)
        if raster.complaint
        else f"{name} holds nan at {raster.place(index)}"
    )
    return InputError(f"{found}. Only a wall may have no value: write 0 where there is no mass.")
