"""A distributed DOLFINx mesh, gathered on every rank."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fvot.errors import MeshError
from fvot.mesh.core import Mesh
from fvot.mesh.makers.choice import choose
from fvot.mesh.makers.cleaning import TETRAHEDRA
from fvot.mesh.makers.polygons import triangulated
from fvot.runtime.arrays import Array

#: The DOLFINx mesh that a mesh was made from.
SOURCES: WeakKeyDictionary[Mesh, Any] = WeakKeyDictionary()


def from_dolfinx(mesh: Any, *, cells: str | None = None) -> Mesh:
    """The mesh of a DOLFINx mesh of triangles or quadrilaterals. Collective on its communicator.

    Points and cells come in the order in which DOLFINx was given them, on any number of ranks.

    Args:
        mesh: A `dolfinx.mesh.Mesh`, of version 0.9 or later.
        cells: As in `read`.
    """
    if not hasattr(mesh, "topology"):
        raise MeshError(f"from_dolfinx takes a dolfinx.mesh.Mesh, not a {type(mesh).__name__}.")
    if mesh.topology.dim != 2:
        line = "For an interval, use fvot.mesh.box."
        raise MeshError(TETRAHEDRA if mesh.topology.dim == 3 else line)
    owned = mesh.topology.index_map(2).size_local
    nodes = _corner_nodes(mesh)[:owned]
    local = (
        np.asarray(mesh.topology.original_cell_index)[:owned],
        np.asarray(mesh.geometry.input_global_indices)[nodes],
        mesh.geometry.x[nodes],
    )
    order, names, corners = map(np.concatenate, zip(*mesh.comm.allgather(local), strict=True))
    _, first, polygons = np.unique(names.ravel(), return_index=True, return_inverse=True)
    points = corners.reshape(-1, 3)[first].astype(float)
    polygons = polygons.reshape(names.shape)[np.argsort(order, kind="stable")]
    # The corner that a cell starts from depends on the partition; the lowest number does not.
    turn = polygons.argmin(axis=1)[:, None] + np.arange(polygons.shape[1])
    polygons = np.take_along_axis(polygons, turn % polygons.shape[1], axis=1)
    backward = polygons[:, 1] > polygons[:, -1]
    polygons[backward, 1:] = polygons[backward, :0:-1]
    result = choose(points, triangulated(points, [polygons]), cells, merge=False)
    SOURCES[result] = mesh
    return result


def _corner_nodes(mesh: Any) -> Array:
    """The geometry nodes at the corners of each local cell, in order round it."""
    geometry = mesh.geometry
    # DOLFINx 0.11 made `dofmaps` a list and deprecated `dofmap`.
    listed = isinstance(getattr(geometry, "dofmaps", None), list)
    nodes = geometry.dofmaps[0] if listed else geometry.dofmap
    return nodes[:, [0, 1, 2] if mesh.topology.cell_name() == "triangle" else [0, 1, 3, 2]]
