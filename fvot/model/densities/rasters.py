"""A grid of values on a mesh."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from fvot.errors import InputError
from fvot.io import systems
from fvot.io.grids.placement import Frame, Placement, placed, system_of
from fvot.io.grids.raster import ROUNDING, Raster
from fvot.mesh.core import Mesh
from fvot.mesh.sphere.graticule import Graticule
from fvot.model.densities import resample
from fvot.runtime.arrays import Array, format_point

# Takes a density to one value a control volume, and gives the share of it that no cell took.
Carrier = Callable[[Array], tuple[Array, float]]

_NOTABLE_LOSS = 1e-4  # Sampling along a curved wall loses less than this share of the mass.
_ROUNDED_LOSS = 1e-12
# The share of the domain in gaps that is worth a warning. A cell counts only if it has no data at
# all, since a coarse one that carries a strait is mostly land.
_NOTABLE_GAP, _WHOLLY = 1e-3, 0.999
_BATCH = 100_000  # Gaps that are located at a time, so that the first bad one ends the search.
# For a mesh of no known system, the name and the system of the first raster that was laid on it.
_first: WeakKeyDictionary[Mesh, tuple[str, str]] = WeakKeyDictionary()


def on_mesh(raster: Raster, mesh: Mesh, name: str, may_stretch: bool = False) -> Array:
    """A density's value in each control volume.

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
    carry = carrier(raster, mesh, name, may_stretch)
    if raster.no_data and raster.edges and mesh.axes and (gaps := np.isnan(raster.values)).any():
        _tell_of_gaps(name, carry(gaps.astype(np.float32))[0] > _WHOLLY, mesh)
    return told_of_loss(name, *carry(values))


def carrier(raster: Raster, mesh: Mesh, name: str, may_stretch: bool = False) -> Carrier:
    """For any values on the raster's grid."""
    (lower, upper), d = mesh.geometry.extent(), raster.values.ndim
    if raster.by_vertex:
        raise InputError(
            f"{name} has values for {raster.values.size} vertices, and is of another surface. Give "
            f"the mesh {resample.accepted_lists(mesh)}."
        )
    if not d == mesh.dimension == len(lower):
        kind = f"{mesh.dimension}D" if mesh.dimension == len(lower) else "a curved surface"
        raise InputError(
            f"{name} is a {d}D grid of {raster.values.size} values, but the mesh is {kind}. "
            f"Give {resample.accepted_lists(mesh)}, or a table of points."
        )
    shape = mesh.kept.shape if mesh.kind == "box" and mesh.kept is not None else None
    frame = Frame(lower, upper, shape, mesh.system)
    if isinstance(mesh.geometry, Graticule):
        frame = Frame.of_globe(mesh.geometry.edges, mesh.system)
    place = placed(raster, frame, name, may_stretch)
    if not (place.spans or frame.graticule):
        _check_system(raster, mesh, name)
    if not raster.no_data:
        _check_gaps(raster, place, mesh, name)

    def carry(values: Array) -> tuple[Array, float]:
        grid = place.carry(values)
        means, lost = resample.from_grid(grid, place.edges, mesh)
        if place.areas is not None and (whole := np.sum(values * place.areas)) > 0:
            lost = 1 - (1 - lost) * grid.mean() * np.prod([*map(np.ptp, place.edges)]) / whole
        return means, lost

    return carry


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


def told_of_lakes(name: str, values: Array, mesh: Mesh) -> Array:
    """From a density on the mesh that a piece was cut from, that piece's part, and a warning."""
    assert mesh.part is not None
    whole, chosen = mesh.part
    masses = np.nan_to_num(values, posinf=0).clip(0) * whole.volumes
    if (dropped := masses[~chosen].sum()) > _ROUNDED_LOSS * masses.sum():
        warnings.warn(
            f"{100 * dropped / masses.sum():.3g}% of the mass of {name} lies off the largest of "
            f"the {whole.pieces().max() + 1} pieces, and is dropped.",
            stacklevel=4,
        )
    return values[chosen]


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
    """Whether the mesh is a box or a globe with the shape of a grid."""
    return mesh.is_gridded and mesh.kept is not None and mesh.kept.shape == values.shape


def _tell_of_gaps(name: str, gaps: Array, mesh: Mesh) -> None:
    """On a globe or a raster's own grid, no-data that is no wall may be cloud, ice or night."""
    if (share := np.average(gaps, weights=mesh.volumes)) > _NOTABLE_GAP:
        warnings.warn(
            f"{name} has no data on {100 * share:.2g}% of the domain, as at "
            f"{format_point(mesh.centers[gaps.argmax()])}, and counts as empty there. If it was "
            "not observed, fill it in, or make it wall with a mask. If it is empty, write 0.",
            stacklevel=5,
        )


def _check_system(raster: Raster, mesh: Mesh, name: str) -> None:
    """Of a raster that lies on the mesh at its own coordinates."""
    if raster.no_data and raster.lon_lat and raster.is_numbered and _is_in_cells(mesh):
        warnings.warn(
            f"the coordinates of {name} only number its cells, so the distance is in cells. For "
            "true lengths, use fvot.mesh.globe or from_raster, with a straight grid of longitudes "
            "and latitudes.",
            stacklevel=1,
        )
    if (system := system_of(raster)) is None:
        return
    lower, upper = mesh.geometry.extent()
    if mesh.system is None and raster.system:
        other, first = _first.setdefault(mesh, (name, system))
        if not systems.are_same(first, system, lower[:2], upper[:2]):
            raise InputError(
                f"{other} is in {systems.title(first)} and {name} in {systems.title(system)}, and "
                "the mesh names no system. Make it with crs=, and they are projected into that."
            )
    if raster.degrees and (mesh.system is None or systems.in_degrees(mesh.system)):
        warnings.warn(
            "the coordinates are degrees of longitude and latitude, and so is the distance. A "
            "degree is not as long east as north: for true lengths, "
            "use fvot.mesh.globe or from_raster, or a mesh in metres, with crs=.",
            stacklevel=1,
        )


def _is_in_cells(mesh: Mesh) -> bool:
    """Whether it has a raster's own coordinates, and those have no unit."""
    return mesh.axes is not None and not any(axis.units for axis in mesh.axes)


def _check_gaps(raster: Raster, place: Placement, mesh: Mesh, name: str) -> None:
    """A value may be missing only where the mesh is not."""
    edges = place.edges
    if place.areas is not None or raster.values.shape != tuple(len(e) - 1 for e in edges):
        return  # Its cells have been moved, and a gap is empty.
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
