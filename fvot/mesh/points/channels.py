"""The boxes or triangles that particles are followed through, and the fluxes between them.

A particle's place in its element is its *depth* behind each side: 0 on that side, and 1 on the
opposite side or corner. With the outflow q through a side and the element's mass M, the depth λ
changes at the rate `pace` (−q + sλ)/M, where s is the `spreading`. That is the lowest-order
Raviart-Thomas field, which in a box is Pollock's (1988).
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from fvot.mesh import halfedges, simplices
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, norms

_OFF_SIDES = 1e-6  # A particle starts this far within its element. On a corner it might circle.


def channels(mesh: Mesh) -> Boxes | Triangles:
    """Those of a mesh."""
    if isinstance(shape := mesh.geometry, Lattice):
        return Boxes(mesh, shape)
    return DualTriangles(mesh, shape) if shape.dual else Triangles(mesh, shape)


class Boxes:
    """The cells of a lattice. Each axis has its lower side first."""

    pace = 1.0

    def __init__(self, mesh: Mesh, shape: Lattice) -> None:
        self._mesh, self._shape = mesh, shape

    def masses(self, density: Array) -> Array:
        """Those of the elements."""
        return density * self._mesh.volumes

    def outflows(self, faces: Array, fluxes: Array) -> tuple[Array, Array]:
        """(elements, sides) the outflow and the element beyond, from fluxes between cells."""
        shape, count = self._shape, 2 * self._shape.dimension
        steps = shape.indices[faces[:, 1]] - shape.indices[faces[:, 0]]
        axis = abs(steps).argmax(axis=1)
        # Faces point up their axes, also across a seam; but not those of cut cells.
        up = (steps[np.arange(len(axis)), axis] > 0) | (self._mesh.kind != "grid")
        sides = (count * faces + 2 * axis[:, None] + np.column_stack([up, ~up])).ravel()
        flows, size = np.column_stack([fluxes, -fluxes]).ravel(), count * len(shape.indices)
        beyond, order = np.full(size, -1), np.argsort(flows)
        beyond[sides[order]] = faces[:, ::-1].ravel()[order]  # Of a cut cell's, the busiest.
        return np.bincount(sides, flows, size).reshape(-1, count), beyond.reshape(-1, count)

    def spreading(self, outflows: Array) -> Array:
        """(elements, sides) the outflow along each side's axis."""
        return (outflows[:, ::2] + outflows[:, 1::2]).repeat(2, axis=1)

    def depths(self, points: Array, elements: Array) -> Array:
        """(points, sides)."""
        within = self._shape.within(points, elements).clip(_OFF_SIDES, 1 - _OFF_SIDES)
        return np.stack([within, 1 - within], axis=2).reshape(len(points), -1)

    def points(self, depths: Array, elements: Array) -> Array:
        """Undo `depths`."""
        shape, within = self._shape, depths[:, ::2].clip(1e-9, 1 - 1e-9)
        return shape.from_units(shape.indices[elements] + within)

    def crossed(self, depths: Array, elements: Array, sides: Array, beyond: Array) -> Array:
        """The depths of particles on a side, as the element beyond has them."""
        rows = np.arange(len(sides))
        depths[rows, sides], depths[rows, sides ^ 1] = 1, 0
        return depths


class Triangles:
    """Triangles that are the cells. Side k faces corner k, so depths are barycentric."""

    pace = 0.5  # A side times its depth is twice the area.

    def __init__(self, mesh: Mesh, shape: Triangulation) -> None:
        self._mesh, self._shape, self._twins = mesh, shape, halfedges.twins(shape.triangles)
        self._beyond = _by_side(self._twins // 3)

    def masses(self, density: Array) -> Array:
        """Those of the elements."""
        return density * self._mesh.volumes

    def outflows(self, faces: Array, fluxes: Array) -> tuple[Array, Array]:
        """(elements, sides) the outflow and the element beyond, from fluxes between cells."""
        sides = 3 * faces + (self._beyond[faces] == faces[:, ::-1, None]).argmax(axis=2)
        flows = np.column_stack([fluxes, -fluxes]).ravel()
        return np.bincount(sides.ravel(), flows, self._beyond.size).reshape(-1, 3), self._beyond

    def spreading(self, outflows: Array) -> Array:
        """(elements, sides) the whole outflow."""
        return outflows.sum(axis=1, keepdims=True).repeat(3, axis=1)

    def depths(self, points: Array, elements: Array) -> Array:
        """(points, sides)."""
        return (1 - 3 * _OFF_SIDES) * self._shape.shares(points, elements) + _OFF_SIDES

    def points(self, depths: Array, elements: Array) -> Array:
        """Undo `depths`."""
        return self._shape.position(depths / depths.sum(axis=1, keepdims=True), elements)

    def crossed(self, depths: Array, elements: Array, sides: Array, beyond: Array) -> Array:
        """The depths of particles on a side, as the element beyond has them."""
        depths[np.arange(len(sides)), sides] = 0
        triangles = self._shape.triangles
        same = triangles[beyond][:, :, None] == triangles[elements][:, None]
        depths = np.einsum("pij,pj->pi", same, depths)
        return depths / depths.sum(axis=1, keepdims=True)


class DualTriangles(Triangles):
    """The triangles between the centres of Voronoi cells. Each has a *kite* of three cells.

    What a cell sends to another leaves from the two kites beside their edge. The kites round a
    vertex then pass it on among themselves, so that all of them keep the cell's density. Kite h is
    at the tail of half-edge h.
    """

    def __init__(self, mesh: Mesh, shape: Triangulation) -> None:
        super().__init__(mesh, shape)
        points, triangles, twin = shape.points, shape.triangles, self._twins
        self._tails, after = triangles.ravel(), halfedges.following(h := np.arange(len(twin)))
        meeting = simplices.meeting_shares(points, triangles, 0.0)
        areas = norms(halfedges.area_vectors(points, triangles))[:, None] * (1 - meeting) / 2
        self._shares = areas.ravel() / np.bincount(self._tails, areas.ravel())[self._tails]

        cotangents = halfedges.cotangents(points, triangles).ravel().clip(0.01)
        both = cotangents + np.where(twin >= 0, cotangents[twin], 0)
        self._parts = cotangents / both  # Of the flux along an edge, in each of its triangles.
        self._detours = _detours(mesh, self._tails, self._tails[after])
        # The kites beyond each half-edge, at its tail and at its head; and the ease of flow there.
        inner, twin = twin >= 0, np.where(twin >= 0, twin, h)
        aligned = self._tails == self._tails[twin]
        self._kites = [
            (h, np.where(aligned, twin, after[twin])),
            (after, np.where(aligned, after[twin], twin)),
        ]
        self._ease = inner / both
        own, other = np.concatenate(self._kites, axis=1)
        links = sparse.csc_matrix((np.tile(self._ease, 2), (own, other)), (len(h), len(h)))
        self._fans = splu(
            (sparse.diags((1 + 1e-10) * (links @ np.ones(len(h))) + 1e-10) - links).tocsc()
        )

    def masses(self, density: Array) -> Array:
        kites = (density * self._mesh.volumes)[self._tails] * self._shares
        return kites.reshape(-1, 3).sum(axis=1)

    def outflows(self, faces: Array, fluxes: Array) -> tuple[Array, Array]:
        along = self._parts * (self._detours @ fluxes)
        sent = along - along[halfedges.preceding(np.arange(len(along)))]
        level = self._fans.solve(np.bincount(self._tails, sent)[self._tails] * self._shares - sent)
        out = self._ease * sum(level[own] - level[other] for own, other in self._kites)
        return _by_side(out), self._beyond


def _by_side(values: Array) -> Array:
    """From one value a half-edge, (t, 3) by the corner that it faces."""
    return np.roll(values.reshape(-1, 3), -1, axis=1)


def _detours(mesh: Mesh, tails: Array, heads: Array) -> sparse.csr_matrix:
    """(half-edges, faces) the signs with which the faces' fluxes run along the triangles' edges.

    On a surface, two cells may share a face and no edge. Their flux goes round by the shortest way.
    """
    count, (left, right) = len(mesh.volumes), mesh.faces.T
    low, high = np.minimum(tails, heads), np.maximum(tails, heads)
    keys, edges = np.unique(low.astype(np.int64) * count + high, return_inverse=True)
    ends = np.divmod(keys, count)
    graph = sparse.csr_matrix((norms(np.subtract(*mesh.centers[[*ends]])), ends), (count, count))
    graph = graph + graph.T
    direct = np.asarray(graph[left, right]).ravel() > 0
    steps = [np.array([left, right, np.arange(len(left))])[:, direct]]
    todo = np.flatnonzero(~direct)
    common = graph[left[todo]].multiply(graph[right[todo]]).tocsr()
    simple = np.diff(common.indptr) > 0
    by, faces = common.indices[common.indptr[:-1][simple]], todo[simple]
    steps += [np.array([left[faces], by, faces]), np.array([by, right[faces], faces])]
    for face in todo[~simple]:
        node, reach = left[face], mesh.distances[face].sum()
        while (onward := dijkstra(graph, True, right[face], True, limit=reach)[1])[node] < 0:
            reach *= 4
        while node != right[face]:
            steps.append(np.array([[node], [node := onward[node]], [face]]))
    a, b, faces = np.concatenate(steps, axis=1).astype(np.int64)
    rows = np.searchsorted(keys, np.minimum(a, b) * count + np.maximum(a, b))
    by_edge = sparse.csr_matrix((np.sign(b - a), (rows, faces)), (len(keys), len(left)), float)
    return sparse.diags(np.sign(heads - tails).astype(float)) @ by_edge[edges]
