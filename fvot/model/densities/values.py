"""From the densities that users give to checked arrays of mass 1."""

from __future__ import annotations

from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.io.grids.labelled import from_labelled, is_labelled
from fvot.mesh.core import Mesh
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
    if isinstance(given := opened(given, mesh), DensityFile):
        given = given.on(mesh)
    elif isinstance(given, Points):
        given = atoms_of(given, mesh, name).shared(mesh)
    elif is_labelled(given):
        given = rasters.on_mesh(from_labelled(given, name), mesh, name)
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
    values = np.maximum(values, 0)
    if mesh.kind == "box" and mesh.kept is not None and not callable(given):
        if np.size(given) == mesh.kept.size > len(values) and values.any():
            whole = np.nan_to_num(as_floats(given, name), posinf=0).clip(0).sum()
            rasters.told_of_loss(name, values, 1 - values.sum() / whole)
    return values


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
            f"shares of {names[a]} and {names[b]} are {'; '.join(listed)}. Join the pieces, or "
            f"give each the same share of both masses.{hint}"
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
