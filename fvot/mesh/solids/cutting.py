"""A solid's mesh: each grid cell's share of volume, and each face's share of area.

The tetrahedra's parts in one grid cell make one control volume if they touch, and several if a wall
runs between them. So no mass passes through a wall, however thin. The centres stay on the grid.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fvot import limits
from fvot.errors import MeshError
from fvot.io.meshes.record import Cells
from fvot.mesh.core import Mesh
from fvot.mesh.solids import clipping, tetrahedra
from fvot.mesh.solids.clipping import Parts
from fvot.mesh.solids.cut_cells import CutCells
from fvot.runtime.arrays import Array, format_point
from fvot.runtime.waiting import waiting

# The solid is shifted by these shares of a cell, so that no face of it lies in one of the grid, nor
# passes through one of its edges.
_NUDGE = np.array([1.37, 2.11, 3.19]) * 1e-10
# A control volume under the first share of a cell joins a neighbour: it would resolve nothing, and
# slow the solver. If that cuts the solid apart, only those under the second do: the nudge's own.
_SLIVERS = (1e-2, 1e-6)
# By default the grid is as fine as the mesh, but with at least the first number of cells along its
# longest side, and at most the second in all. That takes a minute or so to solve.
_LEAST_ALONG, _MOST_CELLS = 8, 110_000
_MOST_PAIRS = 400_000_000  # Of a tetrahedron and a cell in its box. These take minutes to measure.
_TOUCHING = 1e-6  # Faces this share of a cell apart touch.


def cut_mesh(points: Array, blocks: Sequence[Cells], size: float | None) -> Mesh:
    """The cut cells of a grid of spacing `size`, in a solid of any cells."""
    solid, origins = tetrahedra.split(points, blocks)
    corners, volume = points[solid], tetrahedra.volumes(points, solid).sum()
    if not volume > 0:
        raise MeshError("The solid cells have no volume. Mesh the solid again.")
    lower, upper = corners.min(axis=(0, 1)), corners.max(axis=(0, 1))
    size = size or _default_size(volume, len(solid), (upper - lower).max())
    counts = np.ceil((upper - lower) / size - _TOUCHING).clip(1)
    limits.check_count(counts.prod(), limits.MAX_CELLS, "Grid cells of this size", MeshError)
    return cut_by_grid(points, solid, origins, (lower + upper - size * counts) / 2, size, counts)


def cut_by_grid(
    points: Array, solid: Array, origins: Array, lower: Array, size: float, counts: Array
) -> Mesh:
    """The cut cells of tetrahedra, on the grid of `counts` cubes that starts at `lower`."""
    shape = tuple(map(int, counts))
    corners = in_grid_units(points[solid], lower, size, counts)
    pairs = clipping.boxes(corners)[1].prod(axis=1).sum()
    limits.check_count(pairs, _MOST_PAIRS, "Pairs of a tetrahedron and a grid cell", MeshError)

    with waiting(f"cutting {len(solid):,} tetrahedra"):
        parts, across = clipping.clip(corners), tetrahedra.neighbours(solid)
        cells = np.ravel_multi_index(tuple(parts.cells.T), shape)
        owners, faces = _connect(parts, cells, across, shape)
        owners, places, faces = _without_slivers(parts, owners, faces)
    if not len(places):
        raise MeshError(f"The solid is lost in cells of size {size:.3g}. Use a smaller size.")
    order = np.argsort(cells, kind="stable")
    order = order[owners[order] >= 0]
    mask = np.zeros(shape, bool)
    mask[tuple(places.T)] = True
    geometry = CutCells(
        lower=lower,
        upper=lower + size * counts,
        mask=mask,
        places=places,
        beyond=_widest_neighbours(places, faces),
        points=points,
        tetrahedra=solid,
        origins=origins,
        part_cells=cells[order],
        part_tetrahedra=parts.tetrahedra[order],
        part_owners=owners[order],
        part_volumes=parts.volumes[order],
        part_centroids=lower + size * (parts.centroids[order] - _NUDGE),
    )
    _check_seams(geometry, across)
    return Mesh(
        centers=lower + size * (places + 0.5),
        volumes=size**3 * np.bincount(owners[order], parts.volumes[order]),
        faces=np.column_stack([faces.row, faces.col]).astype(np.int64),
        areas=size**2 * faces.data,
        distances=np.full((faces.nnz, 2), size / 2),
        kind="grid",
        geometry=geometry,
    )


def in_grid_units(points: Array, lower: Array, size: Array | float, counts: Array) -> Array:
    """Points in such a grid, shifted by a hair so that they can be clipped."""
    return ((points - lower) / size + _NUDGE).clip(_NUDGE, counts - _NUDGE)


def _default_size(volume: float, count: int, longest: float) -> float:
    own = (6 * volume / count) ** (1 / 3)  # A cube is six tetrahedra.
    size = max(own, (volume / _MOST_CELLS) ** (1 / 3))
    if size > 1.1 * own:
        warnings.warn(
            f"The solid is cut into cells of size {size:.3g}, which are coarser than its own. Pass "
            f"size={own:.3g} to keep its detail.",
            stacklevel=4,
        )
    return longest / max(round(longest / size), _LEAST_ALONG)


def _connect(
    parts: Parts, cells: Array, across: Array, shape: tuple[int, ...]
) -> tuple[Array, sparse.coo_matrix]:
    """Each part's control volume, and the areas from each of those to the next up an axis."""
    total = math.prod(shape)
    keys = parts.tetrahedra * total + cells  # in rising order

    def found(chosen: Array, wanted: Array) -> tuple[Array, Array]:
        """Those of the chosen parts whose wanted partners exist, and the partners."""
        partners = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        exists = keys[partners] == wanted
        return chosen[exists], partners[exists]

    part, face = np.nonzero(parts.on_faces & (across[parts.tetrahedra] >= 0))
    links = found(part, across[parts.tetrahedra[part], face] * total + cells[part])
    graph = sparse.coo_matrix((np.ones(len(links[0]), bool), links), (len(keys), len(keys)))
    count, owners = connected_components(graph, directed=False)

    pieces = []
    for axis in range(3):
        part = np.flatnonzero(parts.upper_areas[:, axis] > 0)
        part, above = found(part, keys[part] + math.prod(shape[axis + 1 :]))
        pieces.append((parts.upper_areas[part, axis], owners[part], owners[above]))
    areas, below, above = map(np.concatenate, zip(*pieces, strict=True))
    return owners, sparse.coo_matrix((areas, (below, above)), (count, count)).tocsr().tocoo()


def _without_slivers(
    parts: Parts, owners: Array, faces: sparse.coo_matrix
) -> tuple[Array, Array, sparse.coo_matrix]:
    """The parts' control volumes, their places and their faces, once slivers have joined others.

    A sliver's volume is kept, and so is a face if its new cell lies in line with that. Specks that
    rounding leaves with no neighbour get the control volume −1.
    """
    volumes, places = np.bincount(owners, parts.volumes), np.zeros((faces.shape[0], 3), int)
    places[owners] = parts.cells
    piece = connected_components(faces, directed=False)[1]
    pieces = len(np.unique(piece[volumes >= _SLIVERS[-1]]))
    for least in _SLIVERS:
        host = _hosts(volumes >= least, faces)
        kept = np.flatnonzero((host == np.arange(len(host))) & (volumes >= _SLIVERS[-1]))
        kept = kept[np.lexsort(places[kept].T[::-1])]
        number = np.full(len(host), -1)
        number[kept] = np.arange(len(kept))
        below, above = host[faces.row], host[faces.col]
        real = (places[above] - places[below] == places[faces.col] - places[faces.row]).all(axis=1)
        real &= (number[below] >= 0) & (number[above] >= 0)
        entries = faces.data[real], (number[below[real]], number[above[real]])
        joined = sparse.csr_matrix(entries, (len(kept), len(kept)))
        joined.data[joined.data < _SLIVERS[-1]] = 0
        joined.eliminate_zeros()
        if connected_components(joined, directed=False)[0] == pieces:
            break
    return number[host[owners]], places[kept], joined.tocoo()


def _hosts(large: Array, faces: sparse.coo_matrix) -> Array:
    """Each small control volume's large one: over its widest face, or else that of a neighbour."""
    host = np.where(large, np.arange(len(large)), -1)
    order = np.argsort(np.tile(faces.data, 2), kind="stable")
    guest, other = np.r_[faces.row, faces.col][order], np.r_[faces.col, faces.row][order]
    guest, other = guest[~large[guest]], other[~large[guest]]
    for _ in range(3):  # From a face to an edge to a corner. Further off it is a feature.
        ready = (host[guest] < 0) & (host[other] >= 0)
        host[guest[ready]] = host[other[ready]]  # The widest comes last, and stays.
    return np.where(host >= 0, host, np.arange(len(large)))


def _widest_neighbours(places: Array, faces: sparse.coo_matrix) -> Array:
    order = np.argsort(faces.data, kind="stable")
    below, above = faces.row[order], faces.col[order]
    axis, beyond = (places[above] - places[below]).argmax(axis=1), np.full((len(places), 3, 2), -1)
    beyond[below, axis, 1], beyond[above, axis, 0] = above, below
    return beyond


def _check_seams(geometry: CutCells, across: Array) -> None:
    """Just outside a face of the boundary there must be no more of the solid."""
    owner, face = np.nonzero(across < 0)
    corners, size = geometry.points[geometry.tetrahedra[owner]], geometry.spacing[0]
    rows = np.arange(len(owner))
    inward = clipping.inward_planes(corners - corners[:, :1])[rows, face, :3]
    # Off the middle, where the edges of a finer mesh may meet.
    on_face = np.einsum(
        "k,pkd->pd", (0.29, 0.34, 0.37), corners[rows[:, None], tetrahedra.FACES[face]]
    )
    if (inside := geometry.find(on_face - _TOUCHING * size * inward)[1] > 0).any():
        raise MeshError(
            f"Parts of the solid touch or overlap at {format_point(on_face[inside.argmax()])} and "
            f"{inside.sum() - 1} more places, but share no faces there, so the seam would be a "
            "wall. Mesh them together, as after Gmsh's BooleanFragments, with no hanging nodes."
        )
