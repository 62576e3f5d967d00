"""The polygons that show the cells of a Voronoi dual."""

from __future__ import annotations

import numpy as np

from fvot.mesh import halfedges
from fvot.runtime.arrays import Array


def dual_outlines(points: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """One polygon a vertex, through edge midpoints and circumcentres; together they tile the mesh.

    These are the Voronoi cells wherever no triangle is obtuse. An obtuse triangle's circumcentre
    is drawn on its longest edge, so that nothing leaves the domain or the surface.

    Returns:
        The polygons' points, their connectivity, and the offsets into it.
    """
    twin, tail = halfedges.twins(triangles), triangles.ravel()
    h = np.arange(len(tail))
    middles, edge = halfedges.midpoints(points, triangles)
    centers = halfedges.circumcenters(points, triangles)
    obtuse = np.flatnonzero(halfedges.cotangents(points, triangles).ravel() < 0)
    centers[obtuse // 3] = middles[edge[obtuse]]

    # Corner h lies between half-edges h and preceding(h). Go round each vertex from corner to
    # corner: first the fans that start at the boundary, then the closed ones.
    before = halfedges.preceding(h)
    visited = np.zeros(len(h), dtype=bool)
    owners, entries = [], []
    while not visited.all():
        left = np.flatnonzero(~visited)
        left = left[np.argsort((twin[left] >= 0) & (twin[before[left]] >= 0), kind="stable")]
        corner = left[np.unique(tail[left], return_index=True)[1]]
        way_in = np.where((twin[before[corner]] < 0) & (twin[corner] >= 0), before[corner], corner)
        at_boundary = twin[way_in] < 0
        owners += [tail[corner[at_boundary]]] * 2
        entries += [tail[corner[at_boundary]], len(points) + edge[way_in[at_boundary]]]
        while len(corner):
            visited[corner] = True
            way_out = np.where(way_in == corner, before[corner], corner)
            owners += [tail[corner]] * 2
            entries += [len(points) + len(middles) + corner // 3, len(points) + edge[way_out]]
            way_in = twin[way_out]
            corner = np.where(tail[way_in] == tail[corner], way_in, halfedges.following(way_in))
            onward = (way_in >= 0) & ~visited[corner]
            corner, way_in = corner[onward], way_in[onward]
    owner = np.concatenate(owners)
    connectivity = np.concatenate(entries)[np.argsort(owner, kind="stable")]
    return (
        np.vstack([points, middles, centers]),
        connectivity,
        np.r_[0, np.bincount(owner).cumsum()],
    )
