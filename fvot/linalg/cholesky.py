"""Cholesky factors of Laplacians, a vector of slices at once, with no subtraction anywhere.

Eliminating a cell from a network leaves a network: each two of its neighbours gain the conductance
w w'/d between them, where the pivot d is the sum of its conductances and its leak. The factor holds
those conductances. They are sums of positive terms, so they keep their relative accuracy when the
density spans twenty decades. A solve takes as long as the factor takes to read, so they are stored
in 16 bits: the error is then below that of the Krylov solves. Each pivot is summed in double
precision from the rounded values, so that no mass is lost between blobs that empty space all but
cuts apart.
"""

from __future__ import annotations

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from fvot.linalg.elimination import PANEL, Elimination, eliminate, subtrees
from fvot.linalg.graphs.network import Neighbours, Network
from fvot.linalg.walk import Walk, begin, collect, enqueue, enter, walks
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import inline, kernel
from fvot.runtime.lanes import (
    WIDTH,
    Doubles,
    Halves,
    Indices,
    Singles,
    double,
    prefetch,
    rows,
    single,
    zeros,
)
from fvot.runtime.machine import Call
from fvot.runtime.sharing import threads

_LEAST_LEAK = 1e-36  # In every cell, so that no pivot is 0 even if its conductances underflow.
# Entries, and cells, between the one in use and the one asked for from memory.
_AHEAD, _CELLS_AHEAD = 96, 24


class Factor(NamedTuple):
    """Of one vector of slices: the conductance in each entry, and the inverse pivots."""

    weights: Halves
    inverse: Doubles


class _Scratch(NamedTuple):
    """The parts of one vector of slices share the last."""

    walk: Walk
    panel: Singles  # The panel at hand, before it is rounded. Each column has `height` rows.
    height: int
    leaks: Singles  # Of each column, with what earlier ones have passed on to it.


Stages = list[list[Call]]  # They follow one another. The calls of each may run at once.


class Cholesky:
    """A `Method` by elimination. Threads share its vectors of slices, or else `Subtrees` too."""

    accuracy = 1e-2  # A few roundings to 16 bits.

    def __init__(self, network: Network, lanes: int) -> None:
        width = math.gcd(lanes, WIDTH)
        self._vectors = [_Vector(network, k, width) for k in range(0, lanes, width)]
        self._solved: Array | None = None

    def update(self, conductance: Array, leak: Array) -> None:
        """Factor each slice."""
        _joined([vector.factoring(conductance, leak) for vector in self._vectors])()

    def solve(self, values: Array) -> None:
        """Overwrite the sources with the solutions."""
        if values is not self._solved:
            self._solved = values
            self._solve = _joined([vector.solving(values) for vector in self._vectors])
        self._solve()


def _joined(vectors: list[Stages]) -> Call:
    """A thread that takes whole vectors has each factor still in its cache on the way back."""
    even = len(vectors) - len(vectors) % threads.count()
    wholes = [threads.in_turn([*chain(*stages)]) for stages in vectors[:even]]
    rest = ([*chain(*stage)] for stage in zip(*vectors[even:], strict=True))
    return threads.together(wholes, [*map(threads.together, rest)])


class _Vector:
    """The factor of the `width` lanes from k on."""

    def __init__(self, network: Network, k: int, width: int) -> None:
        self._graph, self._pattern, self._k = network.neighbours, eliminate(network), k
        self._parts = parts = subtrees(network)
        starts, size = self._pattern.starts, network.size
        self._factor = Factor(zeros(starts[-1], width, dtype=np.uint16), zeros(size, width))
        self._work = zeros(size + len(parts.top) * (len(parts.panels) - 1), width)
        height, leaks = np.diff(starts).max() + 1, zeros(size, width, dtype=np.float32)
        self._scratch = [
            _Scratch(walk, zeros(PANEL * height, width, dtype=np.float32), height, leaks)
            for walk in walks(parts, size)
        ]

    def factoring(self, conductance: Array, leak: Array) -> Stages:
        given = self._pattern, self._graph, conductance, leak, self._k, self._factor
        *others, top = (_factor.bind(*given, scratch) for scratch in self._scratch)
        return [[*others], [top]]

    def solving(self, values: Array) -> Stages:
        parts, given = self._parts, (self._factor, values, self._k, self._work)
        apart, none = self._pattern._replace(below=parts.below), parts.top[:0]
        *others, top = parts.groups
        return [
            [_forward.bind(apart, groups, none, *given) for groups in others],
            [_forward.bind(apart, top, parts.top, *given)],
            [_backward.bind(self._pattern, top, *given)],
            [_backward.bind(self._pattern, groups, *given) for groups in others],
        ]


@inline
def _eliminate(
    pattern: Elimination, factor: Factor, scratch: _Scratch, columns: range, place: int, first: int
) -> None:
    """Pass on some finished `columns` of one panel to the column of their row `place` from the end.

    That column is in the panel at hand, which starts at column `first`.
    """
    starts, weights, leaks, panel = pattern.starts, factor.weights, scratch.leaks, scratch.panel
    tail, walk = pattern.ends[columns.start], scratch.walk
    target = pattern.below[tail - place]
    base, j = (target - first) * scratch.height, columns.start
    while j + 4 <= columns.stop:  # Four at a time, for a quarter of the scattered writes.
        a, b, c, d = starts[j + 1], starts[j + 2], starts[j + 3], starts[j + 4]
        of_a = weights[a - place] * single(factor.inverse[j])
        of_b = weights[b - place] * single(factor.inverse[j + 1])
        of_c = weights[c - place] * single(factor.inverse[j + 2])
        of_d = weights[d - place] * single(factor.inverse[j + 3])
        leaks[target] += of_a * leaks[j] + of_b * leaks[j + 1]
        leaks[target] += of_c * leaks[j + 2] + of_d * leaks[j + 3]
        for p in range(1 - place, 0):
            fill = of_a * weights[a + p] + of_b * weights[b + p]
            fill += of_c * weights[c + p] + of_d * weights[d + p]
            panel[base + walk.from_end[pattern.below[tail + p]]] += fill
        j += 4
    while j < columns.stop:
        a = starts[j + 1]
        of_a = weights[a - place] * single(factor.inverse[j])
        leaks[target] += of_a * leaks[j]
        for p in range(1 - place, 0):
            panel[base + walk.from_end[pattern.below[tail + p]]] += of_a * weights[a + p]
        j += 1


@inline
def _fetch(pattern: Elimination, values: Doubles, k: int, column: int) -> None:
    """Ask for the values of a column's cell, if there is such a column."""
    prefetch(values, (pattern.order[min(max(column, 0), rows(pattern.order).stop - 1)], k))


@kernel
def _factor(
    pattern: Elimination,
    graph: Neighbours,
    conductance: Doubles,
    leak: Doubles,
    k: int,
    factor: Factor,
    scratch: _Scratch,
) -> None:
    """The left-looking factorisation, panel by panel, of one part in the lanes from k on."""
    starts, weights, walk = pattern.starts, factor.weights, scratch.walk
    begin(pattern, walk)
    for number in rows(walk.panels):
        panel = walk.panels[number]
        first, stop = pattern.panels[panel], pattern.panels[panel + 1]
        source = enter(pattern, walk, panel)
        for j in range(first, stop):
            cell, base = pattern.order[j], (j - first) * scratch.height
            scratch.leaks[j] = leak[cell, k] + _LEAST_LEAK
            for side in range(graph.starts[cell], graph.starts[cell + 1]):
                row = pattern.position[graph.cells[side]]
                if row > j:
                    scratch.panel[base + walk.from_end[row]] += conductance[graph.faces[side], k]

        while source >= 0:
            columns = range(pattern.panels[source], pattern.panels[source + 1])
            place, following = walk.unused[source], walk.behind[source]
            while place > 0 and pattern.below[pattern.ends[columns.start] - place] < stop:
                _eliminate(pattern, factor, scratch, columns, place, first)
                place -= 1
            enqueue(pattern, walk, source, place)
            source = following

        for j in range(first, stop):
            if j > first:
                _eliminate(pattern, factor, scratch, range(first, j), walk.from_end[j], first)
            pivot, end = double(scratch.leaks[j]), starts[j + 1]
            for entry in range(starts[j], end):
                row = (j - first) * scratch.height + end - entry
                weights[entry], scratch.panel[row] = scratch.panel[row], 0
                pivot += weights[entry]
            factor.inverse[j] = 1 / pivot
        enqueue(pattern, walk, panel, starts[stop] - starts[stop - 1])


@kernel
def _forward(
    pattern: Elimination,
    own: Indices,
    top: Indices,
    factor: Factor,
    values: Doubles,
    k: int,
    x: Doubles,
) -> None:
    """Hand the source of each cell in a part's `own` groups on to its later neighbours.

    The `top` first collects what the other parts have left for it. The rows that a group of four
    columns shares are visited once for all four.
    """
    starts, below, groups, weights = pattern.starts, pattern.below, pattern.groups, factor.weights
    for number in rows(own):
        for j in range(groups[own[number]], groups[own[number] + 1]):
            _fetch(pattern, values, k, j + _CELLS_AHEAD)
            x[j] = values[pattern.order[j], k]
    collect(pattern, top, x)

    for number in rows(own):
        group = own[number]
        first, stop = groups[group], groups[group + 1]
        tail, shared = pattern.ends[first], (starts[stop] - starts[stop - 1]) * (stop > first + 1)
        for j in range(first, stop):
            x[j] = share = x[j] * factor.inverse[j]
            end = starts[j + 1]
            for p in range(starts[j] - end, -shared):
                prefetch(weights, end + p + _AHEAD)
                x[below[tail + p]] += weights[end + p] * share
        if shared:
            a, b, c, d = starts[first + 1], starts[first + 2], starts[first + 3], starts[stop]
            xa, xb, xc, xd = x[first], x[first + 1], x[first + 2], x[first + 3]
            for p in range(-shared, 0):
                prefetch(weights, d + 4 * (shared + p))
                pair = weights[a + p] * xa + weights[b + p] * xb
                x[below[tail + p]] += pair + (weights[c + p] * xc + weights[d + p] * xd)


@kernel
def _backward(
    pattern: Elimination, own: Indices, factor: Factor, values: Doubles, k: int, x: Doubles
) -> None:
    """Give each of those cells the mean potential of its later neighbours."""
    starts, below, groups, weights = pattern.starts, pattern.below, pattern.groups, factor.weights
    for number in range(rows(own).stop - 1, -1, -1):
        group = own[number]
        first, stop = groups[group], groups[group + 1]
        tail, shared = pattern.ends[first], (starts[stop] - starts[stop - 1]) * (stop > first + 1)
        if shared:
            a, b, c, d = starts[first + 1], starts[first + 2], starts[first + 3], starts[stop]
            xa = xb = xc = xd = 0.0
            for p in range(-shared, 0):
                prefetch(weights, starts[first] - 4 * (shared + p))
                known = x[below[tail + p]]
                xa += weights[a + p] * known
                xb += weights[b + p] * known
                xc += weights[c + p] * known
                xd += weights[d + p] * known
            x[first] += xa * factor.inverse[first]
            x[first + 1] += xb * factor.inverse[first + 1]
            x[first + 2] += xc * factor.inverse[first + 2]
            x[first + 3] += xd * factor.inverse[first + 3]
        for j in range(stop - 1, first - 1, -1):
            total, end = 0.0, starts[j + 1]
            _fetch(pattern, values, k, j - _CELLS_AHEAD)
            for p in range(-shared - 1, starts[j] - end - 1, -1):
                prefetch(weights, end + p - _AHEAD)
                total += weights[end + p] * x[below[tail + p]]
            x[j] = values[pattern.order[j], k] = x[j] + total * factor.inverse[j]
