"""Averages over a mesh's cells of data given on something else.

Each function returns one value a control volume, and the share of the mass that no cell took.
"""

from __future__ import annotations

from itertools import permutations

import numpy as np
from scipy import sparse
from scipy.spatial import QhullError, cKDTree

from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, norms

_SAMPLES_A_CELL = 36  # In all but the smallest tenth of the cells, so that edges are finely shared.
_MOST_SAMPLES = 2_000_000  # Locating these takes seconds.
# The centroids of a triangle's barycentric subdivision.
_SIXTHS = np.array(list(permutations((11, 5, 2)))) / 18


def regrid(grid: Array, shape: tuple[int, ...]) -> Array:
    """The exact averages of a grid's cells over those of another grid on the same box."""
    for axis, count in enumerate(shape):
        old = grid.shape[axis]
        edges = np.union1d(np.arange(old + 1) * count, np.arange(count + 1) * old)
        overlap = sparse.csr_matrix(
            (np.diff(edges) / old, (edges[:-1] // old, edges[:-1] // count))
        )
        rows = np.moveaxis(grid, axis, 0)
        grid = np.moveaxis(
            (overlap @ rows.reshape(old, -1)).reshape(count, *rows.shape[1:]), 0, axis
        )
    return grid


def from_grid(grid: Array, mesh: Mesh) -> tuple[Array, float]:
    """From a grid, indexed [x, y, z], that spans the mesh's bounding box."""
    geometry = mesh.geometry
    if isinstance(geometry, Lattice):
        values = regrid(grid, geometry.mask.shape)
        return values[geometry.mask], _share(values, ~geometry.mask)
    lower, upper = geometry.extent()
    area = max(
        np.quantile(mesh.volumes, 0.1) / _SAMPLES_A_CELL, np.prod(upper - lower) / _MOST_SAMPLES
    )
    shape = np.ceil((upper - lower) / np.sqrt(area)).astype(int)
    values = regrid(grid, tuple(shape))
    points = lower + (np.indices(values.shape).reshape(2, -1).T + 0.5) * (upper - lower) / shape
    means, lost = _means(mesh, points, values.ravel(), np.ones(values.size))
    empty = np.isnan(means)
    index = np.clip((mesh.centers[empty] - lower) / (upper - lower) * shape, 0, shape - 1)
    means[empty] = values[tuple(index.astype(int).T)]
    return means, lost


def from_samples(points: Array, values: Array, mesh: Mesh) -> tuple[Array, float]:
    """From values at points: a cell's mean if it holds some, else interpolated, and 0 far off."""
    from scipy.interpolate import LinearNDInterpolator

    tree = cKDTree(points)
    distance, nearest = tree.query(mesh.centers)
    if (
        len(points) <= 2 * len(mesh.volumes)
        and (distance < 1e-4 * mesh.volumes ** (1 / mesh.dimension)).all()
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
        try:
            means[empty] = LinearNDInterpolator(points - points[0], values)(
                mesh.centers[empty] - points[0]
            )
        except QhullError:  # The points lie on a line or are too few: no interior to fill.
            pass
    # Beyond the samples, each reaches as far as its neighbours are away.
    empty = np.flatnonzero(np.isnan(means))
    spacing = tree.query(points[nearest[empty]], [2 * mesh.dimension + 1])[0][:, 0]
    near = np.isfinite(spacing) & (distance[empty] <= spacing)
    means[empty] = np.where(near, values[nearest[empty]], 0.0)
    return means, lost


def from_triangles(source: Triangulation, values: Array, mesh: Mesh) -> tuple[Array, float]:
    """From a field on `source`: linear if that is `dual`, else constant on each triangle."""
    corners = source.points[source.triangles]
    points = (corners[:, :1] + _SIXTHS @ (corners - corners[:, :1])).reshape(-1, corners.shape[2])
    elements = np.repeat(np.arange(len(corners)), len(_SIXTHS))
    weights = norms(halfedges.area_vectors(source.points, source.triangles))[elements]
    samples = source.sample(values[:, None], points, elements)[:, 0]
    means, lost = _means(mesh, points, samples, weights)
    empty = np.flatnonzero(np.isnan(means))
    holder = source.locate(mesh.centers[empty])
    means[empty] = source.sample(values[:, None], mesh.centers[empty], holder)[:, 0].clip(0) * (
        holder >= 0
    )
    return means, lost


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
