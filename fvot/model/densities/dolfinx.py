"""A DOLFINx `Function` as a density."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.runtime.arrays import format_point, in_space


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
    if given.ufl_element().is_quadrature:  # DOLFINx crashes if asked to evaluate one.
        raise InputError(
            "A quadrature Function has values at its own points only, so it cannot be a density. "
            'Project it onto a space such as ("DG", 0) first.'
        )
    domain, count = given.function_space.mesh, len(mesh.volumes)
    dimension, dtype = domain.topology.dim, domain.geometry.x.dtype
    points = in_space(mesh.sample_points).astype(dtype)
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
