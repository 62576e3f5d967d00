"""Where triangles touch without sharing an edge, and where they share only a corner."""

from __future__ import annotations

import warnings
from itertools import chain, pairwise

import numpy as np
import scipy
from scipy import sparse

from fvot.errors import MeshError
from fvot.mesh import halfedges
from fvot.mesh.links import components
from fvot.runtime.arrays import Array, dots, format_point, norms

# A node this share of an edge away lies on it. Single precision needs that; walls are thicker.
_ON_EDGE = 1e-5
_PARALLEL = 1e-3  # Radians. So may a short edge turn, when its ends are rounded.
_REMEDY = "Mesh the parts together, as after Gmsh's BooleanFragments"


def joined(points: Array, triangles: Array, *, allowed: bool) -> Array:
    """Split the triangles that have a hanging node on an edge, so that the seam is no wall.

    Args:
        points, triangles: With repeated nodes merged already.
        allowed: Whether triangles may be split. If not, a hanging node is an error.
    """
    edges, nodes, along = _hanging(points, triangles)
    if not len(nodes):
        return triangles
    count, first = len(np.unique(nodes)), format_point(points[nodes[0]])
    where = f"{count} nodes lie on the edges of other cells, the first at {first}"
    if not allowed:
        raise MeshError(
            f"{where}, so the seam would be a wall. {_REMEDY}, or use the Voronoi dual."
        )
    warnings.warn(f"{where}. The cells are joined there; give a wall some thickness.", stacklevel=5)
    pieces = {cell: [triangles[cell].tolist()] for cell in (edges // 3).tolist()}
    order = np.lexsort([along, edges])
    for run in np.split(order, np.flatnonzero(np.diff(edges[order])) + 1):
        cell, corner = divmod(int(edges[run[0]]), 3)
        a, b = triangles[cell, corner], triangles[cell, (corner + 1) % 3]
        old = next(piece for piece in pieces[cell] if a in piece and b in piece)
        apex = next(node for node in old if node not in (a, b))
        pieces[cell].remove(old)
        pieces[cell] += [[p, q, apex] for p, q in pairwise([a, *nodes[run], b])]
    return np.vstack([np.delete(triangles, list(pieces), axis=0), [*chain(*pieces.values())]])


def check_overlaps(points: Array, triangles: Array) -> None:
    """In the plane, no two open edges may cross. Those of a curved seam do."""
    import shapely

    ends = _open_edges(triangles)[1]
    lines = shapely.linestrings(points[ends] - points[ends[0, 0]])
    first, _ = shapely.STRtree(lines).query(lines, predicate="crosses")
    if len(first):
        raise MeshError(
            f"The mesh overlaps itself along {len(np.unique(first))} edges of its boundary, the "
            f"first at {format_point(points[ends[first[0]]].mean(axis=0))}. If parts meet there, "
            f"the seam would be a wall. {_REMEDY}."
        )


def unpinched(points: Array, triangles: Array) -> tuple[Array, Array]:
    """Give each fan of triangles round a node a node of its own. Nothing passes through a point."""
    twin, tail = halfedges.twins(triangles), triangles.ravel()
    h = np.flatnonzero(twin >= 0)
    other = np.where(tail[twin[h]] == tail[h], twin[h], halfedges.following(twin[h]))
    head = np.where(other == twin[h], halfedges.following(twin[h]), twin[h])
    fan = components(np.r_[h, halfedges.following(h)], np.r_[other, head], len(tail))
    number = tail[np.unique(fan, return_index=True)[1]]
    again = np.setdiff1d(np.arange(len(number)), np.unique(number, return_index=True)[1])
    points = np.vstack([points, points[number[again]]])
    number[again] = len(points) - len(again) + np.arange(len(again))
    return points, number[fan].reshape(-1, 3)


def _open_edges(triangles: Array) -> tuple[Array, Array]:
    """The half-edges of the boundary, and their two nodes."""
    h = np.flatnonzero(halfedges.twins(triangles) < 0)
    return h, triangles.ravel()[np.column_stack([h, halfedges.following(h)])]


def _hanging(points: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """Open half-edges, the nodes of the boundary that lie inside them, and how far along."""
    h, ends = _open_edges(triangles)
    if not len(h):
        return h, h, h
    candidates = np.unique(ends)
    start, step = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
    near = scipy.spatial.cKDTree(points[candidates]).query_ball_point(
        start + step / 2, norms(step) / 2
    )
    edge = np.repeat(np.arange(len(h)), [*map(len, near)])
    node = candidates[np.fromiter(chain(*near), int)]
    offset, step = points[node] - start[edge], step[edge]
    along = dots(offset, step) / dots(step, step)
    on = norms(offset - along[:, None] * step) <= _ON_EDGE * norms(step)
    on &= (_ON_EDGE < along) & (along < 1 - _ON_EDGE)
    on &= (triangles[h[edge] // 3] != node[:, None]).all(axis=1)
    edge, node, along, step = edge[on], node[on], along[on], step[on]

    # One node alone is a corner that touches a side. In a seam, an open edge of its own runs along.
    links = np.ones(2 * len(h)), (ends.ravel(), ends[:, ::-1].ravel())
    which, neighbour = sparse.csr_matrix(links, (len(points), len(points)))[node].nonzero()
    own, step = points[neighbour] - points[node[which]], step[which]
    seam = np.unique(which[abs(dots(own, step)) >= np.cos(_PARALLEL) * norms(own) * norms(step)])
    return h[edge[seam]], node[seam], along[seam]
