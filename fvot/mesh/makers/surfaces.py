"""Surfaces from CAD and from scans: dropping what is faulty, and meshing them anew."""

from __future__ import annotations

import warnings

import numpy as np

from fvot import limits
from fvot.errors import MeshError
from fvot.io.meshes import gmsh_session
from fvot.mesh import halfedges
from fvot.mesh.links import components
from fvot.mesh.makers import cleaning, seams
from fvot.runtime.arrays import Array, norms
from fvot.runtime.waiting import waiting

TRIANGLES_A_SQUARE = 2.3  # Equilateral ones, in a square of their side: 4/√3.
_AREA_LOST = 0.05  # A new mesh that is further off than this share has missed part of the shape.
_LONGEST = (
    1.4  # Edges are halved until they are within this multiple of the size, so about as long.
)


def tidied(points: Array, triangles: Array) -> Array:
    """The largest connected part, less its cells of no area and those that branch off an edge."""
    given, said = len(triangles), []

    def keep(sound: Array, fault: str) -> None:
        nonlocal triangles
        if not sound.all():
            said.append(f"{np.sum(~sound)} {fault}")
            triangles = triangles[sound]

    keep(np.isfinite(points[triangles]).all(axis=(1, 2)), "at points that are not finite")
    keep(~cleaning.degenerate(points, triangles), "of zero area")
    if not len(triangles):
        raise MeshError("No cell of the mesh has any area. Export it again.")
    triangles = cleaning.merged(points, triangles)
    once = np.unique(np.sort(triangles), axis=0, return_index=True)[1]
    keep(np.isin(np.arange(len(triangles)), once), "repeated")
    keep(~_branches(triangles), "that branch off an edge")
    triangles = seams.joined(points, triangles, allowed=True)
    areas, piece = norms(halfedges.area_vectors(points, triangles)), _pieces(triangles)
    main = piece == np.bincount(piece, areas).argmax()
    share = 100 * areas[~main].sum() / areas.sum()
    keep(main, f"in {piece.max()} loose parts, with {share:.2g}% of the area")
    if said:
        warnings.warn(f"Of {given} cells, these were dropped: {'; '.join(said)}.", stacklevel=4)
    return triangles


def remeshed(points: Array, triangles: Array, size: float) -> tuple[Array, Array]:
    """Triangles with edges of about `size`, on the surface of a clean triangulation.

    Gmsh meshes each patch between sharp edges anew. If it fails, or changes the area or the number
    of pieces or of holes, long edges are halved instead, which keeps the surface exactly.
    """
    area = norms(halfedges.area_vectors(points, triangles)).sum()
    count = TRIANGLES_A_SQUARE * area / size / size
    limits.check_count(count, limits.MAX_CELLS, "Triangles of this size", MeshError)
    origin, unit = points.min(axis=0), np.ptp(points, axis=0).max()
    job = {"points": ((points - origin) / unit).tolist(), "triangles": triangles.tolist()}
    with waiting("meshing the surface anew"):
        try:
            arrays = gmsh_session.run(job | {"size": size / unit})
            new_points = origin + unit * arrays["points"][:, : len(origin)]
            new = cleaning.clean(new_points, arrays["nodes2_3"], join=False)[:2]
            change = norms(halfedges.area_vectors(*new)).sum() / area - 1
            if abs(change) < _AREA_LOST and _topology(new[1]) == _topology(triangles):
                return new
        except (gmsh_session.GmshError, MeshError, KeyError):
            pass
        return _halved(points, triangles, _LONGEST * size)


def _halved(points: Array, triangles: Array, longest: float) -> tuple[Array, Array]:
    """Halve the longest edge of each triangle, in both that share it, until none is too long."""
    while (lengths := norms(halfedges.sides(points, triangles))).max() > longest:
        limits.check_count(len(triangles), limits.MAX_CELLS, "Triangles of this size", MeshError)
        middles, edge = halfedges.midpoints(points, triangles)
        edge, rows = edge.reshape(-1, 3), np.flatnonzero(lengths.max(axis=1) > longest)
        chosen = np.unique(edge[rows, lengths[rows].argmax(axis=1)])
        number = np.full(len(middles), -1)
        number[chosen] = len(points) + np.arange(len(chosen))
        points, cuts = np.vstack([points, middles[chosen]]), number[edge]
        while (todo := (cuts >= 0).any(axis=1)).any():  # Each triangle's longest cut comes first.
            lengths = np.where(cuts[todo] >= 0, norms(halfedges.sides(points, triangles[todo])), 0)
            turn = (lengths.argmax(axis=1)[:, None] + np.arange(3)) % 3
            a, b, c = np.take_along_axis(triangles[todo], turn, axis=1).T
            middle, on_bc, on_ca = np.take_along_axis(cuts[todo], turn, axis=1).T
            none = np.full(len(a), -1)
            triangles = np.vstack([triangles[~todo], np.c_[a, middle, c], np.c_[middle, b, c]])
            cuts = np.vstack([cuts[~todo], np.c_[none, none, on_ca], np.c_[none, on_bc, none]])
    return points, triangles


def _pieces(triangles: Array) -> Array:
    """The number of each triangle's piece, across the edges that just two triangles have."""
    twin = halfedges.twins(triangles)
    h = np.flatnonzero((twin >= 0) & (_sharing(triangles) == 2))
    return components(h // 3, twin[h] // 3, len(triangles))


def _sharing(triangles: Array) -> Array:
    """How many triangles have each half-edge's edge."""
    _, edge, counts = np.unique(
        halfedges.edge_keys(triangles), return_inverse=True, return_counts=True
    )
    return counts[edge]


def _branches(triangles: Array) -> Array:
    """At each edge of three or more triangles, all but the two in the largest pieces."""
    piece, keys = _pieces(triangles), halfedges.edge_keys(triangles)
    order = np.lexsort([-np.bincount(piece)[piece].repeat(3), keys])
    branches = np.zeros(len(triangles), bool)
    branches[order[2:][keys[order[2:]] == keys[order[:-2]]] // 3] = True
    return branches


def _topology(triangles: Array) -> tuple[int, int]:
    """The number of pieces, and Euler's characteristic."""
    edges = len(np.unique(halfedges.edge_keys(triangles)))
    return _pieces(triangles).max() + 1, len(np.unique(triangles)) - edges + len(triangles)
