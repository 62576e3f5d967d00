"""The Voronoi dual of any triangulation, flat or curved.

Only edge lengths enter. Flips make the triangulation Delaunay without changing the surface
(Bobenko and Springborn's intrinsic Delaunay triangulation), and the cells are clipped at the
boundary.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvot.errors import MeshError
from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.halfedges import following, preceding
from fvot.mesh.makers.cleaning import clean
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array, format_point, norms

_ZERO_WEIGHT = 1e-7  # A right triangle's hypotenuse has no face, though rounding leaves it this.


def voronoi(points: ArrayLike, cells: ArrayLike) -> Mesh:
    """One control volume a vertex, in vertex order, from any triangle mesh.

    Unused and repeated vertices get none; a density may still give a value for each of `points`.

    Args:
        points: (n, 2) coordinates, or (n, 3) for a surface.
        cells: (t, 3) numbers of points, from 0.

    Returns:
        A mesh of the kind "voronoi".

    >>> import fvot
    >>> fvot.mesh.voronoi([[0, 0], [2, 0], [2, 2], [0, 2]], [[0, 1, 2], [0, 2, 3]]).volumes
    array([1., 1., 1., 1.])
    """
    return dual_mesh(*clean(points, cells))


def dual_mesh(points: Array, triangles: Array, kept: Array) -> Mesh:
    """The Voronoi dual of a clean triangulation."""
    surface = _IntrinsicTriangles(points, triangles)
    surface.make_delaunay()
    weight, boundary_volumes = surface.clipped_weights()
    tail, twin, length = surface.tail, surface.twin, surface.length
    h = np.flatnonzero((twin < np.arange(len(twin))) & (weight > 0))
    ends = np.column_stack([tail[h], tail[following(h)]])
    wedges = np.repeat(weight[h] * length[h] ** 2 / 4, 2)
    volumes = np.bincount(ends.ravel(), wedges, len(points)) + boundary_volumes
    if not volumes.min() > 0:
        raise MeshError(
            f"The Voronoi cell at {format_point(points[volumes.argmin()])} is empty. "
            "Mesh again with better-shaped triangles there."
        )
    real = (weight[h] > _ZERO_WEIGHT) & (ends[:, 0] != ends[:, 1])
    h = h[real]
    if points.shape[1] == 2:
        triangles = tail.reshape(-1, 3)  # In the plane, flipped triangles are real ones too.
    return Mesh(
        centers=points,
        volumes=volumes,
        faces=ends[real],
        areas=weight[h] * length[h],
        distances=np.column_stack([length[h], length[h]]) / 2,
        kind="voronoi",
        geometry=Triangulation(points, triangles, dual=True),
        kept=kept,
    )


class _IntrinsicTriangles:
    """Triangles glued along half-edges. `aligned` marks twins that run the same way."""

    def __init__(self, points: Array, triangles: Array) -> None:
        self.tail = triangles.ravel().copy()
        self.twin = halfedges.twins(triangles)
        self.aligned = self.tail == self.tail[self.twin]
        self.length = norms(halfedges.sides(points, triangles)).ravel()

    def cotangent(self, h: Array) -> Array:
        """Of the angle that faces each half-edge, by Kahan's form of Heron's formula."""
        sides = np.array([self.length[h], self.length[following(h)], self.length[preceding(h)]])
        c, b, a = np.sort(sides, axis=0)
        product = (a + (b + c)) * (c - (a - b)) * (c + (a - b)) * (a + (b - c))
        four_areas = np.sqrt(np.maximum(product, (1e-15 * a * a) ** 2))
        return (sides[1] ** 2 + sides[2] ** 2 - sides[0] ** 2) / four_areas

    def weights(self) -> Array:
        """The cotangent weight of each half-edge's whole edge."""
        half = self.cotangent(np.arange(len(self.twin))) / 2
        return half + np.where(self.twin >= 0, half[self.twin], 0)

    def make_delaunay(self) -> None:
        """Flip edges of negative weight; in each round, as many as share no triangle."""
        h = np.arange(len(self.twin))
        while len(h):
            h = np.unique(np.minimum(h, self.twin[h]))
            h = h[h >= 0]
            weight = self.cotangent(h) + self.cotangent(self.twin[h])
            h = h[np.argsort(weight, kind="stable")[: np.sum(weight < -1e-10)]]
            pairs = np.column_stack([h, self.twin[h]]) // 3
            first = np.zeros(pairs.size, dtype=bool)
            first[np.unique(pairs.ravel(), return_index=True)[1]] = True
            self._flip(h[first.reshape(-1, 2).all(axis=1)])
            h = (3 * pairs.reshape(-1, 1) + np.arange(3)).ravel()

    def _flip(self, h: Array) -> None:
        """Turn the diagonal ab of each quadrilateral adbc into cd."""
        g, backward = self.twin[h], self.aligned[h]
        bc, ca = following(h), preceding(h)
        ad = np.where(backward, preceding(g), following(g))
        db = np.where(backward, following(g), preceding(g))
        a, b, c, d = self.tail[h], self.tail[bc], self.tail[ca], self.tail[preceding(g)]
        at_a = np.arctan2(1, self.cotangent(bc)) + np.arctan2(1, self.cotangent(db))
        p, q = self.length[ca], self.length[ad]
        diagonal = np.sqrt((p - q) ** 2 + 4 * p * q * np.sin(at_a / 2) ** 2)

        # The new triangles are (d, c, a) in the place of h's and (c, d, b) in the place of g's.
        old, new = (
            np.r_[ca, ad, db, bc],
            np.r_[following(h), preceding(h), following(g), preceding(g)],
        )
        moved, turned = np.arange(len(self.twin)), np.zeros(len(self.twin), dtype=bool)
        moved[old], turned[ad], turned[db] = new, backward, backward
        twin = self.twin[old]
        aligned = self.aligned[old] ^ turned[old] ^ turned[twin]
        glued = twin >= 0
        self.length[new], self.tail[new] = self.length[old], np.r_[c, a, d, b]
        self.twin[new], self.aligned[new] = np.where(glued, moved[twin], -1), aligned
        self.twin[moved[twin[glued]]], self.aligned[moved[twin[glued]]] = new[glued], aligned[glued]
        self.tail[h], self.tail[g] = d, c
        self.length[h] = self.length[g] = diagonal
        self.aligned[h] = self.aligned[g] = False

    def clipped_weights(self) -> tuple[Array, Array]:
        """Weights of the Voronoi faces inside the domain, and the volume each cell has at walls.

        A boundary edge that faces an obtuse angle cannot be flipped: the circumcentre behind it
        lies outside. Unfold the triangles behind it with the edge on the real axis, and cut off
        what lies below. The cells stay orthogonal to their faces and keep the area exact.
        """
        unclipped = self.weights()
        weight, volumes = unclipped.copy(), np.zeros(self.tail.max() + 1)
        for edge in np.flatnonzero((self.twin < 0) & (unclipped < 0)).tolist():
            weight[edge] = 0
            stack: list[tuple[Any, complex, complex, int]] = [
                (edge, 0j, complex(self.length[edge]), 1)
            ]
            while stack:
                h, start, end, side = stack.pop()  # h runs from start to end; side 1 is its left
                base, cot = self.length[h], self.cotangent(np.array([h, following(h)]))
                center = (start + end) / 2 + side * 0.5j * (end - start) * cot[0]
                turn = np.exp(side * 1j * np.arctan2(1, cot[1]))
                apex = start + (end - start) / base * self.length[preceding(h)] * turn
                for e, p, q in ((following(h), end, apex), (preceding(h), apex, start)):
                    g, outward = self.twin[e], -side * 1j * (q - p)
                    far_end = center + outward * unclipped[e]  # of the Voronoi face across e
                    if far_end.imag < 0 and g >= 0:
                        weight[[e, g]] = 0
                        stack.append((g, p, q, -side) if self.aligned[e] else (g, q, p, side))
                    elif outward.imag > 0:
                        cut = -center.imag / outward.imag
                        weight[[e, g] if g >= 0 else [e]] -= cut
                        # Where this face meets the wall, one cell's stretch of wall ends and the
                        # next one's begins. Each stretch is the base of a triangle to its vertex.
                        x = (center + cut * outward).real * np.sign((q - p).real)
                        volumes[self.tail[e]] += x * p.imag / 2
                        volumes[self.tail[following(e)]] -= x * q.imag / 2
        return weight, volumes
