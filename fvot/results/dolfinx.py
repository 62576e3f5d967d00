"""A result's fields as DOLFINx functions."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.mesh.makers.fenics import SOURCES
from fvot.mesh.solids.cut_cells import CutCells
from fvot.results.fields import SpaceTimeFields
from fvot.runtime.arrays import in_space
from fvot.runtime.parallel import guarded


def to_function(fields: SpaceTimeFields, t: float, field: str) -> Any:
    """A field on the source mesh: P1 from Voronoi cells, and else constant in each cell."""
    mesh = fields.mesh.part[0] if fields.mesh.part else fields.mesh
    if mesh not in SOURCES:
        raise InputError("to_dolfinx needs a mesh made by fvot.mesh.from_dolfinx in this run.")
    with guarded(SOURCES[mesh].comm):
        return _function(fields, mesh, t, field)


def _function(fields: SpaceTimeFields, mesh: Mesh, t: float, field: str) -> Any:
    from dolfinx import fem

    if field not in ("density", "potential", "velocity"):
        raise InputError(f"field must be 'density', 'potential' or 'velocity', not {field!r}.")
    domain, d = SOURCES[mesh], mesh.centers.shape[1]
    values = fields.mesh.on_whole(getattr(fields, field)(t))
    shape = (domain.geometry.dim,) if values.ndim == 2 else ()
    if shape:
        values = in_space(values)[:, : shape[0]]
    element = ("Lagrange", 1) if mesh.kind == "voronoi" else ("DG", 0)
    space = fem.functionspace(domain, (*element, shape))
    places = space.tabulate_dof_coordinates()[:, :d].astype(float)  # of the ghosts too
    if isinstance(solid := mesh.geometry, CutCells):
        part = solid.find(places)[0]
        if (off := part < 0).any():  # The middle of a curved cell may lie off its corners' hull.
            part[off] = scipy.spatial.cKDTree(solid.part_centroids).query(places[off])[1]
        values, cells = solid.to_cells(values), solid.origins[solid.part_tetrahedra[part]]
    else:
        cells = scipy.spatial.cKDTree(mesh.centers).query(places)[1]
        if mesh.kind != "voronoi":
            holder = mesh.geometry.locate(places)
            cells = np.where(holder >= 0, holder, cells)
    function = fem.Function(space, name=field, dtype=domain.geometry.x.dtype)
    function.x.array[:] = values[cells].ravel()
    return function
