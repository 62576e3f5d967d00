"""Potentials for targets that have none yet, from those of the sources."""

from __future__ import annotations

import math

import numpy as np

from fvot.pairs.newton.search import Charts, Cost, Pairs, Problem, place_of, price
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import PLANS
from fvot.runtime.lanes import Indices, Reals, exp, indices, lane_count, sqrt

_TRIES = 2  # Prices for each pair of the plan, beyond which lost targets try only some sources.
_FAINT = 8.0  # In blurs, an excess beyond which a source adds nothing.


def handed_down(problem: Problem, pairs: Pairs, potential: Array, parents: Array) -> Array:
    """The potential that a plan's sources give each finer target; infinite if none sees it.

    Args:
        problem: The plan's, but with charts that lead to the finer targets.
        pairs, potential: The plan, and its sources' potential.
        parents: For each finer target, the plan's target that holds it.
    """
    charts, cost, bids = problem.charts, problem.cost, problem.bids(potential)
    least, totals = np.full(len(parents), np.inf), np.zeros(len(parents))
    heads, links = np.full(parents.max() + 1, -1, np.int32), np.empty(len(charts.targets), np.int32)
    rows = indices(np.argsort(pairs.sources))
    _hand_down(charts, cost, pairs, rows, bids, indices(parents), heads, links, least, totals)
    return least - cost.blur * np.log(totals.clip(1))


def adopted(problem: Problem, pairs: Pairs, potential: Array, lost: Array) -> Array:
    """For targets that are in no pair, the potential at which a source would give each its mass.

    It is infinite for one that no source sees. `potential` is the sources'.
    """
    charts, cost, bids = problem.charts, problem.cost, problem.bids(potential)
    least = np.full(max(charts.targets.max(), lost.max()) + 1, -np.inf)
    least[lost] = np.inf
    stride = 1 + len(lost) * len(bids) // (_TRIES * len(pairs.targets))
    _adopt(charts._replace(sources=pairs.sources), cost, bids, stride, least)
    return least[lost]


@PLANS.kernel
def _adopt(charts: Charts, cost: Cost, bids: Reals, stride: int, least: Reals) -> None:
    """Sources near in the order are near in space: try a few, and then those round the best."""
    for patch in range(lane_count(charts.first) - 1):
        for record in range(charts.first[patch], charts.first[patch + 1]):
            if least[charts.targets[record]] == -math.inf:
                continue
            low, high = charts.source_first[patch], charts.source_first[patch + 1]
            step, best, lowest = min(stride, 1 + int(sqrt(high - low))), low, math.inf
            for _ in range(2):
                for i in range((high - low + step - 1) // step):
                    k = low + i * step
                    source = charts.sources[k]
                    value = (
                        price(charts.views, record, place_of(charts, source), cost) - bids[source]
                    )
                    if value < lowest:
                        best, lowest = k, value
                low, high, step = max(low, best - 2 * step), min(high, best + 2 * step), 1
            least[charts.targets[record]] = min(least[charts.targets[record]], lowest)


@PLANS.kernel
def _hand_down(
    charts: Charts,
    cost: Cost,
    pairs: Pairs,
    rows: Indices,
    bids: Reals,
    parents: Indices,
    heads: Indices,
    links: Indices,
    least: Reals,
    totals: Reals,
) -> None:
    for patch in range(lane_count(charts.first) - 1):
        start = charts.first[patch]
        for record in range(start, charts.first[patch + 1]):  # Linked lists, one for each parent.
            parent = parents[charts.targets[record]]
            links[record], heads[parent] = heads[parent], record
        for k in range(charts.source_first[patch], charts.source_first[patch + 1]):
            source = charts.sources[k]
            x, row = place_of(charts, source), rows[source]
            for pair in range(pairs.first[row], pairs.first[row + 1]):
                record = heads[pairs.targets[pair]]
                while record >= start:
                    target = charts.targets[record]
                    value = price(charts.views, record, x, cost) - bids[source]
                    excess = (value - least[target]) / cost.blur
                    if excess < 0:
                        least[target], totals[target] = value, 1 + totals[target] * exp(excess)
                    elif excess < _FAINT:
                        totals[target] += exp(-excess)
                    record = links[record]
