"""Densities that were not observed everywhere, and whose noise may take them below 0."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fvot.io.grids.labelled import from_labelled, is_labelled
from fvot.io.grids.raster import Raster
from fvot.mesh.core import Mesh
from fvot.model.densities import rasters
from fvot.model.densities.files import DensityFile
from fvot.model.densities.points import Points
from fvot.model.densities.values import cell_values, density_values
from fvot.runtime.arrays import Array, as_floats

_ROUNDING = 1e-6  # Of a cell. Rasters are averaged in single precision.


class _Seen(NamedTuple):
    """Means with 0 for what is missing; the share that is; and whether that may be land."""

    values: Array
    missing: Array | float = 0.0
    may_be_land: bool = False


def observations(densities: Sequence[Any], mesh: Mesh, names: list[str]) -> tuple[Array, Array]:
    """For some `opened` densities: the share of each cell that was observed, and the mean there.

    Where all are rasters and none has data, that is land, which is empty and no gap.
    """
    found = [_seen(given, mesh, name) for given, name in zip(densities, names, strict=True)]
    missing = np.array([np.broadcast_to(own.missing, mesh.volumes.shape) for own in found])
    land = missing.min(axis=0) * all(own.may_be_land for own in found)
    gaps = (missing - land) / np.maximum(1 - land, _ROUNDING)
    shares = np.where(gaps < _ROUNDING, 1, np.where(gaps > 1 - _ROUNDING, 0, 1 - gaps))
    values = np.array([own.values for own in found])
    return shares, np.divide(values, shares, out=np.zeros_like(values), where=shares > 0)


def _seen(given: Any, mesh: Mesh, name: str) -> _Seen:
    data = given.data if isinstance(given, DensityFile) else None
    if is_labelled(given):
        data = from_labelled(given, name)
    if isinstance(data, Raster) and not (data.values >= 0).all():
        return _of_raster(data, mesh, name)
    if data is not None or isinstance(given, DensityFile | Points):
        return _Seen(density_values(given, mesh, name, empty=True), may_be_land=True)
    values = as_floats(given(mesh.sample_points.T.copy()) if callable(given) else given, name)
    if (values >= 0).all():
        return _Seen(density_values(values, mesh, name, empty=True))
    gaps = np.isnan(values)
    return _Seen(cell_values(np.where(gaps, 0, values), mesh, name), cell_values(gaps, mesh, name))


def _of_raster(raster: Raster, mesh: Mesh, name: str) -> _Seen:
    def laid(values: Array, cells: Mesh = mesh) -> Array:
        own = raster._replace(values=values, no_data=True)
        if cells.part is None or rasters.is_list(own, cells):
            return rasters.on_mesh(own, cells, name)
        return rasters.told_of_lakes(name, laid(values, cells.part[0]), cells)

    above = laid(np.fmax(raster.values, 0))
    with warnings.catch_warnings(action="ignore"):  # They are of mass, and have been given.
        below, missing = laid(np.fmax(-raster.values, 0)), laid(1.0 * np.isnan(raster.values))
    return _Seen(above - below, missing, raster.no_data)
