"""From the solid cells that users bring to tetrahedra that meet face to face."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fvot.errors import MeshError
from fvot.io.meshes.record import Cells
from fvot.mesh.nodes import coincident
from fvot.runtime.arrays import Array, format_point, norms

# The faces of a tetrahedron, each opposite the corner of its number.
FACES = np.array([(1, 2, 3), (0, 2, 3), (0, 1, 3), (0, 1, 2)])
# Those of a pyramid, a wedge and a hexahedron, on which VTK, Gmsh and XDMF agree.
_OTHER_FACES: dict[int, list[tuple[int, ...]]] = {
    5: [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    6: [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    8: [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


def split(points: Array, blocks: Sequence[Cells]) -> tuple[Array, Array]:
    """Tetrahedra, and the cell that each is part of, counted among the solid cells alone.

    Repeated points are merged, and repeated cells left out.
    """
    if odd := [block.corners for block in blocks if block.corners not in (4, *_OTHER_FACES)]:
        raise MeshError(
            f"The mesh has polyhedra of {odd[0]} corners. Split them into tetrahedra, as "
            "ParaView's filter Tetrahedralize does."
        )
    used = np.unique(np.concatenate([block.nodes[:, : block.corners].ravel() for block in blocks]))
    if (bad := used[~np.isfinite(points[used]).all(axis=1)]).size:
        raise MeshError(f"Point {bad[0]} is {format_point(points[bad[0]])}. Give finite numbers.")
    edges = np.concatenate([norms(points[b.nodes[:, 0]] - points[b.nodes[:, 1]]) for b in blocks])
    same = coincident(points, used, edges.min(where=edges > 0, initial=np.ptp(points[used])))
    parts = [_cones(same[block.nodes[:, : block.corners]], block.numbers) for block in blocks]
    tetrahedra, numbers = map(np.concatenate, zip(*parts, strict=True))
    origins = np.searchsorted(np.unique(np.concatenate([b.numbers for b in blocks])), numbers)
    corners = np.sort(tetrahedra)
    once = np.sort(np.unique(corners, axis=0, return_index=True)[1])
    once = once[(np.diff(corners[once]) > 0).all(axis=1)]  # as in a hexahedron with a closed edge
    return tetrahedra[once], origins[once]


def volumes(points: Array, tetrahedra: Array) -> Array:
    """Of each tetrahedron."""
    return abs(np.linalg.det(points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]])) / 6


def neighbours(tetrahedra: Array) -> Array:
    """(t, 4) the tetrahedron across each face, or −1."""
    faces = np.sort(tetrahedra[:, FACES].reshape(-1, 3))
    order = np.lexsort(faces.T)
    shared = np.flatnonzero((np.diff(faces[order], axis=0) == 0).all(axis=1))
    across = np.full(len(faces), -1)
    across[order[shared]], across[order[shared + 1]] = order[shared + 1] // 4, order[shared] // 4
    return across.reshape(-1, 4)


def _cones(cells: Array, numbers: Array) -> tuple[Array, Array]:
    """Join each cell's lowest-numbered corner to the faces that it is not on.

    Each quadrilateral is cut from its own lowest corner, so two neighbours cut it alike.
    """
    if cells.shape[1] == 4:
        return cells, numbers
    apex, tetrahedra, origins = cells.min(axis=1), [], []
    for corners in _OTHER_FACES[cells.shape[1]]:
        face = cells[:, corners]
        away = (face != apex[:, None]).all(axis=1)
        turn = face.argmin(axis=1)[:, None] + np.arange(len(corners))
        face = np.take_along_axis(face, turn % len(corners), axis=1)
        for k in range(1, len(corners) - 1):
            tetrahedra.append(np.column_stack([apex, face[:, [0, k, k + 1]]])[away])
            origins.append(numbers[away])
    return np.vstack(tetrahedra), np.concatenate(origins)
