"""Flat triangles that stand for a globe: fine along its coasts, and coarse in the open.

Their corners are some of the corners of its cells. Each side of a cell is an edge of the Delaunay
triangulation of all those, and so of any set that has its two ends. So the triangles follow every
coast, however few corners are kept elsewhere.
"""

from __future__ import annotations

import numpy as np
import scipy

from fvot.io.grids.regrid import divided
from fvot.mesh.sphere.graticule import directions
from fvot.mesh.sphere.shell import Shell
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, dots, norms, units

_WIDEST = 4.01  # Degrees. Lengths across triangles this wide are within 1e-4 or so of the sphere's.
_VOID = 30  # Degrees. A triangle with a circle this wide lies on land, or beyond the grid.


def polyhedron(shell: Shell, every_cell: bool) -> Triangulation:
    """With `every_cell`, no triangle reaches into two, as terrain needs."""
    cuts = np.ceil([np.diff(own).max() / _WIDEST for own in shell.edges]).astype(int)
    lon, lat = map(divided, shell.edges, cuts)
    free = np.pad(np.kron(shell.mask, np.ones(cuts, bool)), 1)
    if len(shell.periodic):
        free[0], free = free[-2], free[:-1]
    # Of the four boxes round each corner, how many are free.
    count = scipy.ndimage.correlate(free.astype(np.int8), np.ones((2, 2), np.int8))[1:, 1:]
    chosen = count > 0
    if not every_cell:
        chosen &= (count < 4) | _sparse(count == 4, lon, lat)
    for row in np.flatnonzero(abs(lat) == 90):  # A pole is one corner.
        chosen[:, row] = np.arange(len(chosen)) == (0 if count[:, row].any() else -1)
    places = np.argwhere(chosen)
    points = shell.radius * directions(np.column_stack([lon[places[:, 0]], lat[places[:, 1]]]))
    triangles = _delaunay(units(points))
    flat = (np.ptp(places[triangles], axis=1) == 0).any(axis=1)  # It lies beside a straight coast.
    inside = shell.locate(points[triangles].mean(axis=1)) >= 0
    return Triangulation(points, triangles[inside & ~flat], dual=False)


def _sparse(is_open: Array, lon: Array, lat: Array) -> Array:
    """Corners about as far apart as they are from a coast, alike to the east and to the north."""
    widths = np.radians(np.diff(lon).max()) * np.cos(np.radians(lat)).clip(1e-9)
    height = np.radians(np.diff(lat).max())
    is_open = is_open.copy()
    is_open[:, abs(lat) == 90] = True
    away = scipy.ndimage.distance_transform_cdt(is_open) if not is_open.all() else np.inf
    gaps = np.minimum(away * max(height, widths.max()), np.radians(_WIDEST))
    columns, rows = (
        2 ** np.floor(np.log2(np.maximum(gaps / side, 1))).astype(int) for side in (widths, height)
    )
    columns = np.minimum(columns, max(len(is_open) // 8, 1))  # A ring round a pole keeps some.
    i, j = np.arange(len(is_open))[:, None], np.arange(len(lat))
    return (i % columns == 0) & (j % rows == 0)


def _delaunay(points: Array) -> Array:
    """Of unit vectors. It is their convex hull, less the faces that close it behind them."""
    spread, middle = points, units(points.mean(axis=0))
    if (reach := norms(points - middle).max()) < 1 and middle.any():
        # A small region is nearly flat, so it is blown up first, by a map that keeps circles.
        heights = 1 - dots(points - middle, points - middle) / 2
        flat = (points - heights[:, None] * middle) / ((1 + heights) * reach)[:, None]
        squares = dots(flat, flat)[:, None]
        spread = (2 * flat + (1 - squares) * middle) / (1 + squares)
    hull = scipy.spatial.ConvexHull(spread)
    normals, blown = (
        units(np.cross(own[:, 1] - own[:, 0], own[:, 2] - own[:, 0]))
        for own in (points[hull.simplices], spread[hull.simplices])
    )
    heights = dots(normals, points[hull.simplices[:, 0]]) * dots(blown, hull.equations[:, :3])
    return hull.simplices[heights > np.cos(np.radians(_VOID))].astype(np.int64)
