"""How wrong the lengths are that a plan has used: by other marches, and by a finer web."""

from __future__ import annotations

import numpy as np

from fvot.mesh.lengths.marching import Marches
from fvot.mesh.lengths.survey import Targets
from fvot.mesh.lengths.ways import Ways
from fvot.pairs.newton.search import Charts, Pairs, length_to, place_of
from fvot.pairs.points.clouds import Level
from fvot.pairs.settings import Settings
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import PLANS
from fvot.runtime.lanes import Indices, Reals, indices, rows

_FURTHER = 1.2  # How much longer than its price a way may turn out.
_ALL_HALVINGS = 1.5  # The change from all further halvings of a web, over that from the first.


def differences(
    old: Charts, new: Charts, pairs: Pairs, table: Array, reach: Array, power: int
) -> Array:
    """(2, points) how far two sets of charts differ on the pairs of a plan.

    Args:
        old, new: Both from the same sources to the plan's targets.
        pairs: The plan.
        table: (points, 4) a source, the plan's row that stands for it, and its two patches.
        reach: How far the new patches know the targets.
        power: Of the length, in the cost.

    Returns:
        Over each row, the mean change of length^power / power, and the mean of its size.
    """
    order = np.argsort(table[:, 2], kind="stable")
    slots = np.full((2, max(old.targets.max(), new.targets.max(initial=0)) + 1), -1, np.int32)
    found = np.zeros((len(table), 2))
    _differences(old, new, pairs, indices(table[order]), reach, power, slots, found)
    return found[np.argsort(order)].T


def spot_checks(
    ways: Ways, sources: Level, targets: Level, pairs: Pairs, count: int, settings: Settings
) -> tuple[float, float]:
    """Two errors of the value, from `count` rows that are drawn by their costs.

    Returns:
        How it changes if each row is priced by a march of its own; and if that is on a finer web.
    """
    power, counts = settings.power, np.diff(pairs.first)
    costs = np.add.reduceat(pairs.shares * pairs.lengths.astype(float) ** power, pairs.first[:-1])
    costs = (costs * sources.masses[pairs.sources]).cumsum()
    drawn = np.searchsorted(costs, (np.arange(count) + 0.5) / count * costs[-1])
    drawn, times = np.unique(drawn, return_counts=True)
    chosen = np.concatenate([np.arange(*pairs.first[row : row + 2]) for row in drawn])
    marches = np.arange(len(drawn)).repeat(counts[drawn])
    wanted, columns = np.unique(pairs.targets[chosen], return_inverse=True)
    beyond = np.zeros(len(drawn))
    found = [
        np.bincount(marches, pairs.shares[chosen] * pairs.lengths[chosen].astype(float) ** power)
    ]
    np.maximum.at(beyond, marches, _FURTHER * pairs.lengths[chosen])
    for own in [ways] if ways.exact else [ways, ways.deeper]:
        starts = own.locate(sources.spots.take(pairs.sources[drawn]))
        ends = Targets.of(own.locate(targets.spots.take(wanted)), own.web)
        seen = own.survey(Marches.from_points(starts, beyond), ends, np.inf, settings.crew)
        lengths = seen.lengths(len(wanted))[marches, columns]
        lengths = np.where(lengths > 0, lengths, pairs.lengths[chosen])
        found.append(np.bincount(marches, pairs.shares[chosen] * lengths**power))
    changes = np.diff(found, axis=0) / np.maximum(found[-1], np.finfo(float).tiny)
    means, scatters = abs(changes @ times) / count, np.sqrt(changes**2 @ times) / count
    # Of the first, only what chance cannot explain counts: the patches have their own estimate.
    patches, marching = max(means[0] - scatters[0] / 2, 0), _ALL_HALVINGS * means[-1] + scatters[-1]
    marching = 0 if ways.exact else max(marching, power * ways.least_error)
    return float(patches * costs[-1] / power), float(marching * costs[-1] / power)


@PLANS.kernel
def _differences(
    old: Charts,
    new: Charts,
    pairs: Pairs,
    table: Indices,
    reach: Reals,
    power: int,
    slots: Indices,
    out: Reals,
) -> None:
    for k in rows(table):
        point, row, before, after = table[k, 0], table[k, 1], table[k, 2], table[k, 3]
        if k == 0 or table[k - 1, 2] != before:
            for record in range(old.first[before], old.first[before + 1]):
                slots[0, old.targets[record]] = record
        for record in range(new.first[after], new.first[after + 1]):
            slots[1, new.targets[record]] = record
        for pair in range(pairs.first[row], pairs.first[row + 1]):
            target = pairs.targets[pair]
            priced = length_to(old.views, slots[0, target], place_of(old, point))
            length = max(priced, reach[after])  # At the least, if the march has not got there.
            if new.first[after] <= slots[1, target] < new.first[after + 1]:
                length = length_to(new.views, slots[1, target], place_of(new, point))
            change = (length - priced) * ((length + priced) / 2 if power == 2 else 1.0)
            out[k, 0] += pairs.shares[pair] * change
            out[k, 1] += pairs.shares[pair] * abs(change)
