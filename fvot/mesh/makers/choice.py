"""Which control volumes to put on a user's triangles."""

from __future__ import annotations

from typing import Any

from fvot.errors import MeshError
from fvot.mesh import halfedges
from fvot.mesh.acute.repair import repair
from fvot.mesh.core import Mesh
from fvot.mesh.makers.cleaning import clean
from fvot.mesh.makers.dual import dual_mesh
from fvot.mesh.makers.triangles import all_acute, triangle_mesh, with_source
from fvot.runtime.arrays import Array, format_point

KINDS = ("auto", "triangles", "voronoi", "repaired")


def choose(points: Any, triangles: Any, cells: str | None, *, merge: bool = True) -> Mesh:
    """The triangles if all are acute, else their Voronoi dual, unless `cells` forces a kind."""
    if cells is not None and cells not in KINDS:
        raise MeshError(f"cells must be {' or '.join(map(repr, KINDS))}, not {cells!r}.")
    given = points, triangles
    points, triangles, kept = clean(points, triangles, merge=merge)
    if cells == "repaired":
        return with_source(_repaired(points, triangles), *given)
    if cells == "triangles" or (cells != "voronoi" and all_acute(points, triangles)):
        return with_source(triangle_mesh(points, triangles), *given)
    return dual_mesh(points, triangles, kept)


def _repaired(points: Array, triangles: Array) -> Mesh:
    if points.shape[1] == 3 and not all_acute(points, triangles):
        raise MeshError('Only flat meshes can be repaired. Use cells="voronoi" on a surface.')
    if points.shape[1] == 2:
        points, triangles = repair(points, triangles)
    if not all_acute(points, triangles):
        angle = halfedges.largest_angles(points, triangles)
        raise MeshError(
            f"The repair left an angle of {angle.max():.2f}° at "
            f"{format_point(points[triangles[angle.argmax()]].mean(axis=0))}. Use a smaller size "
            'there, blunt the corner, or pass cells="voronoi".'
        )
    return triangle_mesh(points, triangles, kind="repaired")
