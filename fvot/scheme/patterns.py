"""Sparsity patterns of one time slice. They are found once; after that only values move."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from fvot.arrays import Array
from fvot.backend import PETSc

# Rows, columns and sign of one entry for each of a list of values.
Term = tuple[Array, Array, float]


class Pattern:
    """The places of a sparse matrix's entries, in CSR order. Repeated places count once."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        self.shape = shape
        keys = np.sort(rows.astype(np.int64) * shape[1] + columns)
        self._keys = keys[np.diff(keys, prepend=-1) > 0]
        self.rows, self.columns = np.divmod(self._keys, max(shape[1], 1))
        self.starts = np.searchsorted(self.rows, np.arange(shape[0] + 1))
        self.size = len(self._keys)

    @classmethod
    def of_graph(cls, left: Array, right: Array, count: int) -> Pattern:
        """The diagonal, and both places of each edge."""
        each = np.arange(count)
        return cls(np.r_[each, left, right], np.r_[each, right, left], (count, count))

    def find(self, rows: Array, columns: Array) -> Array:
        """The positions of entries."""
        return np.searchsorted(self._keys, rows.astype(np.int64) * self.shape[1] + columns)

    @cached_property
    def diagonal(self) -> Array:
        """The positions of the diagonal."""
        return np.flatnonzero(self.rows == self.columns)

    @cached_property
    def indices(self) -> tuple[Array, Array]:
        """The row starts and the columns as PETSc's integers, for its matrices to share."""
        return self.starts.astype(PETSc.IntType), self.columns.astype(PETSc.IntType)

    def transposed(self) -> tuple[Pattern, Array]:
        """The pattern of the transpose, and where each of its entries lies in this one."""
        other = Pattern(self.columns, self.rows, (self.shape[1], self.shape[0]))
        return other, self.find(other.columns, other.rows)

    def assembler(self, *terms: Term) -> sparse.csr_matrix:
        """The linear map from a list of values, one a face say, to the entries they add up to."""
        count = len(terms[0][0])
        positions = np.concatenate([self.find(rows, columns) for rows, columns, _ in terms])
        signs = np.repeat([float(sign) for *_, sign in terms], count)
        sources = np.tile(np.arange(count), len(terms))
        matrix = sparse.csr_matrix((signs, (positions, sources)), (self.size, count))
        matrix.eliminate_zeros()
        return matrix

    def matrix(self, values: Array) -> sparse.csr_matrix:
        """A SciPy matrix with these entries."""
        return sparse.csr_matrix((values, self.columns, self.starts), self.shape)


class Laplacian:
    """Graph Laplacians with given conductances on the faces (left, right)."""

    def __init__(self, left: Array, right: Array, count: int) -> None:
        self.pattern = Pattern.of_graph(left, right, count)
        self._assembler = self.pattern.assembler(
            (left, left, 1), (right, right, 1), (left, right, -1), (right, left, -1)
        )

    def __call__(self, conductance: Array) -> Array:
        return self._assembler @ conductance


class Product:
    """Products of matrices with two fixed patterns, written into a third that covers them."""

    def __init__(self, left: Pattern, right: Pattern, result: Pattern) -> None:
        count = np.diff(right.starts)[left.columns]
        first = np.repeat(np.arange(left.size), count)
        second = np.arange(len(first)) + np.repeat(
            right.starts[left.columns] - np.cumsum(count) + count, count
        )
        positions = result.find(left.rows[first], right.columns[second])
        order = np.argsort(positions, kind="stable")
        starts = np.searchsorted(positions[order], np.arange(result.size + 1))
        self._second = second[order]
        self._sums = sparse.csr_matrix(
            (np.zeros(len(first)), first[order], starts), (result.size, left.size)
        )

    def __call__(self, left: Array, right: Array) -> Array:
        np.take(right, self._second, out=self._sums.data, mode="clip")
        return self._sums @ left


def product_pattern(pairs: Sequence[tuple[Pattern, Pattern]]) -> Pattern:
    """The pattern of a sum of products."""
    first, *others = (a.matrix(np.ones(a.size)) @ b.matrix(np.ones(b.size)) for a, b in pairs)
    total = sum(others, first).tocoo()
    return Pattern(total.row, total.col, total.shape)
