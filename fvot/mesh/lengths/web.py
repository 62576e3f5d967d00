"""The elements that shortest ways are marched through, as the kernels see them."""

from __future__ import annotations

from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from fvot.mesh import halfedges
from fvot.mesh.lattice import Lattice
from fvot.mesh.links import components
from fvot.mesh.solids import tetrahedra
from fvot.runtime.arrays import Array, dots, in_space, norms
from fvot.runtime.kernels import WAYS
from fvot.runtime.lanes import Indices, Reals, indices, lane_count, rows, sqrt

# A wall that turns by less than this many radians is straight, as when it was saved in single
# precision.
_STRAIGHT = 1e-5
# What a node does to the ways that pass it: nothing, a little, or more than `_SHARP` radians.
PLAIN, CURVED, SHARP = 0, 1, 2
_SHARP = 0.3
_EDGE = (
    0.05  # Normals span a plane if their moment across it is under this share of the least in it.
)


class Web(NamedTuple):
    """Convex elements that meet face to face. Their corners are the nodes of a march.

    Each element has a frame of its own, in three dimensions. As a rule, corners are one node only
    if faces join their elements, so nothing passes where two walls touch. With E elements of C
    corners, F faces:

    Attributes:
        corners: (E, C) nodes.
        across: (E, F) the element beyond each face, or −1 at a wall.
        face_corners: (F, ·) which of an element's corners lie on each face.
        first, around: Node n is corner `k % C` of element `k // C`, for k in
            `around[first[n] : first[n + 1]]`.
        bends: For each node, whether a wall juts out there, so that ways may bend round it.
        roughness: For each node, PLAIN, CURVED or SHARP.
        inward: (nodes, 3) where ways bend, a direction into the wall.
        tangents: (nodes, 3) on a solid's edge, its direction; else 0.
        sizes: For each node, the time it takes to cross the largest element round it.
        slowness: (E,) the time that a unit of length takes.
        places: (E·C, 3) the corners in their element's frame.
        planes: (E·F, 4) each face's outward normal, and its distance from the frame's origin.
            If `curved`, for each corner instead its angle's cosine and sine, and the next side's
            length.
        shifts: (F, 3) from an element's origin to that of the next, across each face.
        stride: 1, or 0 if all elements are alike and share the first rows of `places` and `planes`.
        curved: Whether ways curve between the nodes. The elements are then triangles, each laid
            flat on its own; otherwise all frames are parallel.
        terrain: Whether the slowness varies.
        periodic: Whether a straight line can come round to its start.
        developable: Whether ways turn at walls alone, as on a folded sheet.
    """

    corners: Indices
    across: Indices
    face_corners: Indices
    first: Indices
    around: Indices
    bends: Indices
    roughness: Indices
    inward: Reals
    tangents: Reals
    sizes: Reals
    slowness: Reals
    places: Reals
    planes: Reals
    shifts: Reals
    stride: int
    curved: bool
    terrain: bool
    periodic: bool
    developable: bool = False


def of_boxes(lattice: Lattice, slowness: Array | None) -> Web:
    """With a lattice's cells as the elements. Each frame starts at its cell's lowest corner."""
    d, spacing = lattice.dimension, in_space(lattice.spacing)
    corners, across, face_corners = glued_boxes(lattice)
    normals = np.repeat(np.eye(3)[:d], 2, axis=0) * np.tile((-1, 1), d)[:, None]
    planes = np.column_stack([normals, normals.clip(0) @ spacing])
    places = in_space(box_corners(d)) * spacing
    shape = places[None], planes, normals * spacing
    return _web(corners, across, face_corners, *shape, slowness, False, len(lattice.periodic) > 0)


def box_corners(dimension: int) -> Array:
    """(2^d, d) the offsets of a box's corners, in the order that a web has them."""
    return np.array(list(product((0, 1), repeat=dimension)))


def glued_boxes(lattice: Lattice) -> tuple[Array, Array, Array]:
    """The `corners`, `across` and `face_corners` of a lattice. An axis has its lower face first."""
    d, cells = lattice.dimension, np.arange(len(lattice.indices))
    sides = list(product(range(d), (0, 1)))
    across = np.column_stack(
        [lattice.neighbour(cells, axis, np.array(2 * up - 1)) for axis, up in sides]
    )
    face_corners = np.array([np.flatnonzero(box_corners(d)[:, axis] == up) for axis, up in sides])
    below, axis = np.nonzero(across[:, 1::2] >= 0)
    own = below[:, None] * 2**d + face_corners[2 * axis + 1]
    other = across[below, 2 * axis + 1, None] * 2**d + face_corners[2 * axis]
    nodes = components(own.ravel(), other.ravel(), len(cells) * 2**d)
    return nodes.reshape(-1, 2**d), across, face_corners


def of_simplices(
    vertices: Array, positions: Array, slowness: Array | None, curved: bool, pinched: bool = False
) -> Web:
    """With triangles or tetrahedra as the elements. Face f lies opposite corner f.

    Args:
        vertices: (E, C) numbers, by which neighbours are found.
        positions: (E, C, d) of the corners. Unless `curved`, they are the common frame.
        slowness, curved: See `Web`.
        pinched: Whether ways pass where elements touch at a vertex alone, as mass does if that is
            the centre of a Voronoi cell.
    """
    count = vertices.shape[1]
    face_corners = np.array([np.delete(np.arange(count), face) for face in range(count)])
    if count == 3:
        across = np.roll(halfedges.twins(vertices).reshape(-1, 3) // 3, -1, axis=1)
    else:
        across = tetrahedra.neighbours(vertices)
    element, face = np.nonzero(across > np.arange(len(across))[:, None])
    own, beyond = element[:, None] * count + face_corners[face], across[element, face]
    other = (vertices.ravel()[own][:, :, None] == vertices[beyond][:, None]).argmax(axis=2)
    nodes = components(own.ravel(), (beyond[:, None] * count + other).ravel(), vertices.size)
    if pinched:
        nodes = np.unique(vertices.ravel(), return_inverse=True)[1]
    places = _laid_flat(positions) if curved else in_space(positions)
    planes = _angles(places) if curved else _planes(places, face_corners)
    shape = places, planes, np.zeros((count, 3))
    return _web(nodes.reshape(-1, count), across, face_corners, *shape, slowness, curved, False)


def is_connected(web: Web) -> bool:
    """Whether it is in one piece."""
    element, face = np.nonzero(web.across >= 0)
    return not components(element, web.across[element, face], len(web.across)).any()


def _laid_flat(positions: Array) -> Array:
    base, side = (in_space(positions[:, k] - positions[:, 0]) for k in (1, 2))
    places = np.zeros((len(positions), 3, 3))
    places[:, 1, 0] = length = norms(base)
    places[:, 2, 0] = dots(base, side) / length
    places[:, 2, 1] = norms(np.cross(base, side)) / length
    return places


def _angles(places: Array) -> Array:
    ahead, behind = (np.roll(places, turn, axis=1) - places for turn in (-1, 1))
    twice_area = (places[:, 1, 0] * places[:, 2, 1])[:, None]
    pairs = np.stack(np.broadcast_arrays(dots(ahead, behind), twice_area), axis=2)
    return np.column_stack([(pairs / norms(pairs)[..., None]).reshape(-1, 2), norms(ahead).ravel()])


def _planes(places: Array, face_corners: Array) -> Array:
    on_face = places[:, face_corners[:, 0]]
    along = places[:, face_corners[:, 1]] - on_face
    other = places[:, face_corners[:, 2]] - on_face if len(face_corners) == 4 else np.eye(3)[2]
    normals = np.cross(along, other)
    outward = np.where(dots(normals, places - on_face) > 0, -1, 1)
    normals *= (outward / np.maximum(norms(normals), np.finfo(float).tiny))[..., None]
    return np.concatenate([normals, dots(normals, on_face)[..., None]], axis=2).reshape(-1, 4)


def _web(
    corners: Array,
    across: Array,
    face_corners: Array,
    places: Array,
    planes: Array,
    shifts: Array,
    slowness: Array | None,
    curved: bool,
    periodic: bool,
) -> Web:
    nodes, around = corners.max() + 1, np.argsort(corners.ravel(), kind="stable")
    first = np.r_[0, np.bincount(corners.ravel()).cumsum()]
    terrain = slowness is not None
    slowness = np.ones(len(corners)) if slowness is None else slowness
    ends = combinations(range(corners.shape[1]), 2)
    diameters = slowness * np.max([norms(places[:, a] - places[:, b]) for a, b in ends], axis=0)
    web = Web(
        corners=indices(corners),
        across=indices(across),
        face_corners=indices(face_corners),
        first=indices(first),
        around=indices(around),
        bends=np.zeros(nodes, np.int32),
        roughness=np.zeros(nodes, np.int32),
        inward=np.zeros((nodes, 3)),
        tangents=np.zeros((nodes if face_corners.shape[1] > 2 else 1, 3)),
        sizes=np.maximum.reduceat(diameters[around // corners.shape[1]], first[:-1]),
        slowness=slowness,
        places=np.ascontiguousarray(places.reshape(-1, 3), float),
        planes=np.ascontiguousarray(planes, float),
        shifts=np.ascontiguousarray(shifts, float),
        stride=int(len(places) == len(corners)),
        curved=curved,
        terrain=terrain,
        periodic=periodic,
    )
    turns, logs = np.zeros(nodes), np.log(slowness)[around // corners.shape[1]]
    if curved:
        element, face = np.nonzero(across < 0)
        on_wall = np.unique(corners[element[:, None], face_corners[face]])
        angles = np.bincount(corners.ravel(), np.arctan2(planes[:, 1], planes[:, 0]))
        walls = np.bincount(corners[element[:, None], face_corners[face]].ravel())[on_wall]
        web.bends[on_wall] = (angles[on_wall] > np.pi + _STRAIGHT) | (walls > 2)
        turns = abs(angles - 2 * np.pi)
        turns[on_wall] = 0
    elif (across < 0).any():
        _find_bends(web)
        if face_corners.shape[1] > 2:
            _find_tangents(web)
    if terrain:
        turns += np.maximum.reduceat(logs, first[:-1]) - np.minimum.reduceat(logs, first[:-1])
    web.roughness[:] = np.where(web.bends, SHARP, np.searchsorted([_STRAIGHT, _SHARP], turns))
    return web._replace(developable=bool(turns.max() < _STRAIGHT))


def _find_tangents(web: Web) -> None:
    """A node is on an edge if the normals of the walls round it span a plane."""
    element, face = np.nonzero(web.across < 0)
    normals = web.planes[element * web.stride * web.across.shape[1] + face, :3]
    moments = np.zeros((len(web.sizes), 3, 3))
    products = normals[:, None, :, None] * normals[:, None, None]
    np.add.at(moments, web.corners[element[:, None], web.face_corners[face]], products)
    values, vectors = np.linalg.eigh(moments[bends := np.flatnonzero(web.bends)])
    web.tangents[bends] = vectors[..., 0] * (abs(values[:, :1]) < _EDGE * values[:, 1:2] - 1e-12)


@WAYS.kernel
def _find_bends(web: Web) -> None:
    """A wall juts out at a node if the elements round it reach behind one of its wall faces."""
    count, faces = lane_count(web.corners), lane_count(web.across)
    for element in rows(web.corners):
        for face in range(faces):
            if web.across[element, face] >= 0:
                continue
            plane, own = element * web.stride * faces + face, element * web.stride * count
            for i in range(lane_count(web.face_corners)):
                corner = web.face_corners[face, i]
                node, square = web.corners[element, corner], 0.0
                for k in range(web.first[node], web.first[node + 1]):
                    start = web.around[k] // count * web.stride * count
                    at = start + web.around[k] % count
                    for other in range(start, start + count):
                        behind, length = 0.0, 0.0
                        for axis in range(3):
                            step = web.places[other, axis] - web.places[at, axis]
                            behind += step * web.planes[plane, axis]
                            length += step * step
                        if behind > _STRAIGHT * sqrt(length):
                            web.bends[node] = 1
                # The wall lies between its faces, so the directions along them add up to it.
                for j in range(lane_count(web.face_corners)):
                    other, square = own + web.face_corners[face, j], 0.0
                    for axis in range(3):
                        square += (web.places[other, axis] - web.places[own + corner, axis]) ** 2
                    for axis in range(3 if j != i else 0):
                        step = web.places[other, axis] - web.places[own + corner, axis]
                        web.inward[node, axis] += step / sqrt(square)
