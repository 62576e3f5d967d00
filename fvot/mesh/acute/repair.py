"""Make a flat triangulation acute, keeping its outline.

Gmsh leaves a few right or obtuse triangles in most meshes. Round them, edges are flipped to even
out the vertices' degrees, now and then an edge is split, and vertices are moved. This is a
heuristic, so the caller checks the angles afterwards.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from fvot.mesh.acute.smoothing import corner_angles, smooth
from fvot.runtime.arrays import Array
from fvot.runtime.waiting import waiting

_GOAL = np.radians(85)  # Nearer 90°, two cells' centres nearly meet, and their face is stiff.
_SHARP = np.radians(30)  # A corner below this is a tip, and keeps a single triangle.
_ROUNDS, _PATIENCE = 300, 90  # In all, and without progress. They only end a hopeless repair,
_GROWTH, _SPARE = 10, 2000  # as does reaching this many times the points, and this many more.
_SPLIT_EVERY = 3  # Rounds. Splitting adds cells, so flips and moves get their chance first.
_TIP_SHARE = 0.4  # Of a tip's angle. Half is the least possible, which moves cannot quite reach.
_FATNESS = 0.02  # A flip may not make a triangle whose height is under this share of its base.
_BAD_VERTEX = 3  # Strain added where a vertex's triangles cannot all be acute, to rank it first.

Triangle = tuple[int, int, int]
Edge = tuple[int, int]


def repair(points: Array, triangles: Array) -> tuple[Array, Array]:
    """Bring counter-clockwise triangles to 85° or less, or near 90° − α/2 at a tip of angle α."""
    origin = points.min(axis=0)
    z = (points - origin) @ np.array([1, 1j])
    bad = triangles[corner_angles(z, triangles).max(axis=1) > _GOAL].tolist()
    if not bad:
        return points, triangles
    mesh, fewest, best_turn = _EditableMesh(z, triangles), len(bad), 0
    with waiting(f"making {len(triangles):,} triangles acute") as note:
        for turn in range(_ROUNDS):
            if len(bad) < fewest:
                fewest, best_turn = len(bad), turn
            grown = len(mesh.z) > _GROWTH * len(points) + _SPARE
            if not bad or turn > best_turn + _PATIENCE or grown:
                break
            note(f"{len(bad):,} are left. The Voronoi dual needs no repair.")
            touched = {vertex for triangle in bad for vertex in triangle}
            touched |= mesh.even_out(mesh.grown(touched))
            if (turn + 1) % _SPLIT_EVERY == 0:
                touched |= mesh.refine(bad)
            bad = mesh.relax(mesh.grown(mesh.grown(touched)))
    z = np.array(mesh.z)
    return origin + np.column_stack([z.real, z.imag]), np.array(mesh.triangles_at(range(len(z))))


class _EditableMesh:
    """Points as complex numbers, and `star[a][b] = c` for each triangle abc and its rotations.

    Attributes:
        opening: The total angle at each vertex: 2π inside, π on a straight wall.
        freedom: 0 for a corner, the unit tangent on a straight wall, NaN for an inner vertex.
    """

    def __init__(self, z: Array, triangles: Array) -> None:
        self.z: list[complex] = z.tolist()
        self.star: list[dict[int, int]] = [{} for _ in self.z]
        self._add(triangles.tolist())
        opening = np.bincount(triangles.ravel(), corner_angles(z, triangles).ravel())
        self.opening: list[float] = opening.tolist()
        self.freedom: list[complex] = [complex("nan")] * len(z)
        for a, star in enumerate(self.star):
            if walls := [b for b in star if a not in self.star[b]]:
                side = self.z[walls[0]] - self.z[a]
                straight = len(walls) == 1 and abs(self.opening[a] - np.pi) < 1e-7
                self.freedom[a] = side / abs(side) if straight else 0j

    def grown(self, vertices: set[int]) -> set[int]:
        """The vertices and their neighbours."""
        return vertices.union(*(pair for a in vertices for pair in self.star[a].items()))

    def triangles_at(self, vertices: set[int] | range) -> list[Triangle]:
        """Each triangle that has one of the vertices, once."""
        return [
            (a, b, c)
            for a in vertices
            for b, c in self.star[a].items()
            if not (b < a and b in vertices or c < a and c in vertices)
        ]

    def even_out(self, vertices: set[int]) -> set[int]:
        """Flip edges at the vertices, and beyond, while that pays; return the vertices touched."""
        edges = [(a, b) for a in vertices for b in self.star[a] if a < b or b not in vertices]
        touched: set[int] = set()
        while edges:
            a, b = edges.pop()
            c, d = self.star[a].get(b), self.star[b].get(a)
            if c is None or d is None or self._is_tip(c) or self._is_tip(d):
                continue
            changes = (a, -1), (b, -1), (c, 1), (d, 1)
            gain = sum(self._strain(v, 0) - self._strain(v, more) for v, more in changes)
            flipped = (a, d, c), (b, c, d)
            if gain > 1e-6 and all(map(self._is_fat, flipped)):
                self._remove([(a, b, c), (b, a, d)])
                self._add(flipped)
                touched.update((a, b, c, d))
                edges += [(a, c), (c, b), (b, d), (d, a)]
        return touched

    def refine(self, bad: Sequence[Triangle]) -> set[int]:
        """Split the longest edge near each bad triangle, one to a neighbourhood."""
        touched: set[int] = set()
        for triangle in bad:
            if not touched.isdisjoint(triangle):
                continue
            edges = [
                (p, q)
                for a, b, c in self.triangles_at(set(triangle))
                for p, q in ((a, b), (b, c), (c, a))
                if not (self._is_tip(p) or self._is_tip(q))
            ]
            if edges:
                ring = self.grown({self._split(*self._behind_tip(*self._longest(edges)))})
                touched |= ring | self.even_out(ring)
        return touched

    def relax(self, vertices: set[int]) -> list[Triangle]:
        """Move the vertices; return the triangles at them that are still bad, the worst first."""
        triangles = np.array(self.triangles_at(vertices))
        patch, local = np.unique(triangles.ravel(), return_inverse=True)
        numbers, local = patch.tolist(), local.reshape(-1, 3)
        sharpest = np.array([self.opening[v] for v in numbers])[local].min(axis=1)
        freedom = np.array([self.freedom[v] if v in vertices else 0j for v in numbers])
        z = smooth(np.array([self.z[v] for v in numbers]), local, freedom, sharpest)
        for vertex, position in zip(numbers, z.tolist(), strict=True):
            self.z[vertex] = position
        # A corner of angle α forces an angle of at least 90° − α/2 on its triangle.
        excess = corner_angles(z, local).max(axis=1) - np.maximum(
            _GOAL, np.pi / 2 - _TIP_SHARE * sharpest
        )
        return triangles[np.argsort(-excess, kind="stable")[: np.sum(excess > 0)]].tolist()

    def _add(self, triangles: Iterable[Triangle]) -> None:
        star = self.star
        for a, b, c in triangles:
            star[a][b], star[b][c], star[c][a] = c, a, b

    def _remove(self, triangles: Iterable[Triangle]) -> None:
        for a, b, c in triangles:
            del self.star[a][b], self.star[b][c], self.star[c][a]

    def _is_tip(self, vertex: int) -> bool:
        return self.opening[vertex] < _SHARP

    def _is_fat(self, triangle: Triangle) -> bool:
        a, b, c = (self.z[vertex] for vertex in triangle)
        base = max(map(abs, (b - a, c - b, a - c)))
        return ((b - a).conjugate() * (c - a)).imag > _FATNESS * base**2

    def _strain(self, vertex: int, more: int) -> float:
        """How far from 60° the angles at a vertex would be, with `more` triangles than it has."""
        count = len(self.star[vertex]) + more
        if count == 0:
            return np.inf
        angle = self.opening[vertex] / count
        penalty = _BAD_VERTEX * (1 + angle - _GOAL) if angle > _GOAL else 0
        return count * (angle - np.pi / 3) ** 2 + penalty

    def _longest(self, edges: Iterable[Edge]) -> Edge:
        return max(edges, key=lambda edge: abs(self.z[edge[0]] - self.z[edge[1]]))

    def _behind_tip(self, a: int, b: int) -> Edge:
        """The edge itself or, if it is the base of a tip, one of the triangle behind it."""
        for p, q in ((a, b), (b, a)):
            if q in self.star[p] and p in self.star[q] and self._is_tip(self.star[q][p]):
                return self._longest([(q, self.star[p][q]), (self.star[p][q], p)])
        return a, b

    def _split(self, a: int, b: int) -> int:
        middle, side, at_wall = len(self.z), self.z[b] - self.z[a], a not in self.star[b]
        self.z.append(self.z[a] + side / 2)
        self.star.append({})
        self.opening.append(np.pi if at_wall else 2 * np.pi)
        self.freedom.append(side / abs(side) if at_wall else complex("nan"))
        for p, q in [(a, b)] if at_wall else [(a, b), (b, a)]:
            apex = self.star[p][q]
            self._remove([(p, q, apex)])
            self._add([(p, middle, apex), (middle, q, apex)])
        return middle
