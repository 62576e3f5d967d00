"""A density as weighted points, at a spacing and at every double of it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.mesh.lengths.elements import Spots
from fvot.mesh.lengths.ways import Geometry
from fvot.mesh.solids.cut_cells import CutCells
from fvot.pairs.points.grain import Grain
from fvot.pairs.points.specks import Specks
from fvot.runtime.arrays import Array, dots


class Level(NamedTuple):
    """Points at one spacing. Each has the mass and the centroid of some at the level below.

    Attributes:
        masses: They add up to 1.
        spots: The centroids. Where ways are straight, their elements are not found.
        parents: For each point of the level below, or each speck, the point here that holds it.
            Above the specks they never fall, so that what is near in space is near in memory.
    """

    masses: Array
    spots: Spots
    parents: Array


class Cloud(NamedTuple):
    """The masses of some specks, and the levels above them, from fine to coarse."""

    masses: Array
    levels: list[Level]

    def holders(self, level: int) -> Array:
        """The point of a level that holds each speck."""
        found = self.levels[0].parents
        for above in self.levels[1 : level + 1]:
            found = above.parents[found]
        return found


def cloud(grain: Grain, specks: Specks, masses: Array, count: int, placed: bool) -> Cloud:
    """Gather specks into points.

    Args:
        grain: The spacing that they were cut for.
        specks, masses: With their spots at their centres of mass.
        count: The number of levels.
        placed: Whether each point must lie in the domain, and know its element.
    """
    groups, members, parents = specks.cells, np.arange(len(masses)), []
    for level in range(count):
        groups, codes = grain.joined(level)[groups], grain.codes(specks, members, level)
        keys = groups.astype(np.int64) * (codes.max() + 1) + codes
        _, first, above = np.unique(keys, return_index=True, return_inverse=True)
        groups, members = groups[first], members[first]
        parents.append(above)
    for level in range(count - 1, 0, -1):  # Number each level in the order of the one above.
        order = np.argsort(parents[level], kind="stable")
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order))
        parents[level], parents[level - 1] = parents[level][order], rank[parents[level - 1]]

    geometry, levels = grain.mesh.geometry, []
    below, origin = Level(masses, specks.spots, specks.cells), geometry.extent()[0]
    holders = np.arange(len(masses))
    for above in parents:
        total = np.bincount(above, below.masses)
        moments = [np.bincount(above, below.masses * x) for x in (below.spots.points - origin).T]
        centroids = origin + np.column_stack(moments) / total[:, None]
        below = Level(total, Spots(centroids, above[:0]), above)
        spots = below.spots
        if placed:
            holders = above[holders]
            spots = _placed(geometry, centroids, specks.spots, holders)
        levels.append(below._replace(spots=spots))
    return Cloud(masses, levels)


def _placed(geometry: Geometry, centroids: Array, specks: Spots, holders: Array) -> Spots:
    """Each point as near to its centroid as it can get from the nearest of its specks."""
    offsets = centroids[holders] - specks.points
    squares, least = dots(offsets, offsets), np.full(len(centroids), np.inf)
    np.minimum.at(least, holders, squares)
    nearest, chosen = np.zeros(len(centroids), int), np.flatnonzero(squares == least[holders])
    nearest[holders[chosen]] = chosen
    points, elements = specks.take(nearest)
    moved = np.flatnonzero(np.bincount(holders) > 1)
    if isinstance(geometry, CutCells):
        part, depth = geometry.find(centroids[moved])
        start = geometry.locate(points[moved])
        reached = geometry.walk(points[moved], start, offsets[nearest[moved]])[1]
        inside = (depth >= 0) & (geometry.part_owners[part] == reached)
        points[moved[inside]] = centroids[moved[inside]]
        elements[moved[inside]] = geometry.part_tetrahedra[part[inside]]
    elif len(moved):
        points[moved], elements[moved] = geometry.walk(
            points[moved], elements[moved], offsets[nearest[moved]]
        )
    return Spots(points, elements)
