"""Finding all the pairs that carry mass under given potentials, without pricing the others.

A source's mass goes to the targets where its cost less the target's potential is least, and to
those within a few blurs of that. The sources of a chart are halved again and again, and each part
keeps only the targets that some place in its bounding box could prefer. That test is a bound, as
the cost is convex in the chart. So every search checks all the pairs that the last one left out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fvot.linalg.triples import Vector, dot, minus, norm, plus, times, triple
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import PLANS
from fvot.runtime.lanes import Floats, Indices, Reals, exp, lane_count, log, sqrt
from fvot.runtime.machine import Call
from fvot.runtime.sharing import threads

_LEAF = 6  # Sources that share one list of targets.
_DEEPEST = 512  # Parts that wait their turn. Halving a box runs out of digits long before that.
_LISTS = 6  # A list is kept only if it is under 4/5 of the last, so they take this room in all.
_TINY = 1e-300


class Charts(NamedTuple):
    """The lengths from sources to targets. Each patch of sources has a flat chart of its own.

    The way from a source at x to a target with the view (v, beyond) is |v − x| + beyond long. With
    straight ways, one chart holds all, and v is the target itself.

    Attributes:
        source_first, sources: Patch p has the sources from `source_first[p]` to the next.
        places: (sources, 3) x for each source, by its number.
        first, targets, views: The same for the targets that a patch can reach, and (·, 4) their
            views. Across a seam, a target has a row for each way round.
    """

    source_first: Indices
    sources: Indices
    places: Reals
    first: Indices
    targets: Indices
    views: Reals


class Cost(NamedTuple):
    """A way of length d costs `linear` d + `square` d²/2, and the entropy weighs `blur`, or ε."""

    linear: float
    square: float
    blur: float


class Pairs(NamedTuple):
    """A sparse plan, by rows.

    Attributes:
        sources: The source of each row.
        first: Row k has the pairs from `first[k]` to `first[k + 1]`.
        targets, shares, lengths: For each pair, its target, its share of the row, and its length.
    """

    sources: Indices
    first: Indices
    targets: Indices
    shares: Floats
    lengths: Floats


class _Bids(NamedTuple):
    """For each target, g + ε log ν and ε log ν; for each source, ε log μ; and ε times the depth."""

    values: Reals
    target_sizes: Reals
    source_sizes: Reals
    margin: float


class Problem(NamedTuple):
    """Transport between two sets of points. A pair has the mass μ ν exp((f + g − cost)/ε).

    Attributes:
        sources, targets: Their masses, μ and ν.
        depth: A pair counts if it has over exp(−depth) of the mass at the lighter of its two ends.
        most: The number of pairs that fit in memory.
    """

    charts: Charts
    cost: Cost
    sources: Array
    targets: Array
    depth: float
    most: float

    def bids(self, potential: Array) -> Array:
        """f + ε log μ, from the sources' potential f."""
        return potential + self.cost.blur * np.log(self.sources)


def search(problem: Problem, potential: Array, room: int) -> tuple[Pairs, Array]:
    """The pairs under the targets' potential g; and the sources' f, which balances each row.

    `room` is a guess at the number of pairs.

    Raises:
        MemoryError: If they do not fit.
    """
    charts, cost, sources, targets, depth, most = problem
    count, sizes = len(charts.sources), cost.blur * np.log(targets)
    bids = _Bids(potential + sizes, sizes, cost.blur * np.log(sources), cost.blur * depth)
    longest, most, found = np.diff(charts.first).max(), min(most, 2**31 - 1), np.zeros(count)

    def searching(run: range, pairs: Pairs) -> Call:
        work = np.empty(_LISTS * longest + 1, np.int32), np.empty(2 * longest + 1)
        waiting = np.empty((_DEEPEST, 4), np.int32)
        return _search.bind(charts, cost, bids, *work, waiting, run.start, run.stop, pairs, found)

    while True:
        room = int(min(room + longest + 1, most))
        # Each thread has room for all the pairs, since none knows how many its rows will take.
        runs = threads.blocks(range(count), room * (threads.count() * room <= most))
        parts = [_unfilled(charts, room) for _ in runs]
        threads.together([*map(searching, runs, parts)])()
        ends = [part.first[run.stop] for run, part in zip(runs, parts, strict=True)]
        if min(ends) >= 0 and sum(map(int, ends)) <= room:
            return _joined(runs, parts), found
        if room >= most:
            raise MemoryError("The pairs do not fit.")
        done = sum((part.first >= 0).sum() for part in parts) / len(parts)
        room = int(room * min(max(1.3 * count / done, 1.5), 8))


def _unfilled(charts: Charts, room: int) -> Pairs:
    first, floats = np.full(len(charts.sources) + 1, -1, np.int32), np.empty((2, room), np.float32)
    return Pairs(charts.sources.copy(), first, np.empty(room, np.int32), *floats)


def _joined(runs: list[range], parts: list[Pairs]) -> Pairs:
    """Move the rows that the other parts have filled into the first."""
    whole = parts[0]
    for run, part in zip(runs[1:], parts[1:], strict=True):
        used, more = whole.first[run.start], part.first[run.stop]
        whole.sources[run.start : run.stop] = part.sources[run.start : run.stop]
        whole.first[run.start : run.stop + 1] = used + part.first[run.start : run.stop + 1]
        for target, source in zip(whole[2:], part[2:], strict=True):
            target[used : used + more] = source[:more]
    return Pairs(whole.sources, whole.first, *(array[: whole.first[-1]] for array in whole[2:]))


@PLANS.kernel
def _search(
    charts: Charts,
    cost: Cost,
    bids: _Bids,
    lists: Indices,
    values: Reals,
    waiting: Indices,
    first_row: int,
    stop_row: int,
    pairs: Pairs,
    found: Reals,
) -> None:
    """Each part that waits has a range of rows, and a range of `lists` that names its targets.

    Only a run of the rows is filled, but the halving is that of the whole.
    """
    pairs.first[first_row] = 0
    for patch in range(lane_count(charts.first) - 1):
        if charts.source_first[patch + 1] <= first_row or charts.source_first[patch] >= stop_row:
            continue
        count = charts.first[patch + 1] - charts.first[patch]
        for k in range(count):
            lists[k] = charts.first[patch] + k
        _push(waiting, 0, charts.source_first[patch], charts.source_first[patch + 1], 0, count)
        depth = 1
        while depth:
            depth -= 1
            low, high = waiting[depth, 0], waiting[depth, 1]
            start, stop = waiting[depth, 2], waiting[depth, 3]
            if high <= first_row or low >= stop_row:
                continue
            middle, half, heaviest = _box(charts, bids, pairs, low, high)
            if high - low > 1:
                end = _narrowed(
                    charts, cost, bids, lists, values, start, stop, middle, half, heaviest
                )
                if high - low <= _LEAF or 5 * (end - stop) < 4 * (stop - start):
                    start, stop = stop, end
            if high - low <= _LEAF or depth + 2 > _DEEPEST:
                for row in range(max(low, first_row), min(high, stop_row)):
                    if not _fill(charts, cost, bids, lists, values, start, stop, pairs, row, found):
                        return
            else:
                cut = _halved(charts, pairs, low, high, middle, half)
                _push(waiting, depth, cut, high, start, stop)
                _push(waiting, depth + 1, low, cut, start, stop)
                depth += 2


@PLANS.inline
def length_to(views: Reals, record: int, x: Vector) -> float:
    """Of the way from a place in a chart."""
    return norm(minus(triple(views, record), x)) + views[record, 3]


@PLANS.inline
def price(views: Reals, record: int, x: Vector, cost: Cost) -> float:
    """The cost of that way."""
    if cost.linear == 0 and views[record, 3] == 0:  # The common case needs no root.
        line = minus(triple(views, record), x)
        return cost.square / 2 * dot(line, line)
    length = length_to(views, record, x)
    return length * (cost.linear + cost.square / 2 * length)


@PLANS.inline
def place_of(charts: Charts, source: int) -> Vector:
    """A source's place in its chart."""
    return triple(charts.places, source)


@PLANS.inline
def _pull(views: Reals, record: int, x: Vector, cost: Cost) -> tuple[Vector, float, float]:
    """Minus the cost's gradient; and the steepness and the distance of the cone in the cost."""
    line = minus(triple(views, record), x)
    cone, factor, distance = cost.linear + cost.square * views[record, 3], cost.square, 1.0
    if cone > 0:
        distance = sqrt(dot(line, line) + _TINY)
        factor += cone / distance
    return times(factor, line), cone, distance


@PLANS.inline
def _best(
    charts: Charts,
    cost: Cost,
    bids: _Bids,
    lists: Indices,
    values: Reals,
    start: int,
    stop: int,
    x: Vector,
) -> tuple[int, float]:
    """Fill `values` with the cost less the bid, from x. Return the least, after its record."""
    best, least = start, math.inf
    for k in range(start, stop):
        value = price(charts.views, lists[k], x, cost) - bids.values[charts.targets[lists[k]]]
        values[k - start] = value
        if value < least:
            best, least = k, value
    return lists[best], least


@PLANS.inline
def _narrowed(
    charts: Charts,
    cost: Cost,
    bids: _Bids,
    lists: Indices,
    values: Reals,
    start: int,
    stop: int,
    middle: Vector,
    half: Vector,
    heaviest: float,
) -> int:
    """Append the targets that come near the middle's best one anywhere in a box; return the end."""
    if start == stop:
        return stop
    best, limit = _best(charts, cost, bids, lists, values, start, stop, middle)
    pull, cone, distance = _pull(charts.views, best, middle, cost)
    # All costs have the same square term. Only the best one's cone can rise above its tangent.
    radius, end = norm(half), stop
    limit += bids.margin + cone * radius * min(radius / (2 * distance), 2.0)
    for k in range(start, stop):
        own = _pull(charts.views, lists[k], middle, cost)[0]
        gain = abs(own[0] - pull[0]) * half[0] + abs(own[1] - pull[1]) * half[1]
        gain += abs(own[2] - pull[2]) * half[2]
        gain += max(heaviest - bids.target_sizes[charts.targets[lists[k]]], 0.0)
        lists[end] = lists[k]
        end += values[k - start] - gain <= limit
    return end


@PLANS.inline
def _fill(
    charts: Charts,
    cost: Cost,
    bids: _Bids,
    lists: Indices,
    values: Reals,
    start: int,
    stop: int,
    pairs: Pairs,
    row: int,
    found: Reals,
) -> bool:
    """Write a row, if there is room."""
    source, begin = pairs.sources[row], pairs.first[row]
    x, size, end, total = place_of(charts, source), bids.source_sizes[source], begin, 0.0
    if begin + stop - start >= lane_count(pairs.targets):
        return False
    least = _best(charts, cost, bids, lists, values, start, stop, x)[1]
    for k in range(start, stop):
        excess, pairs.targets[end] = values[k - start] - least, lists[k]
        values[end - begin] = excess
        end += excess <= bids.margin + max(size - bids.target_sizes[charts.targets[lists[k]]], 0.0)
    for pair in range(begin, end):
        values[pair - begin] = weight = exp(values[pair - begin] * (-1 / cost.blur))
        total += weight
    for pair in range(begin, end):
        record = pairs.targets[pair]
        pairs.targets[pair], pairs.shares[pair] = (
            charts.targets[record],
            values[pair - begin] / total,
        )
        pairs.lengths[pair] = length_to(charts.views, record, x)
    pairs.first[row + 1] = end
    found[source] = least - cost.blur * log(total)
    return True


@PLANS.inline
def _box(
    charts: Charts, bids: _Bids, pairs: Pairs, low: int, high: int
) -> tuple[Vector, Vector, float]:
    """The middle and the half-sides of some rows' bounding box, and their largest size."""
    a = b = place_of(charts, pairs.sources[low])
    heaviest = -math.inf
    for row in range(low, high):
        x = place_of(charts, pairs.sources[row])
        a = min(a[0], x[0]), min(a[1], x[1]), min(a[2], x[2])
        b = max(b[0], x[0]), max(b[1], x[1]), max(b[2], x[2])
        heaviest = max(heaviest, bids.source_sizes[pairs.sources[row]])
    half = times(0.5, minus(b, a))
    return plus(a, half), half, heaviest


@PLANS.inline
def _halved(charts: Charts, pairs: Pairs, low: int, high: int, middle: Vector, half: Vector) -> int:
    """Put the rows of one half of the box first, and return where the others start."""
    axis = 0 if half[0] >= max(half[1], half[2]) else 1 if half[1] >= half[2] else 2
    cut = low
    for row in range(low, high):
        source = pairs.sources[row]
        if charts.places[source, axis] < (
            middle[0] if axis == 0 else middle[1] if axis == 1 else middle[2]
        ):
            pairs.sources[row], pairs.sources[cut] = pairs.sources[cut], source
            cut += 1
    return cut if low < cut < high else (low + high) // 2


@PLANS.inline
def _push(waiting: Indices, k: int, low: int, high: int, start: int, stop: int) -> None:
    waiting[k, 0], waiting[k, 1], waiting[k, 2], waiting[k, 3] = low, high, start, stop
