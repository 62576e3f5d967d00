"""Meshes from files."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import MeshError
from fvot.io import outlines, systems
from fvot.io.meshes import read_mesh_file
from fvot.io.selection import Selection
from fvot.io.systems import SystemLike
from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.makers.choice import CellKind, mesh_of
from fvot.mesh.makers.generate import Size, from_geometry, polygon
from fvot.mesh.makers.triangles import triangle_mesh
from fvot.mesh.regions.maps import projected
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import norms
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator

GEOMETRY_SUFFIXES = (".geo", ".step", ".stp", ".brep", ".iges", ".igs")


def read(
    path: str | os.PathLike[str],
    *,
    cells: CellKind | None = None,
    size: Size | None = None,
    tidy: bool = False,
    crs: SystemLike | None = None,
    simplify: bool = False,
    comm: MPI.Comm | None = None,
) -> Mesh:
    """Read a mesh, or mesh a geometry or an outline. The result's `repr` says what cells it has.

    Args:
        path: A mesh (.msh, .xdmf, .vtu, .stl, or another that docs/inputs.md lists), an outline
            (.wkt, .geojson, .shp, .gpkg), or a geometry for Gmsh (.geo, .step, .brep). A .geo file
            is a script, and Gmsh runs it.
        cells: "triangles", "voronoi", "repaired", or for a solid "grid". By default a mesh keeps
            its triangles if all are acute and gets its Voronoi dual if not, a solid mesh gets the
            grid, and what is flat and meshed here is repaired. A solid geometry gives its surface.
        size: The length of an edge, in place of the file's own; a surface mesh is meshed anew. For
            a geometry it may be a function of x with shape (3, n), or (2, n) for an outline. For a
            solid it is the spacing of the grid.
        tidy: Drop the faulty cells and loose parts of a surface, and say what they were.
        crs: The coordinate system to project an outline into, such as "EPSG:32633", or "auto" for
            a local one in metres. For any other file, the system that it is in.
        simplify: Drop the corners of an outline that matter by less than a quarter of `size`.
        comm: The ranks that make this call together, `COMM_WORLD` by default.

    Returns:
        The mesh, on every rank.

    >>> import pathlib, fvot
    >>> _ = pathlib.Path("field.wkt").write_text("POLYGON ((0 0, 400 0, 0 300, 0 0))")
    >>> round(fvot.mesh.read("field.wkt", size=50).volumes.sum())
    60000
    """
    with collective(communicator(comm)):
        selection = Selection.parse(path)
        is_outline = selection.path.suffix.lower() in outlines.SUFFIXES
        file = limits.readable_file(selection.path if is_outline else path, MeshError)
        if is_outline:
            if tidy:
                raise MeshError(
                    f"{file} is an outline, and tidy=True is for a mesh. Leave that out."
                )
            shape, system = projected(*outlines.read_outline(selection), crs, str(file))
            cells = "repaired" if cells is None or cells == "auto" else cells
            mesh = polygon(shape, size=size, cells=cells, simplify=simplify, comm=MPI.COMM_SELF)
            return replace(mesh, system=system)
        if simplify or isinstance(crs, str) and crs == "auto":
            option = "simplify=True" if simplify else 'crs="auto"'
            raise MeshError(f"{file} is no outline, and {option} is for one. Leave that out.")
        system = None if crs is None else systems.named(crs, "crs", MeshError)
        if file.suffix.lower() in GEOMETRY_SUFFIXES:
            mesh = from_geometry(file, cells, size, tidy)
        else:
            mesh = mesh_of(read_mesh_file(file), str(file), cells, size, tidy=tidy)
        return replace(mesh, system=system) if system else mesh


def read_triangles(path: str, size: float | None, **options: Any) -> Mesh:
    """For `fvot mesh`: acute triangles if the file is flat, and else a surface meshed at `size`.

    A flat mesh, or an acute surface, is split down to about that size, which keeps its angles.
    """
    alone = partial(read, path, **options, comm=MPI.COMM_SELF)
    if Selection.parse(path).path.suffix.lower() in (*GEOMETRY_SUFFIXES, *outlines.SUFFIXES):
        mesh, size = alone(size=size), None
    else:
        mesh = alone()
    if not isinstance(mesh.geometry, Triangulation):
        raise MeshError(f"{path} is a solid, which needs no acute mesh. Give it to `fvot solve`.")
    if mesh.kind == "voronoi" and mesh.geometry.is_surface:
        return mesh if size is None else alone(size=size)
    if mesh.kind == "voronoi":
        mesh = alone(cells="repaired")
    if size is None:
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
