"""DOLFINx functions in and out."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from fvot.arrays import format_point, in_space
from fvot.errors import InputError
from fvot.flow import Flow
from fvot.mesh.core import Mesh
from fvot.mesh.fenics import SOURCES


def as_values(given: Any, mesh: Mesh) -> Any:
    """A `Function` at the mesh's centres, collectively on its communicator; anything else as it is.

    A centre that several cells share gets their mean, so the partition does not matter.
    """
    fem = sys.modules.get("dolfinx.fem")
    if fem is None or not isinstance(given, fem.Function):
        return given
    from dolfinx import geometry

    if given.ufl_shape != () or np.iscomplexobj(given.x.array):
        raise InputError("A density must be a real, scalar Function. Take one component of it.")
    domain, count = given.function_space.mesh, len(mesh.volumes)
    dimension, dtype = domain.topology.dim, domain.geometry.x.dtype
    points = in_space(mesh.centers).astype(dtype)
    lower, upper = mesh.geometry.extent()
    reach = 1e-9 * (upper - lower).max() + 8 * float(np.finfo(dtype).eps * abs(points).max())
    boxes = geometry.compute_collisions_points(
        geometry.bb_tree(domain, dimension, padding=reach), points
    )
    center, cell = np.repeat(np.arange(count), np.diff(boxes.offsets)), boxes.array
    inside = cell < domain.topology.index_map(dimension).size_local
    inside &= geometry.squared_distance(domain, dimension, cell, points[center]) <= reach**2
    center, cell = center[inside], cell[inside]

    current = given.copy()  # The caller's ghost values may be stale, and are not ours to change.
    current.x.scatter_forward()
    values = np.ravel(current.eval(points[center], cell)) if len(cell) else np.zeros(0)
    local = np.array([np.bincount(center, values, count), np.bincount(center, minlength=count)])
    total, hits = domain.comm.allreduce(local.astype(float))
    if not hits.all():
        raise InputError(
            f"The Function's mesh does not cover {format_point(mesh.centers[hits.argmin()])}, the "
            f"centre of cell {hits.argmin()}. Make the mesh with fvot.mesh.from_dolfinx from it."
        )
    return total / hits


def to_function(flow: Flow, t: float, field: str) -> Any:
    """A field on the source mesh: P1 from Voronoi cells, and constant by cell from triangles."""
    mesh = flow.mesh
    if mesh not in SOURCES:
        raise InputError("to_dolfinx needs a mesh made by fvot.mesh.from_dolfinx in this run.")
    if field not in ("density", "potential", "velocity"):
        raise InputError(f"field must be 'density', 'potential' or 'velocity', not {field!r}.")
    from dolfinx import fem

    domain, values, d = SOURCES[mesh], getattr(flow, field)(t), mesh.centers.shape[1]
    shape = (domain.geometry.dim,) if values.ndim == 2 else ()
    if shape:
        values = in_space(values)[:, : shape[0]]
    element = ("Lagrange", 1) if mesh.kind == "voronoi" else ("DG", 0)
    space = fem.functionspace(domain, (*element, shape))
    places = space.tabulate_dof_coordinates()[:, :d].astype(float)  # of the ghosts too
    cells = cKDTree(mesh.centers).query(places)[1]
    if mesh.kind != "voronoi":
        holder = mesh.geometry.locate(places)
        cells = np.where(holder >= 0, holder, cells)
    function = fem.Function(space, name=field, dtype=domain.geometry.x.dtype)
    function.x.array[:] = values[cells].ravel()
    return function
