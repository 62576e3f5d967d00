"""The charts for each level of a descent, kept as accurate as the plan needs them."""

from __future__ import annotations

import numpy as np

from fvot.mesh.lengths.ways import Ways
from fvot.mesh.lengths.web import PLAIN, SHARP
from fvot.pairs.charts.atlas import Atlas, straight_charts
from fvot.pairs.charts.audit import differences
from fvot.pairs.newton.search import Charts, Pairs
from fvot.pairs.points.clouds import Level
from fvot.pairs.settings import Settings
from fvot.runtime.arrays import Array, dots

_WIDEST = 0.3  # A patch's radius over the length of its ways. In a wider one, a wall could hide.
_UNSIGNED = 0.8  # Errors of both signs cancel, but a plan seeks the low prices. This share counts.
_SHOWN = 0.5  # Parts that lie much nearer to each other than they are wide show nothing.
# In spacings: how far the core of a row lies within a pair of exp(−1) of its mass, and how far a
# patch must see beyond that core to hold the pairs of the next level.
_TAIL, _MARGIN = 0.55, 1.0


class StraightPrices:
    """Where all ways are straight, there is one exact chart."""

    def __init__(self, ways: Ways, *clouds: list[Level]) -> None:
        self._ways, (self._sources, self._targets) = ways, clouds

    def charts(self, level: int, target_level: int) -> Charts:
        """From the sources of one level to the targets of another."""
        return straight_charts(self._ways, self._sources[level], self._targets[target_level])

    def step_down(self, level: int, pairs: Pairs, allowed: float) -> None:
        """Get ready for the level below a solved one, with an error of the value `allowed`."""

    def widen(self, level: int, pairs: Pairs | None) -> bool:
        """Look further where a plan, or a failure to find one, needs it; say whether any did."""
        return False

    def error(self, level: int) -> float:
        """Of the value, from the prices."""
        return 0.0


class MarchedPrices(StraightPrices):
    """Where ways bend, the patches of an atlas are split and widened.

    At first each point of the top level is one. The arguments are those of a `Descent`.
    """

    def __init__(
        self, ways: Ways, clouds: list[list[Level]], spacing: float, settings: Settings
    ) -> None:
        super().__init__(ways, *clouds)
        self._atlas = Atlas(ways, self._sources, self._targets, settings.views, settings.crew)
        self._spacing, self._power = spacing, settings.power
        count, top = len(self._sources[-1].masses), len(self._sources) - 1
        self._atlas.survey(top, np.arange(count), np.full(count, np.inf), range(top + 1))
        self._doubts = np.full(count, np.inf)  # For each patch, the error for a unit of mass.

    def charts(self, level: int, target_level: int) -> Charts:
        return self._atlas.charts(level, target_level)

    def step_down(self, level: int, pairs: Pairs, allowed: float) -> None:
        atlas, masses, spacing = self._atlas, self._sources[level].masses, self._spacing * 2**level
        owners, (mean, core) = atlas.owners(level), self._row_lengths(level, pairs)
        weights, radii = np.bincount(owners, masses), np.zeros(len(atlas.levels))
        np.maximum.at(radii, atlas.owners(0), atlas.offsets(0))
        length = np.bincount(owners, masses * mean) / weights
        # By the triangle inequality, no length is off by more than twice the radius.
        most = 2 * radii * (length + radii) ** (self._power - 1) * (atlas.roughness != PLAIN)
        wide = (atlas.roughness == SHARP) & (radii > _WIDEST * length)
        self._doubts = np.where(wide, most, np.minimum(self._doubts, most))

        split = self._short(level, core + _MARGIN * spacing / 2) | _worst(
            self._doubts, weights, allowed
        )
        parents = self._sources[level].parents
        if len(points := np.flatnonzero(split[owners[parents]])):
            self._split(level, pairs, points, core[parents[points]] + _MARGIN * spacing)

    def widen(self, level: int, pairs: Pairs | None) -> bool:
        atlas, spacing, owners = self._atlas, self._spacing * 2**level, self._atlas.owners(level)
        if pairs is None:
            needs = atlas.reach[owners] + spacing
        else:
            needs = self._row_lengths(level, pairs)[1] + _MARGIN * spacing / 2
        if len(points := np.flatnonzero(self._short(level, needs)[owners])):
            staying = atlas.survey(level, points, 2 * needs[points], range(level + 1))
            self._doubts = np.r_[self._doubts[staying], self._doubts[owners[points]]]
        return len(points) > 0

    def error(self, level: int) -> float:
        atlas = self._atlas
        doubts = np.where((atlas.roughness == PLAIN) | (atlas.levels == level), 0, self._doubts)
        return float(doubts[atlas.owners(level)] @ self._sources[level].masses)

    def _split(self, level: int, pairs: Pairs, points: Array, beyond: Array) -> None:
        """Make patches of some points below a level, and judge them by the patches they were in."""
        atlas, below = self._atlas, level - 1
        old, before = atlas.charts(below, level), atlas.owners(below)[points]
        staying = atlas.survey(below, points, beyond, range(level + 1))
        new, after = atlas.charts(below, level), atlas.owners(below)[points]
        rows = np.argsort(pairs.sources)[self._sources[level].parents[points]]
        table = np.column_stack([points, rows, before, after])
        signed, size = differences(old, new, pairs, table, atlas.reach, self._power)

        # The parts show the error at their distance from the old point. It goes with the square.
        masses, places = self._sources[below].masses[points], old.places[points]
        error = abs(np.bincount(before, masses * signed)) + _UNSIGNED * np.bincount(
            before, masses * size
        )
        shown = np.bincount(before, masses * dots(places, places))[before]
        spread = np.bincount(atlas.owners(0), self._sources[0].masses * atlas.offsets(0) ** 2)[
            after
        ]
        doubts = np.full(len(points), np.inf)
        np.divide(error[before] * spread / masses, shown, out=doubts, where=shown > _SHOWN * spread)
        self._doubts = np.r_[self._doubts[staying], doubts]

    def _short(self, level: int, needs: Array) -> Array:
        """Which patches do not see as far as one of their sources needs."""
        atlas, owners = self._atlas, self._atlas.owners(level)
        return np.bincount(owners, atlas.offsets(level) + needs > atlas.reach[owners]) > 0

    def _row_lengths(self, level: int, pairs: Pairs) -> tuple[Array, Array]:
        """By source, the mean length of its ways, and the longest if there were less blur."""
        starts, found = pairs.first[:-1], np.empty((2, len(pairs.sources)))
        masses = self._sources[level].masses[pairs.sources].repeat(np.diff(pairs.first))
        weights = pairs.shares * np.maximum(masses / self._targets[level].masses[pairs.targets], 1)
        blurred = np.sqrt(-np.log(weights.clip(1e-4, 1), dtype=np.float32))
        blurred *= _TAIL * self._spacing * 2**level
        found[0, pairs.sources] = np.add.reduceat(pairs.shares * pairs.lengths, starts)
        found[1, pairs.sources] = np.maximum.reduceat(pairs.lengths - blurred, starts)
        return found[0], np.maximum(found[0], found[1])


def _worst(doubts: Array, weights: Array, allowed: float) -> Array:
    """The fewest patches without which the others' error is allowed."""
    order, chosen = np.argsort(doubts * weights, kind="stable"), np.zeros(len(doubts), bool)
    chosen[order] = (doubts * weights)[order].cumsum() > allowed
    return chosen
