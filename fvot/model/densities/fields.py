"""A named field of a mesh file, as a density on a mesh that may be another."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from fvot.errors import InputError
from fvot.io import meshes
from fvot.mesh.core import Mesh
from fvot.mesh.makers import files
from fvot.mesh.triangulation import Triangulation
from fvot.model.densities import resample
from fvot.runtime.arrays import Array, as_floats

if TYPE_CHECKING:
    import meshio


def read_field(path: Path, name: str | None) -> tuple[meshio.Mesh, Array, bool]:
    """The file's mesh, the field's values, and whether they belong to its points or its cells."""
    source = meshes.load(path)
    names = [key for key in (*source.point_data, *source.cell_data) if not key.startswith("gmsh:")]
    matches = [key for key in names if key == name]
    matches = matches or [key for key in names if name is None or key.lower() == name.lower()]
    if len(set(matches)) != 1:
        problem = "needs the name of a field" if name is None else f"has no field {name!r}"
        raise InputError(
            f"{path} {problem}. Write {path}:NAME; its fields are: {', '.join(names) or 'none'}."
        )
    at_points = matches[0] in source.point_data
    data = (
        source.point_data[matches[0]] if at_points else np.concatenate(source.cell_data[matches[0]])
    )
    values = as_floats(data, f"{path}:{matches[0]}")
    if values.size != len(values):
        raise InputError(f"{path}:{matches[0]} has several components. Name a scalar field.")
    return source, values.ravel(), at_points


def field_on_mesh(
    path: Path, source: meshio.Mesh, values: Array, at_points: bool, mesh: Mesh
) -> tuple[Array, float]:
    """One value a control volume, and the share of the mass outside the mesh."""
    points = matching_points(np.asarray(source.points, dtype=float), mesh, str(path))
    dimension = max((block.dim for block in source.cells), default=0)
    if dimension == mesh.dimension == 2:
        _, triangles, origins = files.surface(source, path)
        if at_points and mesh.kind == "voronoi":  # On the same nodes, values carry over.
            used = np.unique(triangles)
            gap, nearest = cKDTree(points[used]).query(mesh.centers)
            same_count = len(np.unique(points[used], axis=0)) == len(mesh.volumes)
            if same_count and (gap < 1e-4 * np.sqrt(mesh.volumes)).all():
                return values[used[nearest]], 0.0
        triangulation = Triangulation(points, triangles, dual=at_points)
        return resample.from_triangles(
            triangulation, values if at_points else values[origins], mesh
        )
    if not at_points:
        points = np.vstack([points[block.data].mean(axis=1) for block in source.cells])
    return resample.from_samples(points, values, mesh)


def matching_points(points: Array, mesh: Mesh, name: str) -> Array:
    """Points with as many coordinates as the mesh has; those beyond must be constant."""
    d = mesh.centers.shape[1]
    extent = np.ptp(points, axis=0)
    if len(extent) < d or (extent[d:] > 1e-9 * extent.max()).any():
        raise InputError(
            f"{name} has points with {len(extent)} coordinates, but the mesh has {d}. "
            f"Give {', '.join('xyz'[:d])} and a value."
        )
    return points[:, :d]
