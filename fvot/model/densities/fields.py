"""A named field of a mesh file, on a mesh that may be another."""

from __future__ import annotations

import warnings
from functools import partial

import numpy as np
import scipy

from fvot.errors import InputError
from fvot.io.grids.raster import Raster
from fvot.io.meshes import read_mesh_file
from fvot.io.meshes.record import Field
from fvot.io.selection import Selection
from fvot.mesh.core import Mesh
from fvot.mesh.makers.choice import surface
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.triangulation import Triangulation
from fvot.model.densities import rasters, resample
from fvot.runtime.arrays import Array, as_floats, format_point

# The triangles between all the nodes of a second-order cell, by its corners and its nodes.
_CORNER_TRIANGLES = [(0, 4, 7), (1, 5, 4), (2, 6, 5), (3, 7, 6)]
_SECOND_ORDER = {
    (3, 6): [(0, 3, 5), (1, 4, 3), (2, 5, 4), (3, 4, 5)],
    (4, 8): [*_CORNER_TRIANGLES, (4, 5, 6), (4, 6, 7)],
    (4, 9): [*_CORNER_TRIANGLES, (4, 5, 8), (5, 6, 8), (6, 7, 8), (7, 4, 8)],
}


def on_mesh(selection: Selection, mesh: Mesh) -> Array:
    """A density's value in each control volume."""
    name, values, carry = read(selection, mesh)
    return rasters.told_of_loss(name, *carry(rasters.checked(Raster(values), name)))


def read(selection: Selection, mesh: Mesh) -> tuple[str, Array, rasters.Carrier]:
    """What messages call the field, its values, and the way from those to the mesh."""
    selection, field = _chosen(selection)
    name = f"{selection.path}:{selection.name}"
    return name, _checked(field, name), partial(_carried, selection, field, mesh)


def _carried(selection: Selection, field: Field, mesh: Mesh, values: Array) -> tuple[Array, float]:
    name, source = f"{selection.path}:{selection.name}", field.mesh
    cells = source.top_cells()
    points = matching_points(source.points, mesh, str(selection.path))
    if isinstance(solid := mesh.geometry, CutCells) and cells and cells[0].dimension == 3:
        numbers = np.unique(np.concatenate([block.numbers for block in cells]))
        same = len(numbers) == solid.origins.max() + 1 and points.shape == solid.points.shape
        reach = resample.SAME_PLACE * solid.spacing[0]
        if same and np.allclose(points, solid.points, 0, reach, equal_nan=True):
            if field.at_points:
                return solid.from_vertices(values), 0.0
            return solid.from_cells(values[numbers]), 0.0
    if not (cells and cells[0].dimension == mesh.dimension == 2):
        if not field.at_points:
            points = np.vstack([points[b.nodes[:, : b.corners]].mean(axis=1) for b in cells])
        if cells:
            parts = [b.nodes.ravel() if field.at_points else b.numbers for b in cells]
            used = np.unique(np.concatenate(parts)) if field.at_points else np.concatenate(parts)
            points, values = points[used] if field.at_points else points, values[used]
        return resample.from_samples(points, values, mesh)

    triangles, origins = surface(source, selection.path)
    if not field.at_points:
        shape = Triangulation(points, triangles, dual=False)
        return resample.from_triangles(shape, values[origins], mesh)
    if (
        mesh.kind == "voronoi"
        and (same := _at_same_nodes(points, triangles, values, mesh)) is not None
    ):
        return same, 0.0
    if all((b.corners, b.nodes.shape[1]) in _SECOND_ORDER for b in cells):
        finer = [b.nodes[:, _SECOND_ORDER[b.corners, b.nodes.shape[1]]] for b in cells]
        triangles = np.vstack([block.reshape(-1, 3) for block in finer])
    elif any(b.nodes.shape[1] > b.corners for b in cells):
        warnings.warn(
            f"{name} is of high order, and is read at its cells' corners only.", stacklevel=3
        )
    shape = Triangulation(points, triangles, dual=True)
    return resample.from_triangles(shape, values, mesh)


def matching_points(points: Array, mesh: Mesh, name: str) -> Array:
    """Points with as many coordinates as the mesh has; those beyond must be constant."""
    d = mesh.centers.shape[1]
    extent = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    if len(extent) < d or (extent[d:] > 1e-9 * extent.max()).any():
        raise InputError(
            f"{name} has points with {len(extent)} coordinates, but the mesh has {d}. "
            f"Give {', '.join('xyz'[:d])} and a value."
        )
    return points[:, :d]


def _chosen(selection: Selection) -> tuple[Selection, Field]:
    record = read_mesh_file(selection.path)
    selection = selection.field(record.fields)
    snapshots = record.fields[selection.name or ""]
    times = [snapshot.time for snapshot in snapshots]
    # Programs rely on getting the last time of a .msh file, so there it is only a warning.
    if selection.time is None and len(times) > 1 and selection.path.suffix.lower() == ".msh":
        warnings.warn(f"{selection.time_advice(times)} The last is taken.", stacklevel=4)
        return selection, snapshots[-1].load()
    return selection, snapshots[selection.step(times)].load()


def _checked(field: Field, name: str) -> Array:
    """The values, with 0 for the points that no cell uses, and for lines round a surface."""
    values = as_floats(field.values, name)
    if values.size != len(values):
        raise InputError(f"{name} has several components. Name a scalar field.")
    cells = field.mesh.top_cells()
    used = np.full(len(values), not cells)
    for block in cells:
        used[block.nodes if field.at_points else block.numbers] = True
    values = np.where(used, values.ravel(), 0)
    if (gaps := np.isnan(values)).any():
        where = f"{gaps.sum()} of its cells"
        if field.at_points:
            where = f"{gaps.sum()} points, such as {format_point(field.mesh.points[gaps.argmax()])}"
        raise InputError(
            f"{name} has no value, or nan, at {where}. Write 0 where there is no mass."
        )
    return values


def _at_same_nodes(points: Array, triangles: Array, values: Array, mesh: Mesh) -> Array | None:
    """The values themselves if the mesh is the dual of these nodes; a repeated node's mean."""
    used = np.unique(triangles)
    gap, cell = scipy.spatial.cKDTree(mesh.centers).query(points[used])
    counts = np.bincount(cell, minlength=len(mesh.volumes))
    if counts.all() and (gap < resample.SAME_PLACE * np.sqrt(mesh.volumes[cell])).all():
        return np.bincount(cell, values[used]) / counts
    return None
