"""The LDLᵀ factor of a symmetric matrix with two unknowns in each cell of a network.

The pivots are the cells' 2 × 2 blocks, in the order that `elimination` finds for the network. That
is sound for a quasi-definite matrix. On such a matrix it is several times faster than MUMPS, and
threads can share it. A block is one vector of four lanes, row by row.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from fvot.linalg.elimination import Elimination, eliminate, subtrees
from fvot.linalg.graphs.network import Network
from fvot.linalg.graphs.patterns import Rows
from fvot.linalg.walk import Walk, begin, collect, enqueue, enter, walks
from fvot.runtime.kernels import PAIRED
from fvot.runtime.lanes import Doubles, Indices, Reals, picked, prefetch, rows, scalars, zeros
from fvot.runtime.sharing import threads

_AHEAD = 64  # Entries between the one in use and the one asked for from memory.


class _Factor(NamedTuple):
    """The blocks W of LD below the diagonal, and those of D⁻¹; or D, while it is unfinished."""

    blocks: Doubles
    inverse: Doubles


class PairedFactor:
    """Factors and solves in place.

    Attributes:
        matrix: (entries of the network's `pattern`, 4) the blocks.
        values: (2, cells) a source, which `solve` turns into the solution.
        update, solve: The two calls.
    """

    def __init__(self, network: Network) -> None:
        pattern, parts, size = eliminate(network), subtrees(network), network.size
        self.matrix, self.values = zeros(network.pattern.size, 4), zeros(2, size)
        factor = _Factor(zeros(pattern.starts[-1], 4), zeros(size, 4))
        given = pattern, network.pattern.csr, self.matrix, factor
        *others, top = (_factor.bind(*given, walk) for walk in walks(parts, size))
        self.update = threads.together(others, [top])

        fields = factor, self.values, zeros(size + len(parts.top) * len(others), 4)
        apart, (*branches, trunk) = pattern._replace(below=parts.below), parts.panels
        self.solve = threads.together(
            [_forward.bind(apart, own, parts.top[:0], *fields) for own in branches],
            [
                _forward.bind(apart, trunk, parts.top, *fields),
                _backward.bind(pattern, trunk, *fields),
                threads.together([_backward.bind(pattern, own, *fields) for own in branches]),
            ],
        )


@PAIRED.inline
def _times(a: Any, b: Any) -> Any:
    first = picked(a, 0, 0, 2, 2) * picked(b, 0, 1, 0, 1)
    return first + picked(a, 1, 1, 3, 3) * picked(b, 2, 3, 2, 3)


@PAIRED.inline
def _transposed(a: Any) -> Any:
    return picked(a, 0, 2, 1, 3)


@PAIRED.inline
def _eliminate(
    pattern: Elimination, factor: _Factor, walk: Walk, columns: range, place: int
) -> None:
    """Take W D⁻¹ Wᵀ of some `columns` of one panel from that of their row `place` from the end."""
    starts, blocks, tail = pattern.starts, factor.blocks, pattern.ends[columns.start]
    target, j = pattern.below[tail - place], columns.start
    end = starts[target + 1]
    while j + 4 <= columns.stop:  # Four at a time, for a quarter of the scattered writes.
        a, b, c, d = starts[j + 1], starts[j + 2], starts[j + 3], starts[j + 4]
        of_a = _times(factor.inverse[j], _transposed(blocks[a - place]))
        of_b = _times(factor.inverse[j + 1], _transposed(blocks[b - place]))
        of_c = _times(factor.inverse[j + 2], _transposed(blocks[c - place]))
        of_d = _times(factor.inverse[j + 3], _transposed(blocks[d - place]))
        for p in range(-place, 0):
            fill = _times(blocks[a + p], of_a) + _times(blocks[b + p], of_b)
            fill += _times(blocks[c + p], of_c) + _times(blocks[d + p], of_d)
            if p == -place:
                factor.inverse[target] -= fill
            else:
                blocks[end - walk.from_end[pattern.below[tail + p]]] -= fill
        j += 4
    while j < columns.stop:
        a = starts[j + 1]
        of_a = _times(factor.inverse[j], _transposed(blocks[a - place]))
        factor.inverse[target] -= _times(blocks[a - place], of_a)
        for p in range(1 - place, 0):
            blocks[end - walk.from_end[pattern.below[tail + p]]] -= _times(blocks[a + p], of_a)
        j += 1


@PAIRED.kernel
def _factor(
    pattern: Elimination, given: Rows, matrix: Doubles, factor: _Factor, walk: Walk
) -> None:
    """The left-looking factorisation, panel by panel, of one part."""
    starts, pivots = pattern.starts, scalars(factor.inverse)
    begin(pattern, walk)
    for number in rows(walk.panels):
        panel = walk.panels[number]
        first, stop = pattern.panels[panel], pattern.panels[panel + 1]
        source = enter(pattern, walk, panel)
        for entry in range(starts[first], starts[stop]):
            factor.blocks[entry] = 0
        for j in range(first, stop):
            cell = pattern.order[j]
            for entry in range(given.starts[cell], given.starts[cell + 1]):
                row = pattern.position[given.columns[entry]]
                if row == j:
                    factor.inverse[j] = matrix[entry]
                elif row > j:
                    factor.blocks[starts[j + 1] - walk.from_end[row]] = _transposed(matrix[entry])

        while source >= 0:
            columns = range(pattern.panels[source], pattern.panels[source + 1])
            place, following = walk.unused[source], walk.behind[source]
            while place > 0 and pattern.below[pattern.ends[columns.start] - place] < stop:
                _eliminate(pattern, factor, walk, columns, place)
                place -= 1
            enqueue(pattern, walk, source, place)
            source = following

        for j in range(first, stop):
            if j > first:
                _eliminate(pattern, factor, walk, range(first, j), walk.from_end[j])
            a, b, d = pivots[j, 0], (pivots[j, 1] + pivots[j, 2]) / 2, pivots[j, 3]
            scale = 1 / (a * d - b * b)
            pivots[j, 0], pivots[j, 3] = d * scale, a * scale
            pivots[j, 1] = pivots[j, 2] = -b * scale
        enqueue(pattern, walk, panel, starts[stop] - starts[stop - 1])


@PAIRED.kernel
def _forward(
    pattern: Elimination, own: Indices, top: Indices, factor: _Factor, values: Reals, x: Doubles
) -> None:
    """Through a part's `own` panels. A cell's two unknowns are the first column of a block."""
    pair = scalars(x)
    for number in rows(own):
        for j in range(pattern.panels[own[number]], pattern.panels[own[number] + 1]):
            x[j] = 0
            pair[j, 0], pair[j, 2] = values[0, pattern.order[j]], values[1, pattern.order[j]]
    collect(pattern, top, x)
    for number in rows(own):
        for j in range(pattern.panels[own[number]], pattern.panels[own[number] + 1]):
            x[j] = share = _times(factor.inverse[j], x[j])
            end, tail = pattern.starts[j + 1], pattern.ends[j]
            for p in range(pattern.starts[j] - end, 0):
                prefetch(factor.blocks, end + p + _AHEAD)
                x[pattern.below[tail + p]] -= _times(factor.blocks[end + p], share)


@PAIRED.kernel
def _backward(
    pattern: Elimination, own: Indices, factor: _Factor, values: Reals, x: Doubles
) -> None:
    pair = scalars(x)
    for number in range(rows(own).stop - 1, -1, -1):
        for j in range(pattern.panels[own[number] + 1] - 1, pattern.panels[own[number]] - 1, -1):
            total, end, tail = 0 * x[j], pattern.starts[j + 1], pattern.ends[j]
            for p in range(-1, pattern.starts[j] - end - 1, -1):
                prefetch(factor.blocks, end + p - _AHEAD)
                total += _times(_transposed(factor.blocks[end + p]), x[pattern.below[tail + p]])
            x[j] -= _times(factor.inverse[j], total)
            values[0, pattern.order[j]], values[1, pattern.order[j]] = pair[j, 0], pair[j, 2]
