"""Mesh files, with one reader for each family. All give a `MeshRecord`; start with `record`.

`vtk` reads through PyVista, `msh` through Gmsh (in the process of `gmsh_session`), `xdmf` through
lxml and h5py, and `cortex` through NiBabel. `surfaces` has OFF, OBJ, PLY and STL. `others` leaves
the rest to meshio, and writes. `read_mesh_file` here picks the reader by the suffix.
"""

from __future__ import annotations

from pathlib import Path

from fvot import limits
from fvot.errors import MeshError
from fvot.io import brains
from fvot.io.meshes import cortex, msh, others, surfaces, vtk, xdmf
from fvot.io.meshes.record import MeshRecord, checked
from fvot.io.once import once

_READERS = {
    **dict.fromkeys(vtk.SUFFIXES, vtk.read),
    **dict.fromkeys((".xdmf", ".xmf"), xdmf.read),
    ".msh": msh.read,
    ".off": surfaces.read_off,
    ".obj": surfaces.read_obj,
    ".ply": surfaces.read_ply,
    ".stl": surfaces.read_stl,
}


def holds_fields(path: Path) -> bool:
    """Whether a density file is read as a field on a mesh."""
    return path.suffix.lower() in (*vtk.SUFFIXES, ".xdmf", ".xmf", ".msh", ".ply", ".med")


@once
def read_mesh_file(path: Path) -> MeshRecord:
    """All the points, cells and fields of a file."""
    path = limits.readable_file(path, MeshError)
    other = cortex.read if brains.is_surface_file(path) else others.read
    return checked(_READERS.get(path.suffix.lower(), other)(path), path)
