"""Mesh files, read and written through meshio."""

from __future__ import annotations

import contextlib
import io
import os
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from fvot.errors import Error, InputError, MeshError
from fvot.io.atomic import replacing
from fvot.runtime.arrays import Array, in_space

if TYPE_CHECKING:
    import meshio

# Each keeps the whole mesh in one file, in double precision.
_FORMATS: dict[str, dict[str, Any]] = {
    ".msh": {"file_format": "gmsh22", "binary": False},
    ".vtu": {},
    ".xdmf": {"data_format": "XML"},
    ".ply": {},
    ".obj": {},
    ".stl": {"binary": False},
}


def format_of(path: str) -> dict[str, Any]:
    """meshio's options for a file to be written."""
    if (suffix := Path(path).suffix.lower()) not in _FORMATS:
        raise InputError(
            f"Cannot write a mesh to {path}. Its name must end in {', '.join(_FORMATS)}."
        )
    return _FORMATS[suffix]


def write(points: Array, triangles: Array, path: str) -> None:
    """Write a mesh's triangles."""
    import meshio

    cells = [("triangle", triangles.astype(np.int32))]
    with replacing(path) as draft, contextlib.redirect_stderr(io.StringIO()):  # meshio's chatter
        meshio.write(draft, meshio.Mesh(in_space(points), cells), **format_of(path))


def load(path: Path) -> meshio.Mesh:
    """All that meshio finds in a file."""
    import meshio

    formats = meshio.extension_to_filetypes.get(path.suffix.lower(), [])
    if not formats:
        raise MeshError(
            f"{path} is not of a known mesh format, such as .msh, .xdmf, .vtu, .stl or .geo."
        )
    _check_ending(path)
    said = io.StringIO()
    try:
        # meshio prints its complaints, and exits when it gives up.
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return _read(path, "gmsh" if "gmsh" in formats else formats[0])
    except (Exception, SystemExit) as error:
        cause = said.getvalue() if isinstance(error, SystemExit) else str(error)
        raise damaged(path, " ".join(cause.split())[:160] or type(error).__name__) from None


def _read(path: Path, kind: str) -> meshio.Mesh:
    """meshio's readers, spared the parts of common files that they stumble on."""
    import meshio

    if kind == "obj":  # Normals and texture coordinates need not be one a vertex.
        lines = path.read_text(errors="replace").splitlines()
        mesh = meshio.read(
            io.StringIO("\n".join(x for x in lines if x.split()[:1] in (["v"], ["f"]))), kind
        )
        mesh.points = mesh.points[:, :3]  # without colours
        return mesh
    if kind == "xdmf":  # DOLFINx adds a grid for each function and set of tags, after the mesh's.
        tree = ElementTree.parse(path)
        domain = tree.getroot()[0]
        if len(grids := domain.findall("Grid")) > 1:
            for grid in grids[1:]:
                domain.remove(grid)
            for item in domain.iterfind(".//DataItem[@Format='HDF']"):
                item.text = os.path.join(path.resolve().parent, (item.text or "").strip())
            with tempfile.TemporaryDirectory() as folder:
                tree.write(Path(folder) / "mesh.xdmf")
                return meshio.read(Path(folder) / "mesh.xdmf")
    return meshio.read(path, kind)


def _check_ending(path: Path) -> None:
    """Catch the cut files that meshio would read in part without a word."""
    suffix, size = path.suffix.lower(), path.stat().st_size
    with open(path, "rb") as file:
        head = file.read(4096)
        file.seek(max(size - 256, 0))
        last_line = file.read().strip().split(b"\n")[-1].strip().lower()
    if suffix == ".msh" and not last_line.startswith(b"$end"):
        raise damaged(path, "its last section does not end")
    if suffix == ".stl" and size != 84 + 50 * int.from_bytes(head[80:84], "little"):
        if not last_line.startswith(b"endsolid"):
            raise damaged(path, "it ends before its last triangle")


def is_whole_gmsh_file(path: Path) -> bool:
    """Gmsh would run any other file as a script."""
    with open(path, "rb") as file:
        if path.suffix.lower() != ".msh" or file.read(11) != b"$MeshFormat":
            return False
    _check_ending(path)
    return True


def damaged(path: Path, cause: str) -> Error:
    return MeshError(f"{path} is truncated or damaged ({cause}). Export it again.")
