"""Newton's system for the targets' potential.

Its matrix is a Laplacian: two targets are joined by the sources that they share. Conjugate
gradients apply it pair by pair. Their preconditioner is the factor of a much sparser graph, in
which each source joins its targets to its main one, and only a sample of those edges is kept.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.linalg import sampled
from fvot.pairs.newton.search import Pairs
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import PLANS
from fvot.runtime.lanes import Floats, Indices, Reals, lane_count, log

_KEPT = 0.1  # An edge is sure to be kept if it has this share of the weight at either of its ends.
_MOST_ITERATIONS = 200
_MAIN = 0.15  # A source whose main target has a smaller share than this is a node of its own.
_LEAK = 1e-11  # Of each target's mass. It makes the matrix regular, and is far below its spectrum.
_TINY = 1e-300


class Rows(NamedTuple):
    """The pairs of `Pairs`, with the weight `masses[row] * shares[pair]` in the Laplacian."""

    first: Indices
    targets: Indices
    shares: Floats
    masses: Reals

    @classmethod
    def of(cls, pairs: Pairs, masses: Array) -> Rows:
        """With the sources' masses."""
        return cls(pairs.first, pairs.targets, pairs.shares, masses[pairs.sources])


class Hessian:
    """Newton's matrix for some rows, and for targets of the given masses.

    Attributes:
        pieces: For each target, a number for the piece of the graph that it is in.
    """

    def __init__(self, rows: Rows, masses: Array) -> None:
        count, most = len(masses), len(masses) + len(rows.masses)
        room = min(int(most / _KEPT) + 2 * most, len(rows.targets) + most) + 1
        edges = sampled.Edges(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
        pieces, hubs = np.arange(most, dtype=np.int32), np.empty(len(rows.masses), np.int32)
        counts = np.array([count, 0], np.int32)
        _sample(rows, np.zeros(most), hubs, pieces, edges, counts)
        self._rows, self._masses, self.pieces = rows, masses, pieces[:count]
        self._leak = np.r_[_LEAK * masses, np.full(counts[0] - count, _TINY)]
        self._factor = sampled.factor(
            sampled.Edges(*(array[: counts[1]] for array in edges)), self._leak
        )

    def means(self, values: Array) -> Array:
        """For each target, the sum of values over its piece, divided by that piece's mass."""
        return (
            np.bincount(self.pieces, values)[self.pieces]
            / np.bincount(self.pieces, self._masses)[self.pieces]
        )

    def solve(self, load: Array, accuracy: float) -> Array:
        """With about this relative error in energy. Each piece's load and solution have no mean."""
        solution, work = np.zeros(len(load)), np.empty((3, len(self._leak)))
        load = load - self.means(load) * self._masses
        _conjugate_gradients(self._rows, self._leak, self._factor, load, *work, accuracy, solution)
        return solution - self.means(solution * self._masses)


def stiffened(rows: Rows, step: Array, longest: float) -> Rows | None:
    """Rows that would give a shorter step across the pairs where this is too long, if it is.

    A pair's mass goes with the exponential of the step, so log(1 + step) is what it needs.
    """
    shares, count = np.empty_like(rows.shares), np.zeros(1, np.int32)
    _stiffen(rows, step, longest, shares, count)
    return rows._replace(shares=shares) if count[0] else None


@PLANS.kernel
def _sample(
    rows: Rows, degrees: Reals, hubs: Indices, pieces: Indices, out: sampled.Edges, counts: Indices
) -> None:
    """`counts` are those of the nodes and of the edges."""
    count, used, credit = lane_count(rows.masses), 0, 0.5
    for row in range(count):
        hub, largest, total = 0, 0.0, 0.0
        for pair in range(rows.first[row], rows.first[row + 1]):
            total += rows.shares[pair]
            if rows.shares[pair] > largest:
                hub, largest = rows.targets[pair], rows.shares[pair]
        if largest < _MAIN * total:
            hub, counts[0] = counts[0], counts[0] + 1
        hubs[row] = hub
        for pair in range(rows.first[row], rows.first[row + 1]):
            weight = rows.masses[row] * rows.shares[pair] * (rows.targets[pair] != hub)
            degrees[rows.targets[pair]] += weight
            degrees[hub] += weight
    room = lane_count(out.weights) - lane_count(pieces)
    for row in range(count):
        hub = hubs[row]
        for pair in range(rows.first[row], rows.first[row + 1]):
            other, weight = rows.targets[pair], rows.masses[row] * rows.shares[pair]
            sure = _KEPT * min(degrees[hub], degrees[other])
            if other != hub and weight > 0:
                credit += min(weight / sure, 1.0)
                if credit >= 1 and used < room:
                    used, credit = (
                        _join(out, used, pieces, hub, other, max(weight, sure)),
                        credit - 1,
                    )
    # However weak, a link between two pieces stays.
    for row in range(count):
        main = _root(pieces, hubs[row])
        for pair in range(rows.first[row], rows.first[row + 1]):
            other, weight = rows.targets[pair], rows.masses[row] * rows.shares[pair]
            if pieces[other] != main and weight > 0 and _root(pieces, other) != main:
                used = _join(out, used, pieces, hubs[row], other, weight)
                main = _root(pieces, main)
    for node in range(lane_count(pieces)):
        pieces[node] = _root(pieces, node)
    counts[1] = used


@PLANS.inline
def _join(out: sampled.Edges, used: int, pieces: Indices, a: int, b: int, weight: float) -> int:
    out.tails[used], out.heads[used], out.weights[used] = a, b, weight
    a, b = _root(pieces, a), _root(pieces, b)
    pieces[max(a, b)] = min(a, b)
    return used + 1


@PLANS.inline
def _root(pieces: Indices, node: int) -> int:
    while pieces[node] != node:
        pieces[node] = pieces[pieces[node]]
        node = pieces[node]
    return node


@PLANS.inline
def _row_mean(rows: Rows, row: int, values: Reals) -> float:
    total, weight = 0.0, 1e-300
    for pair in range(rows.first[row], rows.first[row + 1]):
        total += rows.shares[pair] * values[rows.targets[pair]]
        weight += rows.shares[pair]
    return total / weight


@PLANS.kernel
def _conjugate_gradients(
    rows: Rows,
    leak: Reals,
    factor: sampled.Factor,
    residual: Reals,
    smoothed: Reals,
    direction: Reals,
    product: Reals,
    accuracy: float,
    solution: Reals,
) -> None:
    count, before, energy = lane_count(solution), 0.0, 0.0
    for iteration in range(_MOST_ITERATIONS):
        for node in range(lane_count(leak)):
            smoothed[node] = residual[node] if node < count else 0.0
        sampled.solve(factor, smoothed)
        size = 0.0
        for node in range(count):
            size += smoothed[node] * residual[node]
        if not size > accuracy * accuracy * energy:
            return
        for node in range(count):
            direction[node] = smoothed[node] + (
                size / before * direction[node] if iteration else 0.0
            )
            product[node] = leak[node] * direction[node]
        for row in range(lane_count(rows.masses)):
            mean, mass = _row_mean(rows, row, direction), rows.masses[row]
            for pair in range(rows.first[row], rows.first[row + 1]):
                target = rows.targets[pair]
                product[target] += mass * rows.shares[pair] * (direction[target] - mean)
        curvature = 0.0
        for node in range(count):
            curvature += direction[node] * product[node]
        if not curvature > 0:
            return
        for node in range(count):
            solution[node] += size / curvature * direction[node]
            residual[node] -= size / curvature * product[node]
        before, energy = size, energy + size * size / curvature


@PLANS.kernel
def _stiffen(rows: Rows, step: Reals, longest: float, shares: Floats, count: Indices) -> None:
    for row in range(lane_count(rows.masses)):
        mean = _row_mean(rows, row, step)
        for pair in range(rows.first[row], rows.first[row + 1]):
            jump, shares[pair] = abs(step[rows.targets[pair]] - mean), rows.shares[pair]
            if jump > 1:
                shares[pair] = min(rows.shares[pair] * jump / (1 + log(jump)), 1.0)
                count[0] += jump > longest
