"""ILU(0) of a matrix with one pattern in space that is tridiagonal in time.

The matrix is stored as [entry, band, time]: bands 0, 1 and 2 of lane k couple time k to the times
k − 1, k and k + 1. Bands that would leave the time axis hold 0, so a shifted read may run into the
next row. The unknowns are ordered cell by cell, with time inside the cell. Only the block of a cell
with itself then needs a recurrence in time, and all the rest runs on whole vectors.

Where several paths end in one node, each has a lane for it, and its row is the weighted mean of
theirs. It comes last in each cell, so the elimination only has to take that mean now and then.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fvot.linalg.graphs.patterns import Pattern, Rows
from fvot.runtime.kernels import inline, kernel
from fvot.runtime.lanes import (
    Halves,
    Indices,
    Reals,
    Singles,
    Window,
    chunks,
    fetch_row,
    indices,
    lane_count,
    magnitude,
    rows,
    run_backward,
    run_forward,
    scalars,
    width_of,
    zeros,
)
from fvot.runtime.machine import Call
from fvot.runtime.sharing import threads
from fvot.runtime.sharing.strips import common

AHEAD = 32  # Entries between the one in use and the one asked for.


class Triangle(NamedTuple):
    """The entries on one side of the diagonal. Beside any shift, their rounding does not count."""

    starts: Indices
    columns: Indices
    values: Halves


class Ties(NamedTuple):
    """The lanes that stand for one node, if there are several, and their weights."""

    lanes: Indices
    weights: Reals


class Safeguards(NamedTuple):
    """What keeps the factor stable, as shares of the matrix's diagonal.

    Attributes:
        shift: The diagonal is raised by this share before it is factored.
        floors: One for each lane. No pivot may fall below this share, unless it is 0.
        compensation: The share of the size of all dropped fill that a row's diagonal gains, as in
            Wittum's ILU_β. Unlike a shift, it spares the lines of thin cells, which drop little.
    """

    shift: float
    floors: Reals
    compensation: float


class Factor(NamedTuple):
    """L and U. A cell's own block holds the multipliers, the inverse pivots and U's band 2."""

    lower: Triangle
    own: Singles
    upper: Triangle


class Smoother:
    """For a run of cells, factors of overlapping strips, which threads can share."""

    def __init__(self, pattern: Pattern, cells: range, guards: Safeguards, ties: Ties) -> None:
        self._strips = {
            run: _Strip(pattern, common(pattern.reach(run), cells), guards, ties)
            for run in threads.cut(cells, threads.parts_of(len(cells)))
        }

    def update(self, matrix: Window) -> None:
        """Factor a matrix."""
        threads.together([strip.factoring(matrix) for strip in self._strips.values()])()

    def solving(self, source: Window, out: Window) -> Call:
        """A call that solves from one window, (cells, lanes), into another."""
        strips = self._strips.items()
        return threads.together([strip.solving(source, out.part(run)) for run, strip in strips])


class _Strip:
    def __init__(self, pattern: Pattern, cells: range, guards: Safeguards, ties: Ties) -> None:
        self._pattern, self._guards, self._ties = pattern, guards, ties
        lanes, entries = len(guards.floors), pattern.entries(cells)
        row, column = (a[entries.start : entries.stop] for a in (pattern.rows, pattern.columns))

        def triangle(chosen: Any) -> Triangle:
            counts = np.bincount(row[chosen] - cells.start, minlength=len(cells))
            starts = Window(indices(np.r_[0, counts.cumsum()]), range(cells.start, cells.stop + 1))
            values = zeros(int(counts.sum()), 3, lanes, dtype=np.uint16)
            return Triangle(starts, column[chosen], values)

        self._factor = Factor(
            triangle((cells.start <= column) & (column < row)),
            Window.zeros(cells, 3, lanes, dtype=np.float32),
            triangle((row < column) & (column < cells.stop)),
        )
        longest = zeros(np.diff(pattern.starts).max(), 3, lanes, dtype=np.float32)
        self._work = pattern.diagonal, longest, np.full(pattern.shape[1], -1, np.int32)
        self._solution = Window.zeros(cells, lanes, dtype=np.float32)

    def factoring(self, matrix: Window) -> Call:
        factors = self._guards, self._factor, self._ties
        return _factor.bind(self._pattern.csr, matrix, *factors, *self._work)

    def solving(self, source: Window, out: Window) -> Call:
        return _solve.bind(self._factor, self._ties, source, self._solution, out)


@inline
def row_product(starts: Any, columns: Any, values: Any, row: int, x: Singles, k: int) -> Any:
    """The lanes from k on of one row of a matrix times x."""
    before = now = after = 0.0
    for entry in range(starts[row], starts[row + 1]):
        column = columns[entry]
        before += values[entry, 0, k] * x[column, k - 1]
        now += values[entry, 1, k] * x[column, k]
        after += values[entry, 2, k] * x[column, k + 1]
    return before + now + after


@inline
def _fetch(triangle: Triangle, own: Singles, row: int, way: int) -> None:
    """Ask for the rows that a sweep will soon read. It spends its time waiting for memory."""
    for entry in range(triangle.starts[row], triangle.starts[row + 1]):
        fetch_row(triangle.values, entry + way * AHEAD)
    fetch_row(own, row + way * AHEAD // 4)


@inline
def _tie(ties: Ties, values: Any, row: int, offset: int) -> None:
    """Give the tied lanes of a row their mean. Their band starts at `offset`."""
    mean = 0.0
    for path in rows(ties.lanes):
        mean += ties.weights[path] * values[row, offset + ties.lanes[path]]
    for path in rows(ties.lanes):
        values[row, offset + ties.lanes[path]] = mean


@inline
def _tie_multiplier(ties: Ties, given: Any, s: int, block: Any, j: int) -> None:
    """Change band 1 of an entry so that its multiplier b comes out as the mean of the paths'."""
    for sign in (-1, 1):
        for path in rows(ties.lanes):
            k = ties.lanes[path]
            given[s, 1, k] += sign * given[s, 0, k] * block[j, 1, k - 1] * block[j, 2, k - 1]
        if sign < 0:
            _tie(ties, given, s, lane_count(given))


@inline
def _tie_pivots(ties: Ties, block: Any, i: int) -> None:
    pivot = 0.0
    for path in rows(ties.lanes):
        pivot += ties.weights[path] / block[i, 1, ties.lanes[path]]
    for path in rows(ties.lanes):
        block[i, 1, ties.lanes[path]] = 1 / pivot


@kernel
def _factor(
    pattern: Rows,
    matrix: Singles,
    guards: Safeguards,
    factor: Factor,
    ties: Ties,
    diagonal: Indices,
    row: Singles,
    slot: Indices,
) -> None:
    """Row by row: copy it to `row`, eliminate its lower entries, and store it."""
    lower, own, upper = factor
    times, given, block = range(0, lane_count(row), width_of(row)), scalars(row), scalars(own)
    for i in rows(own):
        centre = lower.starts[i + 1] - lower.starts[i]
        count = centre + 1 + upper.starts[i + 1] - upper.starts[i]
        first = diagonal[i] - centre
        for s in range(count):
            slot[pattern.columns[first + s]] = s
            fetch_row(matrix, first + s + AHEAD)
            for k in chunks(matrix):
                row[s, k] = matrix[first + s, k]
        _fetch(lower, own, i, 1)
        _fetch(upper, own, i, 1)
        for k in times:
            row[centre, 1, k] *= 1 + guards.shift

        for s in range(centre):
            j, entry = pattern.columns[first + s], lower.starts[i] + s
            if rows(ties.lanes).stop:
                _tie_multiplier(ties, given, s, block, j)
            for k in times:
                a = row[s, 0, k] * own[j, 1, k - 1]
                b = (row[s, 1, k] - a * own[j, 2, k - 1]) * own[j, 1, k]
                c = (row[s, 2, k] - b * own[j, 2, k]) * own[j, 1, k + 1]
                lower.values[entry, 0, k] = a
                lower.values[entry, 1, k] = b
                lower.values[entry, 2, k] = c
                for e in range(upper.starts[j], upper.starts[j + 1]):
                    t, u = slot[upper.columns[e]], upper.values
                    if t < 0 and guards.compensation == 0:
                        continue
                    before = a * u[e, 1, k - 1] + b * u[e, 0, k]
                    now = a * u[e, 2, k - 1] + b * u[e, 1, k] + c * u[e, 0, k + 1]
                    after = b * u[e, 2, k] + c * u[e, 1, k + 1]
                    if t >= 0:
                        row[t, 0, k] -= before
                        row[t, 1, k] -= now
                        row[t, 2, k] -= after
                    if guards.compensation > 0:  # Fill that is two times away is always dropped.
                        lost = magnitude(a * u[e, 0, k - 1]) + magnitude(c * u[e, 2, k + 1])
                        if t < 0:
                            lost += magnitude(before) + magnitude(now) + magnitude(after)
                        row[centre, 1, k] += guards.compensation * lost

        inverse = above = 0.0
        for k in range(lane_count(row)):
            multiplier = given[centre, 0, k] * inverse
            pivot = given[centre, 1, k] - multiplier * above
            if guards.floors[k] > 0:
                pivot = max(pivot, guards.floors[k] * scalars(matrix)[diagonal[i], 1, k])
            inverse = 1 / pivot if pivot != 0 else 0.0  # A lane with no node has no equation.
            above = given[centre, 2, k]
            block[i, 0, k], block[i, 1, k], block[i, 2, k] = multiplier, inverse, above
        _tie_pivots(ties, block, i)

        for s in range(centre + 1, count):
            entry = upper.starts[i] + s - centre - 1
            for k in times:
                row[s, 1, k] -= own[i, 0, k] * row[s, 2, k - 1]
            _tie(ties, given, s, lane_count(row))
            for k in times:
                upper.values[entry, 0, k] = row[s, 0, k] - own[i, 0, k] * row[s, 1, k - 1]
                upper.values[entry, 1, k] = row[s, 1, k]
                upper.values[entry, 2, k] = row[s, 2, k]
        for s in range(count):
            slot[pattern.columns[first + s]] = -1


@kernel
def _solve(factor: Factor, ties: Ties, b: Singles, x: Singles, out: Singles) -> None:
    """x is the solution on the whole strip, and `out` gets those rows of it that it has."""
    lower, own, upper = factor
    line, cells = scalars(x), rows(own)
    for i in cells:
        last = 0.0
        _fetch(lower, own, i, 1)
        for k in chunks(x):
            left = b[i, k] - row_product(lower.starts, lower.columns, lower.values, i, x, k)
            x[i, k] = last = run_forward(-own[i, 0, k], left, last)
        _tie(ties, line, i, 0)
    for i in range(cells.stop - 1, cells.start - 1, -1):
        _fetch(upper, own, i, -1)
        for k in chunks(x):
            known = row_product(upper.starts, upper.columns, upper.values, i, x, k)
            x[i, k] = (x[i, k] - known) * own[i, 1, k]
        _tie(ties, line, i, 0)
        last = 0.0
        for k in range(lane_count(x) - width_of(x), -1, -width_of(x)):
            x[i, k] = last = run_backward(-own[i, 2, k] * own[i, 1, k], x[i, k], last)
    for i in rows(out):
        for k in chunks(x):
            out[i, k] = x[i, k]
