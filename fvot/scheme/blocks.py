"""Distributed PETSc matrices made of time slices, whose values are written in place."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from fvot.linalg.graphs.patterns import Pattern
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI, PETSc

CSR = tuple[Array, Array, Array]


class BlockRows:
    """CSR arrays of a matrix whose blocks all have one pattern.

    Args:
        pattern: Of one block.
        columns: For each block row, the block columns that it holds, in rising order.
    """

    def __init__(self, pattern: Pattern, columns: Sequence[Sequence[int]]) -> None:
        self._columns = columns
        self._starts = pattern.size * np.cumsum([0, *map(len, columns)])
        row_start = pattern.starts[pattern.rows]
        row_length = np.diff(pattern.starts)[pattern.rows]
        within = np.arange(pattern.size) - row_start
        self._places = {
            (count, j): count * row_start + j * row_length + within
            for count in set(map(len, columns))
            for j in range(count)
        }
        indices = np.empty(self._starts[-1], dtype=PETSc.IntType)
        indptr = np.zeros(len(columns) * pattern.shape[0] + 1, dtype=PETSc.IntType)
        for row, blocks in enumerate(columns):
            ends = self._starts[row] + len(blocks) * pattern.starts[1:]
            indptr[1 + row * len(ends) : 1 + (row + 1) * len(ends)] = ends
            for column in blocks:
                self._put(indices, row, column, column * pattern.shape[1] + pattern.columns)
        self.csr: CSR = indptr, indices, np.zeros(len(indices))

    def set(self, row: int, column: int, values: Array) -> None:
        """Overwrite one block."""
        self._put(self.csr[2], row, column, values)

    def _put(self, target: Array, row: int, column: int, values: Array) -> None:
        blocks = self._columns[row]
        target[self._starts[row] :][self._places[len(blocks), blocks.index(column)]] = values


def wrap(own: CSR, others: CSR, columns: int, comm: MPI.Comm) -> PETSc.Mat:
    """An AIJ matrix that shares its values with NumPy. Call `assemble` after changing them.

    Args:
        own: The entries in this rank's columns, numbered from its first.
        others: The remaining entries, with global columns.
        columns: How many columns this rank owns.
        comm: The matrix's communicator.
    """
    size = (len(own[0]) - 1, PETSc.DECIDE), (columns, PETSc.DECIDE)
    return PETSc.Mat().createAIJWithArrays(size, (own, others) if comm.size > 1 else own, comm=comm)


class SliceMatrix:
    """A matrix that couples each time slice to a few nearby ones.

    Args:
        pattern: Of one block.
        rows: The slices whose rows this rank owns.
        columns: The slices whose columns it owns.
        all_columns: The column slices of all ranks.
        offsets: Row slice k holds the column slices k + offset that exist.
        linked: Of a row and a column, whether they lie on one path, and so may have a block.
        comm: The matrix's communicator.
    """

    def __init__(
        self,
        pattern: Pattern,
        rows: range,
        columns: range,
        all_columns: range,
        offsets: Sequence[int],
        linked: Callable[[int, int], bool],
        comm: MPI.Comm,
    ) -> None:
        self._rows, self._columns, self._all = rows, columns, all_columns
        nearby = ([k + step for step in offsets if k + step in all_columns] for k in rows)
        coupled = [[j for j in row if linked(k, j)] for k, row in zip(rows, nearby, strict=True)]
        self._blocks = {(k, j) for k, row in zip(rows, coupled, strict=True) for j in row}
        self._own = BlockRows(
            pattern, [[j - columns.start for j in row if j in columns] for row in coupled]
        )
        self._others = BlockRows(
            pattern, [[j - all_columns.start for j in row if j not in columns] for row in coupled]
        )
        self.mat = wrap(self._own.csr, self._others.csr, len(columns) * pattern.shape[1], comm)

    def __setitem__(self, block: tuple[int, int], values: Array) -> None:
        """Overwrite a block. One that is another rank's, or that it has not, is passed over."""
        row, column = block
        if block in self._blocks and column in self._columns:
            self._own.set(row - self._rows.start, column - self._columns.start, values)
        elif block in self._blocks:
            self._others.set(row - self._rows.start, column - self._all.start, values)
