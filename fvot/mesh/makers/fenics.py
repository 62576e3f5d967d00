"""A distributed DOLFINx mesh, gathered on every rank."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fvot.errors import MeshError
from fvot.io.meshes.record import Cells, MeshRecord
from fvot.mesh.core import Mesh
from fvot.mesh.makers.choice import CellKind, mesh_of
from fvot.runtime.arrays import Array
from fvot.runtime.parallel import collective, guarded

_CORNERS = {
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 3, 2],
    "tetrahedron": [0, 1, 2, 3],
    "pyramid": [0, 1, 3, 2, 4],
    "prism": [0, 1, 2, 3, 4, 5],
    "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6],
}

#: The DOLFINx mesh that a mesh was made from.
SOURCES: WeakKeyDictionary[Mesh, Any] = WeakKeyDictionary()


def from_dolfinx(mesh: Any, *, cells: CellKind | None = None, size: float | None = None) -> Mesh:
    """The mesh of a DOLFINx mesh or submesh, of 2 or 3 dimensions. Collective on its communicator.

    Points and cells come in the order in which DOLFINx was given them, on any number of ranks. The
    cells of a submesh are in the order of their points.

    Args:
        mesh: A `dolfinx.mesh.Mesh`, of version 0.9 or later.
        cells, size: As in `read`, for a mesh.

    Returns:
        A mesh that takes DOLFINx's functions as densities.

    >>> import dolfinx, fvot
    >>> from mpi4py import MPI
    >>> square = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    >>> len(fvot.mesh.from_dolfinx(square).volumes)
    25
    """
    if not hasattr(mesh, "topology"):
        raise MeshError(f"from_dolfinx takes a dolfinx.mesh.Mesh, not a {type(mesh).__name__}.")
    if (dimension := mesh.topology.dim) < 2:
        raise MeshError(
            "from_dolfinx takes surfaces and solids. For an interval, use fvot.mesh.box."
        )
    with guarded(mesh.comm):
        record = _gathered(mesh, dimension)
    with collective(mesh.comm):
        result = mesh_of(record, "The DOLFINx mesh", cells, size, merge=False)
    SOURCES[result] = mesh
    return result


def _gathered(mesh: Any, dimension: int) -> MeshRecord:
    """The whole mesh, on every rank."""
    owned = mesh.topology.index_map(dimension).size_local
    nodes = _corner_nodes(mesh)[:owned]
    try:
        given = np.asarray(mesh.topology.original_cell_index)[:owned]
    except RuntimeError:  # A submesh has none.
        given = np.zeros(owned, np.int64)
    local = given, np.asarray(mesh.geometry.input_global_indices)[nodes], mesh.geometry.x[nodes]
    order, names, corners = map(np.concatenate, zip(*mesh.comm.allgather(local), strict=True))
    _, first, nodes = np.unique(names.ravel(), return_index=True, return_inverse=True)
    points, nodes = corners.reshape(-1, 3)[first].astype(float), nodes.reshape(names.shape)
    nodes = nodes[np.lexsort([*np.sort(nodes).T[::-1], order])]
    if dimension == 2:
        # The corner that a cell starts from depends on the partition; the lowest number does not.
        turn = nodes.argmin(axis=1)[:, None] + np.arange(nodes.shape[1])
        nodes = np.take_along_axis(nodes, turn % nodes.shape[1], axis=1)
        backward = nodes[:, 1] > nodes[:, -1]
        nodes[backward, 1:] = nodes[backward, :0:-1]
    elif nodes.shape[1] == 4:
        nodes = np.sort(nodes)
    return MeshRecord(points, [Cells(dimension, nodes, nodes.shape[1], np.arange(len(nodes)))])


def _corner_nodes(mesh: Any) -> Array:
    """The geometry nodes at the corners of each local cell, in the order of `Cells`."""
    geometry = mesh.geometry
    # DOLFINx 0.11 made `dofmaps` a list and deprecated `dofmap`.
    listed = isinstance(getattr(geometry, "dofmaps", None), list)
    nodes = geometry.dofmaps[0] if listed else geometry.dofmap
    return nodes[:, _CORNERS[mesh.topology.cell_name()]]
