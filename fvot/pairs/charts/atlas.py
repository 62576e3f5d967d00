"""Charts of the lengths between two clouds: one where ways are straight, and else one a patch.

A patch is a point of some level with all the points below it. One march from that point shows how
the targets look from there, and prices them for the whole patch. That is exact for the point
itself, and errs by the square of the patch's width for the others. So patches are split as the
levels get finer, until the marches from their parts confirm the prices that the plan has used.
"""

from __future__ import annotations

import numpy as np

from fvot.mesh.lengths.elements import Spots
from fvot.mesh.lengths.marching import Located, Marches
from fvot.mesh.lengths.survey import Targets
from fvot.mesh.lengths.ways import Ways
from fvot.pairs.newton.search import Charts
from fvot.pairs.points.clouds import Level
from fvot.runtime.arrays import Array, in_space, norms
from fvot.runtime.lanes import indices
from fvot.runtime.sharing.crew import Crew


def straight_charts(ways: Ways, sources: Level, targets: Level) -> Charts:
    """One chart: the domain itself, with a copy of the targets beyond each seam."""
    lower, periods = ways.geometry.extent()[0], ways.periods()
    views = np.zeros((len(periods), len(targets.masses), 4))
    views[..., : len(lower)] = targets.spots.points + (periods - lower)[:, None]
    count, numbers = len(sources.masses), np.tile(np.arange(len(targets.masses)), len(periods))
    places = in_space(sources.spots.points - lower)
    rows, records = indices([0, count]), indices([0, len(numbers)])
    return Charts(
        rows, indices(np.arange(count)), places, records, indices(numbers), views.reshape(-1, 4)
    )


class Atlas:
    """The patches of one cloud, and how another looks from each.

    At first there are none. Points of all levels are numbered together, from the finest on.

    Args:
        ways: The domain's.
        sources, targets: The levels of the two clouds.
        most: How many views fit in memory.
        crew: The ranks that share the marches.

    Attributes:
        levels: For each patch, the level of its point.
        reach: The length up to which it knows the targets.
        roughness: The most that its march met. If that is PLAIN, its prices are exact.
    """

    def __init__(
        self, ways: Ways, sources: list[Level], targets: list[Level], most: float, crew: Crew
    ) -> None:
        self._ways, self._sources, self._most, self._crew = ways, sources, most, crew
        self._source_first, self._target_first = (
            np.cumsum([0] + [len(level.masses) for level in cloud]) for cloud in (sources, targets)
        )
        self._members = _located(ways, sources)
        self._targets = self._members if targets is sources else _located(ways, targets)
        self._owners = np.full(self._source_first[-1], -1)
        self._places = np.zeros((self._source_first[-1], 3))
        self.levels, self.reach, self.roughness = np.zeros(0, int), np.zeros(0), np.zeros(0, int)
        self._counts, self._numbers, self._views = (
            np.zeros(0, int),
            np.zeros(0, np.int32),
            np.zeros((0, 4)),
        )

    def owners(self, level: int) -> Array:
        """The patch of each source of a level."""
        return self._owners[slice(*self._source_first[level : level + 2])]

    def offsets(self, level: int) -> Array:
        """How far each is from its patch's point."""
        return norms(self._places[slice(*self._source_first[level : level + 2])])

    def charts(self, level: int, target_level: int) -> Charts:
        """From the sources of one level to the targets of another."""
        owners, (low, high) = (
            self.owners(level),
            self._target_first[target_level : target_level + 2],
        )
        records = np.flatnonzero((low <= self._numbers) & (self._numbers < high))
        return Charts(
            source_first=indices(
                np.r_[0, np.bincount(owners, minlength=len(self.levels)).cumsum()]
            ),
            sources=indices(np.argsort(owners, kind="stable")),
            places=self._places[slice(*self._source_first[level : level + 2])].copy(),
            first=indices(np.searchsorted(records, np.r_[0, self._counts.cumsum()])),
            targets=indices(self._numbers[records] - low),
            views=self._views.take(records, axis=0),
        )

    def survey(self, level: int, points: Array, beyond: Array, target_levels: range) -> Array:
        """Make some points of a level patches of their own, in place of those that held them.

        Args:
            level, points: They must make up whole patches.
            beyond: For each, the longest way that any point in it will need.
            target_levels: Those that will be asked for. Coarser ones are dropped from all patches.

        Returns:
            The old numbers of the patches that stay. The new ones come after them.
        """
        staying = np.ones(len(self.levels) + 1, bool)
        staying[self.owners(level)[points]] = False
        staying = staying[:-1]
        labels = [np.full(len(self._sources[level].masses), -1)]
        labels[0][points] = np.arange(len(points))
        for above in self._sources[level:0:-1]:
            labels.insert(0, labels[0][above.parents])
        label = np.concatenate(labels)
        members = np.flatnonzero(label >= 0)
        members = members[np.argsort(label[members], kind="stable")]
        first = indices(np.r_[0, np.bincount(label[members]).cumsum()])
        starts = self._ways.locate(self._sources[level].spots.take(points), as_starts=True)
        low, high = self._target_first[[target_levels.start, target_levels.stop]]
        targets = Targets.of(self._targets.take(np.arange(low, high)), self._ways.web)

        kept = np.flatnonzero(staying.repeat(self._counts) & (self._numbers < high))
        counts = np.diff(np.searchsorted(kept, np.r_[0, self._counts.cumsum()]))[staying]
        marches = Marches(starts, first, self._members.take(members), beyond)
        found = self._ways.survey(marches, targets, self._most - len(kept), self._crew)

        self._owners = np.r_[staying.cumsum() - 1, -1][self._owners]
        self._owners[members] = staying.sum() + label[members]
        # A member behind a bend lies as if its way went straight on.
        bends, rest = found.member_views[:, :3], found.member_views[:, 3]
        self._places[members] = bends * (1 + rest / np.maximum(norms(bends), 1e-100))[:, None]
        self.levels = np.r_[self.levels[staying], np.full(len(points), level)]
        self.reach = np.r_[self.reach[staying], found.reach]
        self.roughness = np.r_[self.roughness[staying], found.roughness]
        self._counts = np.r_[counts, np.diff(found.first)]
        self._numbers = np.concatenate([self._numbers[kept], found.targets + np.int32(low)])
        views = np.empty((len(self._numbers), 4))
        self._views.take(kept, axis=0, out=views[: len(kept)], mode="clip")
        views[len(kept) :], self._views = found.views, views
        return np.flatnonzero(staying)


def _located(ways: Ways, levels: list[Level]) -> Located:
    return ways.locate(
        Spots(*map(np.concatenate, zip(*(level.spots for level in levels), strict=True)))
    )
