"""Meshes from files."""

from __future__ import annotations

import contextlib
import io
import os
import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np

from fvot import limits
from fvot.arrays import Array
from fvot.backend import MPI
from fvot.errors import Error, MeshError
from fvot.mesh.choice import choose, triangulated
from fvot.mesh.cleaning import TETRAHEDRA
from fvot.mesh.core import Mesh
from fvot.mesh.generate import Size, open_with_gmsh
from fvot.parallel import collective, communicator

if TYPE_CHECKING:
    import meshio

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
        path: A mesh (.msh, .xdmf, .vtu, .stl, .obj, .ply, or another that meshio reads), or a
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
        try:
            source = load(path)
        except MeshError:
            # meshio cannot read Gmsh 4.1 files in which only some entities have a physical group.
            if not _is_whole_gmsh_file(path):
                raise
            return choose(*open_with_gmsh(path, None), cells)
        return choose(*surface(source, path)[:2], cells)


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
        raise _damaged(path, " ".join(cause.split())[:160] or type(error).__name__) from None


def surface(source: meshio.Mesh, path: Path) -> tuple[Array, Array, Array]:
    """The points, the triangles, and for each the number of its cell among all the file's cells."""
    if any(block.dim == 3 and len(block) for block in source.cells):
        raise MeshError(f"{path}: {TETRAHEDRA}")
    points = np.asarray(source.points, dtype=float)
    blocks, origins, first = [], [], 0
    for block in source.cells:
        if block.dim == 2 and len(block):
            name = block.type.lower()  # Cells of higher order list their corners first.
            corners = 3 if "triangle" in name else 4 if "quad" in name else block.data.shape[1]
            blocks.append(block.data[:, :corners].astype(np.int64))
            origins.append(np.repeat(first + np.arange(len(block)), corners - 2))
        first += len(block)
    if not blocks:
        raise MeshError(
            f"{path} has no triangles or quadrilaterals. If it is from Gmsh, mesh it in 2 "
            "dimensions and put the surface in a physical group too."
        )
    if any(block.min() < 0 or block.max() >= len(points) for block in blocks):
        raise _damaged(path, "cells name points that it does not have")
    triangles = triangulated(points, blocks)
    # Gmsh 2.2 repeats a cell for each physical group that it is in.
    once = np.sort(np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1])
    return points, triangles[once], np.concatenate(origins)[once]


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
        raise _damaged(path, "its last section does not end")
    if suffix == ".stl" and size != 84 + 50 * int.from_bytes(head[80:84], "little"):
        if not last_line.startswith(b"endsolid"):
            raise _damaged(path, "it ends before its last triangle")


def _is_whole_gmsh_file(path: Path) -> bool:
    """Gmsh would run any other file as a script."""
    with open(path, "rb") as file:
        if path.suffix.lower() != ".msh" or file.read(11) != b"$MeshFormat":
            return False
    _check_ending(path)
    return True


def _damaged(path: Path, cause: str) -> Error:
    return MeshError(f"{path} is truncated or damaged ({cause}). Export it again.")
