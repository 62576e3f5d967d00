"""Which control volumes to put on a user's cells."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np

from fvot.errors import MeshError
from fvot.io.meshes.record import MeshRecord
from fvot.mesh import halfedges
from fvot.mesh.acute.repair import repair
from fvot.mesh.core import Mesh
from fvot.mesh.makers import seams, surfaces
from fvot.mesh.makers.cleaning import clean
from fvot.mesh.makers.dual import dual_mesh
from fvot.mesh.makers.polygons import triangulated
from fvot.mesh.makers.triangles import all_acute, triangle_mesh, with_source
from fvot.mesh.solids.cutting import cut_mesh
from fvot.runtime.arrays import Array, format_point

CellKind = Literal["auto", "triangles", "voronoi", "repaired", "grid"]
KINDS = get_args(CellKind)


def mesh_of(
    record: MeshRecord,
    what: str,
    cells: str | None,
    size: Any = None,
    *,
    tidy: bool = False,
    merge: bool = True,
) -> Mesh:
    """The mesh of any cells: cut cells for a solid, and else as `choose` decides.

    Args:
        record, what: The cells, and what messages call them.
        cells, size, tidy: As in `read`.
        merge: Whether nodes that coincide are one.
    """
    check_kind(cells)
    size = None if size is None else checked_size(size)
    blocks = record.top_cells()
    if blocks and blocks[0].dimension == 3:
        if cells not in (None, "auto", "grid") or tidy:
            option = "tidy=True" if tidy else f'cells="{cells}"'
            raise MeshError(f"{what} is a solid, and {option} is for triangles. Leave that out.")
        return cut_mesh(record.points, blocks, size)
    points, triangles = record.points, surface(record, what)[0]
    if cells == "grid":
        raise MeshError(f'{what} has no solid cells, which cells="grid" is for. Mesh it in 3D.')
    if tidy:
        triangles = surfaces.tidied(points, triangles)
    if size is None:
        return choose(points, triangles, cells, merge=merge)
    new = surfaces.remeshed(*clean(points, triangles, merge=merge)[:2], size)
    if cells in (None, "auto") and new[0].shape[1] == 2:
        cells = "repaired"
    return with_source(replace(choose(*new, cells, merge=False), kept=None), points, triangles)


def surface(record: MeshRecord, what: object) -> tuple[Array, Array]:
    """The triangles in their order, and for each the number of the cell that it is part of."""
    blocks = record.top_cells()
    if not blocks or blocks[0].dimension != 2:
        raise MeshError(
            f"{what} has no triangles or quadrilaterals. If it is from Gmsh, mesh a surface in 2 "
            "dimensions, and put that in a physical group if there are any."
        )
    triangles = triangulated(record.points, [b.nodes[:, : b.corners] for b in blocks])
    origins = np.concatenate([np.repeat(b.numbers, b.corners - 2) for b in blocks])
    order = np.argsort(origins, kind="stable")
    # Gmsh repeats a cell for each physical group that it is in, and for each ghost of it.
    once = order[np.sort(np.unique(np.sort(triangles[order]), axis=0, return_index=True)[1])]
    return triangles[once], origins[once]


def choose(points: Any, triangles: Any, cells: str | None, *, merge: bool = True) -> Mesh:
    """The triangles if all are acute, else their Voronoi dual, unless `cells` forces a kind."""
    given = points, triangles
    points, triangles, kept = clean(points, triangles, merge=merge)
    if cells == "repaired":
        return with_source(_repaired(points, triangles), *given)
    if cells == "triangles" or (cells != "voronoi" and all_acute(points, triangles)):
        return with_source(triangle_mesh(points, triangles), *given)
    return dual_mesh(points, triangles, kept)


def check_kind(cells: Any) -> None:
    """Refuse a `cells` option that names no kind."""
    if cells is not None and cells not in KINDS:
        raise MeshError(f"cells must be {' or '.join(map(repr, KINDS))}, not {cells!r}.")


def checked_size(size: Any, where: str = "") -> float:
    """A `size` option, or its value at a place, as a number."""
    if not (isinstance(size, Real) and 0 < float(size) < np.inf):
        raise MeshError(f"size must be a positive number{where}, not {size!r}.")
    return float(size)


def _repaired(points: Array, triangles: Array) -> Mesh:
    if points.shape[1] == 3 and not all_acute(points, triangles):
        raise MeshError('Only flat meshes can be repaired. Use cells="voronoi" on a surface.')
    if points.shape[1] == 2:
        points, triangles = repair(*seams.unpinched(points, triangles))
    if not all_acute(points, triangles):
        angle = halfedges.largest_angles(points, triangles)
        raise MeshError(
            f"The repair left an angle of {angle.max():.2f}° at "
            f"{format_point(points[triangles[angle.argmax()]].mean(axis=0))}. Use a smaller size "
            'there, blunt the corner, or pass cells="voronoi".'
        )
    return triangle_mesh(points, triangles, kind="repaired")
