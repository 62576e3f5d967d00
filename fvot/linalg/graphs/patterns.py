"""Sparsity patterns of one time slice. They are found once; after that only values move."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc
from fvot.runtime.lanes import Indices, indices


class Rows(NamedTuple):
    """A pattern as kernels read it: row i has the entries from starts[i] to starts[i + 1]."""

    starts: Indices
    columns: Indices


class Pattern:
    """The places of a sparse matrix's entries, in CSR order. Repeated places count once."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        self.shape = shape
        keys = np.sort(rows.astype(np.int64) * shape[1] + columns)
        self._keys = keys[np.diff(keys, prepend=-1) > 0]
        self.rows, self.columns = map(indices, np.divmod(self._keys, max(shape[1], 1)))
        self.starts = indices(np.r_[0, np.bincount(self.rows, minlength=shape[0]).cumsum()])
        self.csr = Rows(self.starts, self.columns)
        self.size = len(self._keys)

    @classmethod
    def of_graph(cls, left: Array, right: Array, count: int) -> Pattern:
        """The diagonal, and both places of each edge."""
        each = np.arange(count)
        return cls(np.r_[each, left, right], np.r_[each, right, left], (count, count))

    def find(self, rows: Array, columns: Array) -> Array:
        """The positions of entries."""
        return indices(np.searchsorted(self._keys, rows.astype(np.int64) * self.shape[1] + columns))

    @cached_property
    def diagonal(self) -> Array:
        """The positions of the diagonal."""
        return indices(np.flatnonzero(self.rows == self.columns))

    @cached_property
    def petsc_indices(self) -> tuple[Array, Array]:
        """The row starts and the columns as PETSc's integers, for its matrices to share."""
        return self.starts.astype(PETSc.IntType), self.columns.astype(PETSc.IntType)

    def transposed(self) -> tuple[Pattern, Array]:
        """The pattern of the transpose, and where each of its entries lies in this one."""
        other = Pattern(self.columns, self.rows, (self.shape[1], self.shape[0]))
        return other, self.find(other.columns, other.rows)

    def reach(self, rows: range) -> range:
        """The shortest run of columns that holds all the entries of a run of rows."""
        columns = self.columns[self.starts[rows.start] : self.starts[rows.stop]]
        return range(columns.min(), columns.max() + 1) if len(columns) else rows[:0]

    def entries(self, rows: range) -> range:
        """The positions of the entries in a run of rows."""
        return range(self.starts[rows.start], self.starts[rows.stop])

    def matrix(self, values: Array) -> sparse.csr_matrix:
        """A SciPy matrix with these entries."""
        return sparse.csr_matrix((values, self.columns, self.starts), self.shape)
