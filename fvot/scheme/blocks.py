"""Distributed PETSc matrices made of time slices, whose values are written in place."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fvot.linalg.graphs.patterns import Pattern
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI, PETSc


class SliceMatrix:
    """An AIJ matrix whose blocks all have one pattern, and which shares its values with NumPy.

    Args:
        pattern, comm: That of a block, and the matrix's communicator.
        rows, columns: The slices whose rows this rank owns, and those whose columns it does.
        blocks: (blocks, 2) the row and the column of each block in those rows.
    """

    def __init__(
        self, pattern: Pattern, rows: range, columns: range, blocks: Array, comm: MPI.Comm
    ) -> None:
        (height, width), (i, j) = pattern.shape, blocks.astype(int).T[:, :, None]
        own = np.isin(j[:, 0], columns)
        self._places, parts = [], []
        # PETSc keeps the entries in this rank's columns apart, and numbers them from its first.
        for part, first in ((own, columns.start), (~own, 0))[: comm.size]:
            row = (i[part] - rows.start) * height + pattern.rows
            column = (j[part] - first) * width + pattern.columns
            numbers = np.flatnonzero(part)[:, None] * pattern.size + np.arange(pattern.size)
            shape = len(rows) * height, (j.max(initial=0) + 1) * width
            csr = sparse.csr_matrix((numbers.ravel(), (row.ravel(), column.ravel())), shape)
            self._places.append((csr.data, values := np.zeros(csr.nnz)))
            parts.append((*(a.astype(PETSc.IntType) for a in (csr.indptr, csr.indices)), values))
        size = (len(rows) * height, PETSc.DECIDE), (len(columns) * width, PETSc.DECIDE)
        arrays = parts if comm.size > 1 else parts[0]
        self.mat = PETSc.Mat().createAIJWithArrays(size, arrays, comm=comm)

    def set(self, blocks: Array) -> None:
        """From (blocks, entries) all their values. Call the matrix's `assemble` afterwards."""
        for places, values in self._places:
            blocks.take(places, out=values)
