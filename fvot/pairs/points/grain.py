"""A spacing of points: how finely each cell is cut for it, and which cells are joined."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.links import components
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.sphere.shell import Shell
from fvot.pairs.points.specks import Specks, of_boxes, of_globe, of_solid, of_triangles
from fvot.runtime.arrays import Array, norms

_GAP = 1.6  # In spacings, between the rows of points in triangles or in terrain.
_SLENDER = 2.5  # A triangle counts as no smaller than its longest edge over this.


class Grain:
    """A spacing of points, and what it asks of each cell. In terrain it is a time, not a length.

    Args:
        mesh: The mesh.
        slowness: (n,) that of each cell, or None.
        spacing: The spacing.

    Attributes:
        orders: (n,) how often each cell is halved to reach the spacing; negative if it is smaller.
        regular: Whether each level of points is just like the next, as in a box of square cells.
        gap: The widest distance between two rows of points, in spacings.
    """

    def __init__(self, mesh: Mesh, slowness: Array | None, spacing: float) -> None:
        self.mesh, self.spacing, self._slowness, shape = mesh, spacing, slowness, mesh.geometry
        self._delays = np.zeros(len(mesh.volumes), int)
        if slowness is not None and not isinstance(shape, CutCells):
            self._delays = _halvings(slowness)
        self.orders = _halvings(cell_sizes(mesh) / spacing) + self._delays
        # Along each axis, how much oftener a cell is halved: for the shape of a lattice's usual
        # cell, and for its own difference from that.
        self._skew, self._stretch = np.zeros(2, int), np.zeros((1, 1), int)
        self.gap = _GAP
        if isinstance(shape, Lattice):
            sides = _usual_sides(shape) / spacing
            halvings = _halvings(sides)
            self._skew = halvings - self.orders[0] + self._delays[0]
            self._places = (shape.indices + 0.5) * 2.0**halvings
            if isinstance(shape, Shell):
                self._stretch = _halvings(shape.sides / _usual_sides(shape))
            elif slowness is None:
                self.gap = float(max(sides / 2.0**halvings))
        else:
            self._places = (mesh.centers - shape.extent()[0]) / spacing
        self._cuts = (self.orders[:, None] + self._skew + self._stretch).astype(np.int8)
        is_box = isinstance(shape, Lattice) and not isinstance(shape, Shell)
        self.regular = is_box and not (self._skew.any() or self._delays.any())
        self._joins: list[Array] = []
        self._joining, self._family = self._join(), {spacing: self}

    @classmethod
    def typical(cls, mesh: Mesh, slowness: Array | None, masses: Array) -> Grain:
        """That of the cells that hold the middle of some masses, by size."""
        sizes = cell_sizes(mesh) * (1 if slowness is None else slowness)
        order = np.argsort(sizes, kind="stable")
        return cls(
            mesh, slowness, sizes[order[np.searchsorted(masses[order].cumsum(), masses.sum() / 2)]]
        )

    @classmethod
    def of_cells(cls, mesh: Mesh) -> Grain:
        """One so coarse that it cuts no cell."""
        return cls(mesh, None, np.ptp(mesh.geometry.extent(), axis=0).max())

    def count(self, cells: Array) -> float:
        """About how many parts some cells are cut into."""
        return (2.0 ** self._cuts[cells].clip(0).sum(axis=1)).sum()

    def points(self, cells: Array) -> float:
        """About how many points those make, where small ones are joined."""
        return (2.0 ** self._cuts[cells].sum(axis=1)).sum()

    def finer(self, halvings: int = 1) -> Grain:
        """With a spacing that is halved so often."""
        if (spacing := self.spacing / 2.0**halvings) not in self._family:
            self._family[spacing] = Grain(self.mesh, self._slowness, spacing)
            self._family[spacing]._family = self._family
        return self._family[spacing]

    def cut(self, cells: Array, finer: int = 0) -> Specks:
        """The specks of some cells.

        Args:
            cells: Their numbers, in rising order.
            finer: Further halvings, which the codes do not show.
        """
        shape, orders = self.mesh.geometry, self.orders[cells]
        if isinstance(shape, CutCells):
            found = of_solid(self.mesh, shape, cells, max(orders[0], 0) + finer)
        else:
            parts, cuts = [], self._cuts[cells].clip(0).astype(int)
            kinds = cuts @ 64 ** np.arange(cuts.shape[1])
            for first in np.unique(kinds, return_index=True)[1]:
                alike, halvings = cells[kinds == kinds[first]], cuts[first] + finer
                if isinstance(shape, Shell):
                    parts.append(of_globe(shape, alike, halvings))
                elif isinstance(shape, Lattice):
                    parts.append(of_boxes(shape, alike, halvings))
                else:
                    parts.append(of_triangles(shape, alike, halvings))
            found = Specks.joined(parts)
        return found._replace(codes=found.codes >> self.mesh.dimension * finer)

    def levels_across(self, specks: Specks, left: int) -> int:
        """The number of levels, at least three, after which few points are `left` across specks."""
        span = np.ptp(specks.spots.points, axis=0).max() * 2.0 ** self._delays[specks.cells].max()
        return 1 + max(int(np.ceil(np.log2(max(span / self.spacing / left, 1)))), 2)

    def codes(self, specks: Specks, which: Array, level: int) -> Array:
        """The places of some specks in their cells, if those were halved `level` times less."""
        cut = self._cuts[specks.cells[which]].max(axis=1) > level
        return (specks.codes[which] >> self.mesh.dimension * level) * cut

    def joined(self, level: int) -> Array:
        """For each group of cells of the level below, or each cell, its group at this level.

        A group is what hangs together within one box of a grid, of 2^level times the spacing. So
        none reaches through a wall or across a fold.
        """
        while len(self._joins) <= level:
            self._joins.append(next(self._joining))
        return self._joins[level]

    def _join(self) -> Iterator[Array]:
        places, orders, weights = self._places, self.orders, self.mesh.volumes
        delays = self._delays[:, None] + self._stretch
        (a, b), level = self.mesh.faces.T, 0
        while True:
            # Cells that are still cut can be joined only along the short sides of boxes.
            ready = np.maximum(orders[a], orders[b]) < level
            if self._skew.any() or self._stretch.any():
                ready |= orders[a] == orders[b]
            left, right = a[ready], b[ready]
            scale = 2.0 ** (np.maximum(delays[left], delays[right]) - level)
            same = (np.floor(places[left] * scale) == np.floor(places[right] * scale)).all(axis=1)
            level += 1
            if not same.any():
                yield np.arange(len(weights))
                continue
            yield (groups := components(left[same], right[same], len(weights)))
            member = np.empty(groups.max() + 1, int)
            member[groups] = np.arange(len(groups))
            total = np.bincount(groups, weights)
            delays, places = (
                np.column_stack([np.bincount(groups, weights * x) / total for x in own.T])
                for own in (delays, places)
            )
            delays = np.rint(delays)
            orders, weights, a, b = orders[member], total, groups[a], groups[b]
            keys = np.unique(
                (np.minimum(a, b).astype(np.int64) * len(total) + np.maximum(a, b))[a != b]
            )
            a, b = np.divmod(keys, len(total))


def cell_sizes(mesh: Mesh) -> Array:
    """(n,) how wide the cells are."""
    shape = mesh.geometry
    if isinstance(shape, Lattice):
        return np.full(len(mesh.volumes), np.exp(np.log(_usual_sides(shape)).mean()))
    longest = norms(halfedges.sides(shape.points, shape.triangles)).max(axis=1)
    if shape.dual:
        corners = shape.triangles.ravel()
        longest = np.bincount(corners, longest.repeat(3)) / np.bincount(corners)
    return np.maximum(np.sqrt(mesh.volumes), longest / _SLENDER)


def _usual_sides(shape: Lattice) -> Array:
    """On a globe, cells narrow towards the poles, and the usual one is among the widest."""
    if not isinstance(shape, Shell):
        return shape.spacing
    return np.array([np.quantile(shape.sides[:, 0], 0.9), np.median(shape.sides[:, 1])])


def _halvings(ratios: Array) -> Array:
    return np.floor(np.log2(ratios) + 0.499).astype(int)  # So that √2 does not hang on rounding.
