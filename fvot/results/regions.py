"""Regions, values and labels on the cells, as a plan's questions are asked in them."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.points.locating import central_elements
from fvot.runtime.arrays import Array, as_floats


def memberships(given: Any, mesh: Mesh, name: str) -> sparse.csr_array:
    """(regions, n) the share that each region has of each cell. One alone is a list of one."""
    if isinstance(given, Mapping):
        given = list(given.values())
    elif callable(given) or _is_shape(given) or not np.iterable(given) or _is_mask(given, mesh):
        given = [given]
    rows = [_membership(region, mesh, f"{name}[{k}]") for k, region in enumerate(given)]
    if not rows:
        raise InputError(f"{name} is empty. Give a list of one or more regions.")
    return sparse.csr_array(sparse.vstack(rows))


def carried(matrix: sparse.csr_array, given: Any, mesh: Mesh, labels: bool) -> Array:
    """Values of the matrix's columns, as each row gets them: by their mean, or the most common."""
    values, totals = _by_cell(given, mesh, "values"), matrix @ np.ones(matrix.shape[1])
    if not labels:
        values, totals = as_floats(values, "values"), np.where(totals > 0, totals, np.nan)
        return ((matrix @ values.reshape(len(values), -1)) / totals[:, None]).reshape(values.shape)
    if values.ndim > 1:
        raise InputError(f"values has shape {values.shape}. Labels are one a cell.")
    try:
        names, numbers = np.unique(values, return_inverse=True)
    except TypeError:
        raise InputError("The labels are of mixed kinds. Use all numbers, or all text.") from None
    count = len(numbers)
    votes = (matrix @ sparse.csr_array((np.ones(count), (np.arange(count), numbers)))).tocoo()
    order, winners = np.lexsort((votes.data, votes.row)), np.full(count, -1)
    winners[votes.row[order]] = votes.col[order]
    kind = names.dtype.kind
    none = {"f": np.nan, "i": -1, "u": -1, "b": False, "O": None}.get(kind, "")
    return np.r_[names, np.array([none], int if kind == "u" else names.dtype)][winners]


def _membership(region: Any, mesh: Mesh, name: str) -> sparse.csr_array:
    if _is_shape(region):
        if mesh.centers.shape[1] != 2:
            raise InputError(f"{name} is a flat shape, and the mesh is not. Give a function of x.")
        if not region.area > 0:
            raise InputError(f"{name} has no area. Widen it, as with .buffer(width).")
        region = sys.modules["shapely"].contains_xy(region, *_off_borders(mesh).T)
    shares = as_floats(_by_cell(region, mesh, name), name)
    if shares.ndim > 1 or not ((0 <= shares) & (shares <= 1)).all():
        raise InputError(
            f"{name} must be true or false in each cell, or a share from 0 to 1. For a map of "
            "labels, give [labels == k for k in np.unique(labels)]."
        )
    return sparse.csr_array(shares[None])


def _by_cell(given: Any, mesh: Mesh, name: str) -> Array:
    """One item or row a control volume, of any type."""
    given = given(mesh.sample_points.T.copy()) if callable(given) else given
    values = as_floats(given, name) if np.ma.is_masked(given) else np.asarray(given)
    count, kept = len(mesh.volumes), mesh.kept
    if kept is not None and values.shape[: kept.ndim] == kept.shape:
        return values[kept]
    if values.shape[:1] == (count,):
        return values
    if kept is not None and values.shape[:1] == (kept.size,):
        return values[kept.ravel()]
    raise InputError(
        f"{name} has shape {values.shape}. Give one value or row for each of the {count} cells, "
        "or a function of x."
    )


def _off_borders(mesh: Mesh) -> Array:
    """The centres, moved a hair into their cells, so that one on a border is in one region only."""
    if isinstance(shape := mesh.geometry, Lattice):
        return mesh.centers + 1e-6 * shape.spacing * (1, 0.618)
    inner = (0.2, 0.33, 0.47) @ shape.points[shape.triangles[central_elements(mesh)]]
    return mesh.centers + 1e-5 * (inner - mesh.centers)


def _is_shape(given: Any) -> bool:
    return isinstance(given, getattr(sys.modules.get("shapely"), "Geometry", ()))


def _is_mask(given: Any, mesh: Mesh) -> bool:
    if not isinstance(given, np.ndarray):
        return len(given) > 0 and all(np.isscalar(item) for item in given)
    whole = mesh.kept is not None and given.shape == mesh.kept.shape
    return given.dtype != object and (given.ndim == 1 or whole)
