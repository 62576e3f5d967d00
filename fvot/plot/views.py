"""From where to look at a surface or a solid, so that its mass can be seen at all times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.triangulation import Triangulation
from fvot.plot.series import DensitySeries
from fvot.plot.style import checked_views
from fvot.runtime.arrays import Array, norms

OBLIQUE = np.array([0.45, -1.0, 0.5]) / 1.2052  # From front, right and above: it shows three sides.

_CANDIDATES, _PROBES = 120, 128  # Directions that are tried, and points that stand for a density.
_PIXELS, _GRAINS = 56, 40_000  # Across a rough picture, and the points that draw a surface in it.
# A view scores the share of the mass that it sees, foreshortened. A second is added if the worst
# moment scores under the first of these, and would rise by the second factor.
_POOR, _GAIN = 0.4, 1.4
_TASTE = 0.06  # What the oblique direction is worth over its opposite, to settle near ties.
_DEEP = 0.5  # Mass that spreads this far in depth, by the variance across, needs a second view.


def views_for(series: DensitySeries, view: Any, densities: Sequence[Array]) -> Array:
    """Those of the option `view`, or else as `chosen_views`. A flat mesh needs none."""
    if view is not None:
        return checked_views(view, series)
    is_flat = series.mesh.centers.shape[1] < 3
    return OBLIQUE[None] if is_flat else chosen_views(series.mesh, densities)


def chosen_views(mesh: Mesh, densities: Sequence[Array]) -> Array:
    """(1 or 2, 3) unit vectors towards the viewer, for a few densities that span the time."""
    masses = [rho * mesh.volumes / (rho @ mesh.volumes) for rho in densities if rho.any()]
    if not masses:
        return OBLIQUE[None]
    return _across_the_motion(mesh, masses) if mesh.dimension == 3 else _most_seen(mesh, masses)


def frame(view: Array) -> Array:
    """(3, 3) unit vectors: to the right in the picture, up in it, and towards the viewer."""
    right = np.cross((0, 0, 1) if abs(view[2]) < 0.85 else (0, 1, 0), view)
    right = right / norms(right)
    return np.array([right, np.cross(view, right), view])


def _across_the_motion(mesh: Mesh, masses: Sequence[Array]) -> Array:
    """Along the direction in which the mass spreads least, turned enough to show the depth."""
    spread = np.cov(mesh.centers.T, aweights=np.mean(masses, axis=0), bias=True)
    # Where two directions are nearly as good, this takes the one nearer the oblique.
    variances, axes = np.linalg.eigh(
        spread - 0.1 * np.trace(spread) / 3 * np.outer(OBLIQUE, OBLIQUE)
    )
    views = axes.T[: 1 + (variances[0] > _DEEP * variances[2])]
    views = np.copysign(1, views @ OBLIQUE)[:, None] * views + 0.35 * OBLIQUE
    return views / norms(views)[:, None]


def _most_seen(mesh: Mesh, masses: Sequence[Array]) -> Array:
    shares = (np.arange(_PROBES) + 0.5) / _PROBES
    probes = np.array([np.searchsorted(mass.cumsum(), shares) for mass in masses])
    turns, heights = np.pi * (3 - 5**0.5) * np.arange(_CANDIDATES), np.linspace(-1, 1, _CANDIDATES)
    ring = np.sqrt(1 - heights**2)
    views = np.column_stack([ring * np.cos(turns), ring * np.sin(turns), heights])
    seen = _visibility(mesh, probes, views)
    taste = _TASTE * (views @ OBLIQUE - 1) / 2

    def score(sight: Array) -> Array:
        by_time = sight.mean(axis=-1)
        return 0.8 * by_time.min(axis=-1) + 0.2 * by_time.mean(axis=-1)

    alone = score(seen)
    best = int((alone + taste).argmax())
    pairs = np.array([score(np.maximum(sight, seen)) for sight in seen])
    if alone[best] >= _POOR or pairs.max() < _GAIN * alone[best]:
        return views[[best]]
    pair = np.unravel_index((pairs + (taste + taste[:, None]) / 2).argmax(), pairs.shape)
    return views[sorted(pair, key=lambda k: -seen[k, 0].mean())]  # The first shows the start.


def _visibility(mesh: Mesh, probes: Array, views: Array) -> Array:
    """(views, *probes' shape) the cosine at which each probed cell is seen; 0 if it is hidden."""
    surface, normals = mesh.geometry, mesh.geometry.normals()
    assert isinstance(surface, Triangulation) and normals is not None
    areas = norms(halfedges.area_vectors(surface.points, surface.triangles)).cumsum()
    owners = np.searchsorted(areas, (np.arange(_GRAINS) + 0.5) / _GRAINS * areas[-1])
    weights = np.random.default_rng(0).dirichlet((1, 1, 1), _GRAINS)
    grains = np.einsum("gi,gid->gd", weights, surface.points[surface.triangles[owners]])
    points = np.vstack([grains, mesh.centers[probes.ravel()]]) - np.mean(surface.extent(), axis=0)
    points *= 0.499 * _PIXELS / norms(points).max()
    seen = []
    for view in views:
        x, y, depth = frame(view) @ points.T + _PIXELS / 2
        pixel, nearest = x.astype(int) * _PIXELS + y.astype(int), np.zeros(_PIXELS**2)
        np.maximum.at(nearest, pixel, depth)
        in_front = depth[_GRAINS:] > nearest[pixel[_GRAINS:]] - 2.5  # as a slope's pixel is deep
        seen.append(in_front.reshape(probes.shape) * abs(normals[probes] @ view))
    return np.array(seen, np.float32)
