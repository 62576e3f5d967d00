"""From the densities that users give to checked arrays of mass 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.io.grids.labelled import from_labelled, is_labelled
from fvot.io.grids.spherical import by_area
from fvot.mesh.core import Mesh
from fvot.mesh.sphere.graticule import Graticule
from fvot.model.densities import averages, rasters, resample
from fvot.model.densities.files import DensityFile, opened
from fvot.model.densities.points import Points, atoms_of
from fvot.runtime.arrays import Array, as_floats, format_point

# Masses that differ by less are taken as equal: single-precision data cannot do better.
_MASS_ROUNDING = 1e-6


def cell_values(
    given: Any, mesh: Mesh, name: str, infinite: bool = False, is_speed: bool = False
) -> Array:
    """One number a control volume, from an array, a constant, a function of x, a raster or a file.

    They must be finite, or else +∞ if `infinite` allows it.
    """
    if isinstance(given, Points):
        raise InputError(f"{name} cannot be Points, which are masses. Give a value for each cell.")
    if isinstance(given := opened(given, mesh), DensityFile):
        given = given.as_field(mesh, is_speed)
    elif is_labelled(given):
        given = averages.of_raster(from_labelled(given, name), mesh, name, is_speed)
    values = as_floats(given(mesh.sample_points.T.copy()) if callable(given) else given, name)
    shape, grid = values.shape, None if mesh.kept is None else mesh.kept.shape
    if values.ndim == 0:
        values = np.full(len(mesh.volumes), values)
    listed = values.shape in ((values.size,), (values.size, 1), (1, values.size), grid)
    if not (listed and values.size in resample.list_lengths(mesh)):
        raise InputError(
            f"{name} has shape {shape}, but the mesh has {len(mesh.volumes)} control volumes. Give "
            f"{resample.accepted_lists(mesh)}, or a function of x, which has shape (d, n)."
        )
    values = resample.from_list(values.ravel(), mesh)
    bad = ~(np.isfinite(values) | (infinite & (values > 0)))
    refuse(bad, values, mesh, name, "Replace NaN and infinity with numbers.")
    return values


def speed_values(given: Any, mesh: Mesh, name: str = "speed") -> Array:
    """As `cell_values`, with the mean that keeps the time to cross a cell."""
    return cell_values(given, mesh, name, is_speed=True)


def density_values(given: Any, mesh: Mesh, name: str, empty: bool = False) -> Array:
    """As `cell_values`, for a density: nowhere negative, and of positive mass unless `empty`."""
    given = _laid_on(opened(given, mesh), mesh, name)
    values = cell_values(given, mesh, name)
    single = getattr(given, "dtype", None) == np.float32
    rounding = (1e-6 if single else 1e-12) * values.max()
    remedy = (
        f"Its least value is {values.min():.6g}, and a density cannot be negative: clip it at 0, "
        "or add a constant."
    )
    refuse(values < -rounding, values, mesh, name, remedy)
    if not (empty or values.max() > 0):
        raise InputError(
            f"{name} has zero mass: it is 0 in every cell. If it is narrower than a cell, "
            "widen it or refine the mesh."
        )
    _tell_of_mass_outside(given, mesh, name)
    return np.maximum(values, 0)


def _laid_on(given: Any, mesh: Mesh, name: str) -> Any:
    """A density that has a place of its own, as values of the cells; any other as it is."""
    if isinstance(given, DensityFile):
        return given.on(mesh)
    if isinstance(given, Points):
        return atoms_of(given, mesh, name).shared(mesh)
    if not is_labelled(given):
        return given
    if mesh.part is None or given.sizes and list(given.sizes.values()) == [len(mesh.volumes)]:
        return rasters.on_mesh(from_labelled(given, name), mesh, name)
    return rasters.told_of_lakes(name, _laid_on(given, mesh.part[0], name), mesh)


def _tell_of_mass_outside(given: Any, mesh: Mesh, name: str) -> None:
    """That of a function or an array in the pieces that were dropped, or of an array in walls."""
    whole = mesh if mesh.part is None else mesh.part[0]
    if callable(given):
        if whole is not mesh:
            values = as_floats(given(whole.sample_points.T.copy()), name).ravel()
            if values.size in (1, len(whole.volumes)):
                rasters.told_of_lakes(name, np.broadcast_to(values, whole.volumes.shape), mesh)
        return
    values = np.nan_to_num(as_floats(given, name), posinf=0).ravel().clip(0)
    if values.size == len(mesh.volumes):
        return
    if whole is not mesh and values.size in (1, *resample.list_lengths(whole)):
        own = np.resize(values, len(whole.volumes)) if values.size == 1 else values
        rasters.told_of_lakes(name, resample.from_list(own, whole), mesh)
    if whole.is_gridded and whole.kept is not None and values.size == whole.kept.size:
        masses = values.reshape(whole.kept.shape) * _grid_shares(whole)
        if masses.any():
            rasters.told_of_loss(name, values, masses[~whole.kept].sum() / masses.sum())


def _grid_shares(mesh: Mesh) -> Array | float:
    """The measures of the cells in a user's array, in some unit. A repeated meridian has none."""
    if not isinstance(shape := mesh.geometry, Graticule) or mesh.axes is None:
        return 1.0
    (widths, belts), (columns, rows) = map(np.diff, by_area(shape.edges)), mesh.axes
    return np.outer(widths[columns.places] * columns.distinct, belts[rows.places])


def normalised(
    densities: Array, mesh: Mesh, normalize: bool, names: list[str]
) -> tuple[Array, tuple[float, ...]]:
    """Scale densities to mass 1, with equal shares in each piece; also return their masses."""
    peaks = densities.max(axis=1, keepdims=True)
    densities = densities / peaks  # first, so that no sum overflows
    totals = densities @ mesh.volumes
    masses = totals * peaks[:, 0]
    hint = " With growth= they may differ." if names[0] == "rho0" else ""
    if not normalize and masses.min() < (1 - _MASS_ROUNDING) * masses.max():
        a, b = sorted([masses.argmin(), masses.argmax()])
        raise InputError(
            f"{names[a]} has mass {masses[a]:.9g} and {names[b]} has mass {masses[b]:.9g}. With "
            f"normalize=False they must agree: rescale one, or pass normalize=True.{hint}"
        )
    densities /= totals[:, None]
    piece = mesh.pieces()
    if piece.max() == 0:
        return densities, tuple(masses.tolist())

    shares = np.array([np.bincount(piece, row * mesh.volumes) for row in densities])
    mismatch = np.ptp(shares, axis=0)
    if np.any(mismatch > _MASS_ROUNDING):
        worst = shares[:, mismatch.argmax()]
        a, b = sorted([worst.argmin(), worst.argmax()])
        listed = [
            f"{shares[a, k]:.7g} and {shares[b, k]:.7g} in the piece at "
            + format_point(mesh.centers[np.argmax(piece == k)])
            for k in np.argsort(-mismatch, kind="stable")[:6]
        ]
        raise InputError(
            f"The domain is in {shares.shape[1]} pieces, and no mass can pass between them. The "
            f"shares of {names[a]} and {names[b]} are {'; '.join(listed)}. Keep one of them, "
            "with mesh.largest_piece(), or join the pieces, or give each the same share of both "
            f"masses.{hint}"
        )
    common = np.where(shares.min(axis=0) > 0, shares.mean(axis=0), 0.0)
    factors = common / common.sum() / np.where(shares > 0, shares, 1.0)
    return densities * factors[:, piece], tuple(masses.tolist())


def refuse(bad: Array, values: Array, mesh: Mesh, name: str, remedy: str) -> None:
    """Name the first of the `bad` cells, if there is one."""
    if bad.any():
        cell = bad.argmax()
        raise InputError(
            f"{name} is {values[cell]:.6g} in cell {cell}, at {format_point(mesh.centers[cell])}"
            f" (bad cells: {bad.sum()}). {remedy}"
        )
