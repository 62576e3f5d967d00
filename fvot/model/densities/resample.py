"""Averages over a mesh's cells of data given on something else.

The `from_` functions return one value a control volume, and most of them also the share of the mass
that no cell took.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

import numpy as np
import scipy

from fvot.io.grids.regrid import even_edges, regrid
from fvot.io.grids.spherical import by_area
from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.points.locating import cells_at
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.sphere.graticule import Graticule
from fvot.mesh.sphere.shell import into_space
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, norms

SAME_PLACE = 1e-4  # Of a cell's width. Points this close are one, saved in single precision.
_SAMPLES_A_CELL = 36  # In all but the smallest tenth of the cells, so that edges are finely shared.
_MOST_SAMPLES = 2_000_000  # Locating these takes seconds.
# The centroids of a triangle's barycentric subdivision.
_SIXTHS = np.array(list(permutations((11, 5, 2)))) / 18


def from_grid(grid: Array, edges: Sequence[Array], mesh: Mesh) -> tuple[Array, float]:
    """From a grid, indexed [x, y, z], whose cells have the given edges along each axis."""
    geometry, (lower, upper) = mesh.geometry, mesh.geometry.extent()
    if isinstance(geometry, Graticule):
        edges = by_area(tuple(edges))
        means = regrid(grid, edges, by_area(geometry.edges))[tuple(geometry.indices.T)]
        whole = np.diff(edges[0]) @ grid @ np.diff(edges[1]) * geometry.radius**2
        return means, float(1 - means @ mesh.volumes / whole) if whole > 0 else 0.0
    if isinstance(geometry, Lattice):
        values = regrid(grid, edges, geometry.edges)
        means, lost = values[tuple(geometry.indices.T)], _share(values, ~geometry.mask)
    else:
        area = np.quantile(mesh.volumes, 0.1) / _SAMPLES_A_CELL
        area = max(area, np.prod(upper - lower) / _MOST_SAMPLES)
        shape = np.ceil((upper - lower) / np.sqrt(area)).astype(int)
        values = regrid(grid, edges, even_edges(lower, upper, shape))
        points = lower + (np.indices(values.shape).reshape(2, -1).T + 0.5) * (upper - lower) / shape
        means, lost = _means(mesh, points, values.ravel(), np.ones(values.size))
        empty = np.isnan(means)
        index = np.clip((mesh.centers[empty] - lower) / (upper - lower) * shape, 0, shape - 1)
        means[empty] = values[tuple(index.astype(int).T)]
    whole = grid
    for along in reversed(edges):
        whole = whole @ np.diff(along)
    in_box = values.mean() * np.prod(upper - lower) / whole if whole > 0 else 1.0
    return means, float(1 - in_box * (1 - lost))


def list_lengths(mesh: Mesh) -> list[int]:
    """The numbers of values that `from_list` takes."""
    lengths = [len(mesh.volumes)] + ([] if mesh.kept is None else [mesh.kept.size])
    lengths += [] if mesh.part is None else list_lengths(mesh.part[0])
    if isinstance(solid := mesh.geometry, CutCells):
        return [*lengths, len(solid.points), solid.origins.max() + 1]
    return lengths + ([] if mesh.source is None else [len(mesh.source.points)])


def from_list(values: Array, mesh: Mesh) -> Array:
    """From one value a control volume, or a vertex or grid cell that the mesh was made from."""
    if len(values) == len(mesh.volumes):
        return values
    if mesh.kept is not None and len(values) == mesh.kept.size:
        return values[mesh.kept.ravel()]
    if mesh.part is not None and len(values) in list_lengths(whole := mesh.part[0]):
        return from_list(values, whole)[mesh.part[1]]
    return from_source(values, mesh)


def from_source(values: Array, mesh: Mesh) -> Array:
    """From values on the solid or the triangles that the mesh was made from."""
    if isinstance(solid := mesh.geometry, CutCells):
        if len(values) == len(solid.points):
            return solid.from_vertices(values)
        return solid.from_cells(values)
    source = mesh.source
    assert source is not None
    corners = values[source.triangles]
    if not np.isfinite(corners).all():
        return np.full(len(mesh.volumes), np.nan)
    if len(corners) == len(mesh.volumes) and mesh.kind == "triangles":
        centroids = source.points[source.triangles].mean(axis=1)
        if (mesh.geometry.locate(centroids) == np.arange(len(corners))).all():
            return corners.mean(axis=1)
    low = min(corners.min(), 0)  # `from_triangles` is for densities.
    return from_triangles(source, values - low, mesh)[0] + low


def accepted_lists(mesh: Mesh) -> str:
    """What `from_list` takes, for a message."""
    text = f"one value for each of its {len(mesh.volumes)} cells"
    if mesh.is_gridded and mesh.kept is not None:
        axes = "lon, lat" if mesh.kind == "globe" else ", ".join("xyz"[: mesh.dimension])
        return f"{text}, or a grid of shape {mesh.kept.shape}, indexed [{axes}]"
    if isinstance(solid := mesh.geometry, CutCells):
        cells = solid.origins.max() + 1
        return f"{text}, or the solid's {len(solid.points)} vertices or {cells} cells"
    vertices = (
        len(mesh.source.points) if mesh.source else 0 if mesh.kept is None else mesh.kept.size
    )
    return f"{text} or {vertices} vertices" if vertices not in (0, len(mesh.volumes)) else text


def from_samples(points: Array, values: Array, mesh: Mesh) -> tuple[Array, float]:
    """From values at points: a cell's mean if it holds some, else interpolated, and 0 far off."""
    from scipy.interpolate import LinearNDInterpolator

    tree = scipy.spatial.cKDTree(into_space(mesh, points))
    distance, nearest = tree.query(into_space(mesh, mesh.centers))
    if (
        len(points) <= 2 * len(mesh.volumes)
        and (distance < SAME_PLACE * mesh.volumes ** (1 / mesh.dimension)).all()
    ):
        return values[nearest], 0.0
    means, lost = _means(mesh, points, values, np.ones(len(values)))
    empty = np.flatnonzero(np.isnan(means))
    if len(empty) and mesh.dimension == points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        means[empty] = np.interp(
            mesh.centers[empty, 0], points[order, 0], values[order], np.nan, np.nan
        )
    elif len(empty) and mesh.dimension == points.shape[1]:
        known, wanted = (_offsets(mesh, own, points) for own in (points, mesh.centers[empty]))
        try:
            means[empty] = LinearNDInterpolator(known, values)(wanted)
        except (
            scipy.spatial.QhullError
        ):  # The points lie on a line or are too few: no interior to fill.
            pass
    # Beyond the samples, each reaches as far as its neighbours are away.
    empty = np.flatnonzero(np.isnan(means))
    spacing = tree.query(tree.data[nearest[empty]], [2 * mesh.dimension + 1])[0][:, 0]
    near = np.isfinite(spacing) & (distance[empty] <= spacing)
    means[empty] = np.where(near, values[nearest[empty]], 0.0)
    return means, lost


def from_triangles(source: Triangulation, values: Array, mesh: Mesh) -> tuple[Array, float]:
    """From a field on `source`: linear if that is `dual`, else constant on each triangle."""
    points, elements, weights = _samples(source)
    samples = source.sample(values[:, None], points, elements)[:, 0]
    means, lost = _means(mesh, points, samples, weights)
    empty = np.flatnonzero(np.isnan(means))
    holder = source.locate(mesh.centers[empty])
    means[empty] = source.sample(values[:, None], mesh.centers[empty], holder)[:, 0].clip(0) * (
        holder >= 0
    )
    return means, lost


def from_coarser(values: Array, coarse: Mesh, mesh: Mesh) -> Array:
    """From values that are constant in each control volume of a mesh that this one refines."""
    if not (isinstance(shape := mesh.geometry, Triangulation) and shape.dual):
        return values[cells_at(coarse, mesh.sample_points)]
    # Voronoi cells do not nest: those of the new vertices lie across the old faces.
    points, _, weights = _samples(shape)
    cells = shape.triangles[:, _SIXTHS.argmax(axis=1)].ravel()
    return np.bincount(cells, weights * values[cells_at(coarse, points)]) / np.bincount(
        cells, weights
    )


def _offsets(mesh: Mesh, points: Array, samples: Array) -> Array:
    """From the first of some samples; on a globe, in longitudes that do not jump among those."""
    if not isinstance(mesh.geometry, Graticule):
        return points - samples[0]
    lon = np.unique(samples[:, 0] % 360)
    gaps = np.diff(lon, append=lon[0] + 360)
    seam = (lon + gaps / 2)[gaps.argmax()]
    return np.column_stack([(points[:, 0] - seam) % 360, points[:, 1]])


def _samples(shape: Triangulation) -> tuple[Array, Array, Array]:
    """Six points in each triangle, their triangles, and weights in proportion to area."""
    corners = shape.points[shape.triangles]
    points = (corners[:, :1] + _SIXTHS @ (corners - corners[:, :1])).reshape(-1, corners.shape[2])
    elements = np.repeat(np.arange(len(corners)), len(_SIXTHS))
    return points, elements, norms(halfedges.area_vectors(shape.points, shape.triangles))[elements]


def _means(mesh: Mesh, points: Array, values: Array, weights: Array) -> tuple[Array, float]:
    """The weighted mean of the samples in each cell, or NaN if it has none."""
    elements = mesh.geometry.locate(points)
    inside, count = elements >= 0, len(mesh.volumes)
    cells = mesh.geometry.control_volumes(points[inside], elements[inside])
    total = np.bincount(cells, weights[inside], count)
    means = np.bincount(cells, (weights * values)[inside], count) / np.where(
        total > 0, total, np.nan
    )
    return means, _share(weights * values, ~inside)


def _share(masses: Array, part: Array) -> float:
    return float(masses[part].sum() / masses.sum()) if masses.sum() > 0 else 0.0
