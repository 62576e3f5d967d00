"""The places that pairs of points pass on their shortest ways.

Where ways bend, each start would need a march of its own. If that is too much work, nearby pairs
share one line between two landmarks, and keep their own offsets from it. Those shrink to nothing
at a wall's corner, since all the ways meet there.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

import numpy as np

from fvot.mesh.core import Mesh
from fvot.mesh.lengths.elements import Spots
from fvot.mesh.lengths.lines import Tracer
from fvot.mesh.points.locating import brought_inside, steps_between
from fvot.pairs.points.grain import Grain
from fvot.runtime.arrays import Array, dots, norms

# The nodes that marches may visit, which take a second or two; and the knots that may be kept.
_WORK = np.array([1.5e6, 4e6])
_PILOTS = 8  # Lines that are traced to see what one takes.
_LEAST_MARCHES = 32


class StraightRoutes:
    """From `starts[sources[k]]` to `ends[targets[k]]`, where no wall is in the way."""

    def __init__(
        self, mesh: Mesh, starts: Spots, ends: Spots, sources: Array, targets: Array
    ) -> None:
        self._mesh, self._starts = mesh, starts.points[sources]
        self._steps = steps_between(mesh, self._starts, ends.points[targets])
        self.lengths = norms(self._steps)

    def at(self, t: float) -> Spots:
        """After the share t of each way."""
        return Spots(*brought_inside(self._mesh, self._starts + t * self._steps))


class BentRoutes:
    """The same in any domain.

    Attributes:
        lengths: Of the ways, in the time of the terrain if there is one.
    """

    def __init__(
        self, tracer: Tracer, starts: Spots, ends: Spots, sources: Array, targets: Array
    ) -> None:
        self._shape = tracer.mesh.geometry
        groups = _groups(tracer, starts, ends, sources, targets)
        marks = [_landmarks(tracer, *side) for side in zip((starts, ends), groups, strict=True)]
        keys = groups[0][sources] * len(marks[1].points) + groups[1][targets]
        keys, self._which = np.unique(keys, return_inverse=True)
        first, last = np.divmod(keys, len(marks[1].points))
        self._lines = lines = tracer.lines(marks[0], first, marks[1].take(last))

        self._along, self._aside = [], []
        for k, (spots, own) in enumerate(((starts, sources), (ends, targets))):
            offsets = np.zeros((len(own), spots.points.shape[1]))
            if len(marks[k].points) < len(spots.points):
                offsets = tracer.offsets(marks[k], groups[k], spots)[own]
            _, ahead, left, slowness = lines.at(np.arange(len(keys)), k * lines.lengths)
            along = dots(offsets, ahead[self._which])
            self._along.append(k * lines.lengths[self._which] + along * slowness[self._which])
            if left is None:
                self._aside.append(offsets - along[:, None] * ahead[self._which])
            else:
                self._aside.append(dots(offsets, left[self._which])[:, None])
        self.lengths = abs(self._along[1] - self._along[0])

    def at(self, t: float) -> Spots:
        """After the share t of each way."""
        (first, last), whole = self._along, self._lines.lengths[self._which]
        wanted = first + t * (last - first)
        spots, ahead, left, slowness = self._lines.at(self._which, wanted)
        straight = self._lines.straight[:, self._which]
        free = straight[0] >= whole
        legs = np.maximum(straight + (-first, last - whole), np.finfo(float).tiny ** 0.5)
        fades = (1 - np.array([t, 1 - t])[:, None] * np.where(free, 1, self.lengths / legs)).clip(0)
        aside = fades[0, :, None] * self._aside[0] + fades[1, :, None] * self._aside[1]
        beyond = ((wanted - wanted.clip(0, whole)) / slowness)[:, None] * ahead
        return Spots(*self._shape.walk(*spots, beyond + (aside if left is None else aside * left)))


def _groups(
    tracer: Tracer, starts: Spots, ends: Spots, sources: Array, targets: Array
) -> list[Array]:
    """The smallest groups of the starts and of the ends whose lines can be afforded."""
    pilots = np.unique(np.linspace(0, len(sources) - 1, _PILOTS).astype(int))
    tried = starts.take(sources[pilots]), np.arange(len(pilots)), ends.take(targets[pilots])
    each = np.divide(tracer.lines(*tried).work, len(pilots))
    for level, groups in enumerate(_ever_larger(tracer.mesh, starts, ends)):
        marches = groups[0].max() + 1
        if marches * each[0] <= _WORK[0] or marches <= _LEAST_MARCHES:
            lines = len(np.unique(groups[0][sources] * (groups[1].max() + 1) + groups[1][targets]))
            if lines * each[1] <= _WORK[1]:
                break
        if 2**level > len(tracer.mesh.volumes):  # No group can grow any more.
            break
    return groups


def _ever_larger(mesh: Mesh, *sides: Spots) -> Iterator[list[Array]]:
    """Numbers for the groups of each side's spots: each on its own, by cell, and then by patch."""
    yield [np.arange(len(spots.points)) for spots in sides]
    groups = [mesh.geometry.control_volumes(*spots) for spots in sides]
    grain = Grain.typical(mesh, None, np.bincount(groups[0], minlength=len(mesh.volumes)))
    for level in count():
        groups = [grain.joined(level)[own] for own in groups]
        yield [np.unique(own, return_inverse=True)[1] for own in groups]


def _landmarks(tracer: Tracer, spots: Spots, groups: Array) -> Spots:
    """The spot of each group that is nearest to its middle."""
    sizes = np.bincount(groups)
    middles = np.column_stack([np.bincount(groups, x) / sizes for x in spots.points.T])
    order = np.lexsort((norms(spots.points - middles[groups]), groups))
    found = spots.take(order[sizes.cumsum() - sizes])
    if tracer.mesh.geometry.is_surface and sizes.max() > 1:
        # Seen from an edge or a corner, the directions to the others would be lost.
        return tracer.off_edges(found)
    return found
