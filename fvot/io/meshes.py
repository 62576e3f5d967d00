"""Acute meshes as files, for `fvot mesh`."""

from __future__ import annotations

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from fvot import limits
from fvot.arrays import in_space, norms
from fvot.backend import MPI
from fvot.errors import InputError, MeshError
from fvot.io.atomic import replacing
from fvot.mesh import Mesh, halfedges, read
from fvot.mesh.files import GEOMETRY_SUFFIXES
from fvot.mesh.triangles import triangle_mesh
from fvot.mesh.triangulation import Triangulation

# Each keeps the whole mesh in one file, in double precision.
_FORMATS: dict[str, dict[str, Any]] = {
    ".msh": {"file_format": "gmsh22", "binary": False},
    ".vtu": {},
    ".xdmf": {"data_format": "XML"},
    ".ply": {},
    ".obj": {},
    ".stl": {"binary": False},
}


def acute_mesh(path: str, size: float | None) -> Mesh:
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


def format_of(path: str) -> dict[str, Any]:
    """meshio's options for a file to be written."""
    if (suffix := Path(path).suffix.lower()) not in _FORMATS:
        raise InputError(
            f"Cannot write a mesh to {path}. Its name must end in {', '.join(_FORMATS)}."
        )
    return _FORMATS[suffix]


def write(mesh: Mesh, path: str) -> None:
    """Write a mesh's triangles."""
    import meshio

    assert isinstance(mesh.geometry, Triangulation)
    cells = [("triangle", mesh.geometry.triangles.astype(np.int32))]
    with replacing(path) as draft, contextlib.redirect_stderr(io.StringIO()):  # meshio's chatter
        meshio.write(draft, meshio.Mesh(in_space(mesh.geometry.points), cells), **format_of(path))
