"""Meshes from files."""

from __future__ import annotations

import os
from pathlib import Path

import numpy as np

from fvot import limits
from fvot.errors import MeshError
from fvot.io.meshes import read_mesh_file
from fvot.io.meshes.record import MeshRecord
from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.makers.choice import choose
from fvot.mesh.makers.cleaning import TETRAHEDRA
from fvot.mesh.makers.generate import Size, open_with_gmsh
from fvot.mesh.makers.polygons import triangulated
from fvot.mesh.makers.triangles import triangle_mesh
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, norms
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator

GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".brep", ".iges", ".igs")


def read(
    path: str | os.PathLike[str],
    *,
    cells: str | None = None,
    size: Size | None = None,
    comm: MPI.Comm | None = None,
) -> Mesh:
    """Read a mesh, or mesh a geometry. The result's `repr` says which cells were chosen.

    Args:
        path: A mesh (.msh, .xdmf, .vtu, .stl, or another that docs/inputs.md lists), or a
            geometry for Gmsh (.geo, .step, .brep). A .geo file is a script, and Gmsh runs it.
        cells: "triangles", "voronoi" or "repaired". By default a mesh keeps its triangles if all
            are acute and gets its Voronoi dual if not, and a flat geometry is repaired.
        size: For a geometry, the length of an edge in place of the file's own: a number, or a
            function of x with shape (3, n).
        comm: The ranks that make this call together, `COMM_WORLD` by default.
    """
    with collective(communicator(comm)):
        path = limits.readable_file(path, MeshError)
        if path.suffix.lower() in GEOMETRY_SUFFIXES:
            points, triangles = open_with_gmsh(path, size)
            if (
                cells in (None, "auto")
                and np.ptp(points[:, 2]) <= 1e-12 * np.ptp(points, axis=0).max()
            ):
                cells = "repaired"
            return choose(points, triangles, cells)
        if size is not None:
            raise MeshError(f"{path} is a mesh already, and size is for a geometry. Leave it out.")
        record = read_mesh_file(path)
        return choose(record.points, surface(record, path)[0], cells)


def surface(record: MeshRecord, path: Path) -> tuple[Array, Array]:
    """A file's triangles in its order, and for each the number of the cell that it is part of."""
    blocks = record.top_cells()
    if blocks and blocks[0].dimension == 3:
        raise MeshError(f"{path}: {TETRAHEDRA}")
    if not blocks or blocks[0].dimension < 2:
        raise MeshError(
            f"{path} has no triangles or quadrilaterals. If it is from Gmsh, mesh it in 2 "
            "dimensions and put the surface in a physical group too."
        )
    triangles = triangulated(record.points, [b.nodes[:, : b.corners] for b in blocks])
    origins = np.concatenate([np.repeat(b.numbers, b.corners - 2) for b in blocks])
    order = np.argsort(origins, kind="stable")
    # Gmsh 2.2 repeats a cell for each physical group that it is in.
    once = order[np.sort(np.unique(np.sort(triangles[order]), axis=0, return_index=True)[1])]
    return triangles[once], origins[once]


def read_acute(path: str, size: float | None) -> Mesh:
    """Mesh a geometry at `size`, or split a mesh down to about that; repair either."""
    is_geometry = Path(path).suffix.lower() in GEOMETRY_SUFFIXES
    mesh = read(path, cells="repaired", size=size if is_geometry else None, comm=MPI.COMM_SELF)
    if is_geometry or size is None:
        return mesh
    assert isinstance(mesh.geometry, Triangulation)
    points, triangles = mesh.geometry.points, mesh.geometry.triangles
    typical = float(np.quantile(norms(halfedges.sides(points, triangles)), 0.75))
    splits = int(np.clip(np.round(np.log2(typical / size)), 0, 99))
    count = len(triangles) * 4.0**splits
    limits.check_count(count, limits.MAX_CELLS, "Triangles of this size", MeshError)
    for _ in range(splits):
        points, triangles = halfedges.quartered(points, triangles)
    return triangle_mesh(points, triangles, mesh.kind)
