"""The user's data once more, on a refinement of the mesh that they were given for."""

from __future__ import annotations

from typing import Any

import numpy as np

from fvot.io.grids.labelled import from_labelled, is_labelled
from fvot.io.grids.raster import Raster
from fvot.mesh.core import Mesh
from fvot.model.densities import rasters, resample
from fvot.model.densities.files import DensityFile, opened
from fvot.model.densities.points import Points
from fvot.model.densities.values import cell_values
from fvot.runtime.arrays import Array, as_floats


def is_sampled(given: Any, mesh: Mesh) -> bool:
    """Whether data hold more than one value a control volume, so that a finer mesh sees more."""
    if callable(given := _unwrapped(given, mesh)) or isinstance(given, DensityFile | Points):
        return True
    whole = mesh if mesh.part is None else mesh.part[0]
    own = len(mesh.volumes), len(whole.volumes), 0 if mesh.kept is None else mesh.kept.size, 1
    return is_labelled(given) or np.size(given) not in own


def on_refinement(given: Any, mesh: Mesh, finer: Mesh, name: str, is_field: bool = False) -> Any:
    """What stands on `finer` for the values that were `given` on `mesh`.

    Functions, files and rasters are sampled anew, and so are values on the cells or vertices that
    the mesh was made from. One value a control volume is taken as constant in that. A file that
    `is_field`, and so no density, is left for its user to average.
    """
    given = opened(given, mesh)
    if finer is not mesh:
        given = _unwrapped(given, mesh)
    if isinstance(given, DensityFile):
        return given if is_field else given.on(finer)
    if finer is mesh or callable(given) or is_labelled(given) or isinstance(given, Points):
        return given
    if is_sampled(given, mesh):
        return resample.from_source(as_floats(given, name).ravel(), finer)
    return resample.from_coarser(cell_values(given, mesh, name, infinite=True), mesh, finer)


def balanced(first: Array, last: Array, mesh: Mesh, normalize: bool) -> Array:
    """The last density, with the share of mass in each piece that the first has.

    Masses that agreed on the user's mesh differ by the error of sampling on a finer one.
    """
    piece = mesh.pieces()
    wanted, found = (np.bincount(piece, rho / rho.max() * mesh.volumes) for rho in (first, last))
    wanted *= found.sum() / wanted.sum() if normalize else first.max() / last.max()
    return last * np.divide(wanted, found, out=np.ones_like(found), where=wanted * found > 0)[piece]


def _unwrapped(given: Any, mesh: Mesh) -> Any:
    """The values of a file or of a labelled array, if they are a mere list for the mesh."""
    data = given.data if isinstance(given, DensityFile) else None
    if is_labelled(given) and len(given.dims) == 1:
        data = from_labelled(given, "A density")
    if isinstance(data, Raster) and rasters.is_list(data, mesh):
        return np.nan_to_num(data.values)
    return given
