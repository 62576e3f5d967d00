"""Regions, values and labels on the cells, as a plan's questions are asked in them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fvot.errors import InputError
from fvot.io import systems
from fvot.io.grids.coordinates import other_dimensions
from fvot.io.grids.labelled import from_labelled, is_labelled
from fvot.io.grids.placement import system_of
from fvot.io.grids.raster import Raster
from fvot.io.grids.spherical import on_sphere
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.points.locating import central_elements
from fvot.mesh.regions import cover
from fvot.runtime.arrays import Array, Geometry, as_floats

CellValues: TypeAlias = ArrayLike | Callable[[Array], ArrayLike]
Region: TypeAlias = CellValues | Geometry
Regions: TypeAlias = Region | Iterable[Region] | Mapping[str, Region]


def memberships(given: Any, mesh: Mesh, name: str) -> sparse.csr_array:
    """(regions, n) the share that each region has of each cell. One alone is a list of one."""
    if isinstance(given, Mapping):
        given = list(given.values())
    elif (
        callable(given) or cover.is_shape(given) or not np.iterable(given) or _is_mask(given, mesh)
    ):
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
    if cover.is_shape(region):
        region = cover.holds(region, _off_borders(mesh), mesh.system, mesh.kind == "globe", name)
    shares = as_floats(_by_cell(region, mesh, name), name)
    shares = np.nan_to_num(shares) if is_labelled(region) else shares
    if shares.ndim > 1 or not ((0 <= shares) & (shares <= 1)).all():
        raise InputError(
            f"{name} must be true or false in each cell, or a share from 0 to 1. For a map of "
            "labels, give [labels == k for k in np.unique(labels)]."
        )
    return sparse.csr_array(shares[None])


def _by_cell(given: Any, mesh: Mesh, name: str) -> Array:
    """One item or row a control volume, of any type."""
    given = given(mesh.sample_points.T.copy()) if callable(given) else given
    if is_labelled(given) and len(given.sizes) > 1:  # Its axes may be in any order.
        if (raster := from_labelled(given, name)).edges is not None:
            return _at_centres(raster, mesh, name)
        given = raster.values
    values = as_floats(given, name) if np.ma.is_masked(given) else np.asarray(given)
    count, kept = len(mesh.volumes), mesh.kept
    if kept is not None and values.shape[: kept.ndim] == kept.shape:
        return values[kept]
    if values.shape[:1] == (count,):
        return values
    if kept is not None and values.shape[:1] == (kept.size,):
        return values[kept.ravel()]
    if mesh.part is not None and values.shape[:1] == mesh.part[1].shape:
        return values[mesh.part[1]]
    raise InputError(
        f"{name} has shape {values.shape}. Give one value or row for each of the {count} cells, "
        "or a function of x."
    )


def _at_centres(raster: Raster, mesh: Mesh, name: str) -> Array:
    """A raster's own values and not their means, since they may be labels."""
    if raster.edges is None or len(raster.edges) != mesh.centers.shape[1]:
        raise InputError(f"{name} has other axes than the mesh. Give one value for each cell.")
    points, own = _off_borders(mesh), mesh.system
    if mesh.kind == "globe":
        raster, own = raster if raster.system else on_sphere(raster, name), own or systems.DEGREES
    target = raster.system if mesh.in_degrees else system_of(raster)  # Plain degrees suit any.
    if own and target and mesh.dimension == 2:
        points = systems.transformed(points, own, target)
    edges = raster.edges or ()
    if raster.degrees:
        points[:, 0] = edges[0][0] + (points[:, 0] - edges[0][0]) % 360
    index = tuple(map(np.searchsorted, edges, points.T))
    return np.pad(raster.values, 1, constant_values=np.nan)[index]


def _off_borders(mesh: Mesh) -> Array:
    """The centres, moved a hair into their cells, so that one on a border is in one region only."""
    if isinstance(shape := mesh.geometry, Lattice):
        return mesh.centers + 1e-6 * shape.spacing * (1, 0.618, 0.382)[: shape.dimension]
    inner = (0.2, 0.33, 0.47) @ shape.points[shape.triangles[central_elements(mesh)]]
    return mesh.centers + 1e-5 * (inner - mesh.centers)


def _is_mask(given: Any, mesh: Mesh) -> bool:
    if is_labelled(given):
        return not other_dimensions(given)
    if not isinstance(given, np.ndarray):
        return len(given) > 0 and all(np.isscalar(item) for item in given)
    whole = mesh.kept is not None and given.shape == mesh.kept.shape
    return given.dtype != object and (given.ndim == 1 or whole)
