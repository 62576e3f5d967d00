"""A block-tridiagonal system, assembled by time slice and solved by strip of space.

An incomplete factorisation of the preconditioner's matrix works because it runs through all of
time. Cutting time among the ranks weakens it; cutting space hardly does.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from fvot.arrays import Array
from fvot.backend import PETSc, scoped_options
from fvot.parallel import TimeSlices
from fvot.scheme.blocks import BlockRows, wrap
from fvot.scheme.patterns import Pattern

_OPTIONS = {
    "ksp_type": "fgmres",  # Stores one more basis than GMRES, and saves a triangular solve.
    "ksp_rtol": 0.2,
    "ksp_max_it": 8,
    "ksp_gmres_restart": 8,
    "pc_type": "bjacobi",
    "sub_pc_type": "ilu",
    "sub_pc_factor_zeropivot": 1e-300,
}


class StripSystem:
    """Each rank holds a run of cells at all inner nodes. Its KSP's prefix is `<prefix>inner_`."""

    def __init__(self, pattern: Pattern, time: TimeSlices, prefix: str) -> None:
        self._time, self._prefix = time, prefix + "inner_"
        comm, cells, slices = time.comm, pattern.shape[0], time.steps - 1
        self._edges = edges = np.arange(comm.size + 1) * cells // comm.size
        self._entry_edges = pattern.starts[edges]
        first, width = edges[comm.rank], np.diff(edges)
        self._width = int(width[comm.rank])

        mine = slice(*self._entry_edges[comm.rank : comm.rank + 2])
        rows, columns = pattern.rows[mine] - first, pattern.columns[mine]
        owner = np.searchsorted(edges, columns, side="right") - 1
        self._inside = np.flatnonzero(owner == comm.rank)
        self._outside = np.flatnonzero(owner != comm.rank)
        self._coupled = [[j for j in (k - 1, k, k + 1) if 0 <= j < slices] for k in range(slices)]
        shape = self._width, self._width
        own = Pattern(rows[self._inside], columns[self._inside] - first, shape)
        self._own = BlockRows(own, self._coupled)

        # The few entries that reach into other strips are staged block by block, then sorted.
        rows, columns, owner = rows[self._outside], columns[self._outside], owner[self._outside]
        self._staged = np.zeros((slices, 3, len(rows)))
        k, offset, entry = np.indices(self._staged.shape).reshape(3, -1)
        j, strip = k + offset - 1, owner[entry]
        column = slices * edges[strip] + j * width[strip] + columns[entry] - edges[strip]
        exists = np.flatnonzero((j >= 0) & (j < slices))
        others = sparse.csr_matrix(
            (exists, ((k * self._width + rows[entry])[exists], column[exists])),
            (slices * self._width, slices * cells),
        ).sorted_indices()
        self._sources, self._others = others.data, np.zeros(others.nnz)
        indices = others.indptr.astype(PETSc.IntType), others.indices.astype(PETSc.IntType)
        self._matrix = wrap(self._own.csr, (*indices, self._others), slices * self._width, comm)
        self._solution, self._source = self._matrix.createVecs()

        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(self._prefix)
        self.ksp.setOperators(self._matrix)
        with scoped_options(self._prefix, _OPTIONS):
            self.ksp.setFromOptions()

    def assemble(self, block_rows: Iterator[Array]) -> None:
        """Take one array (entries, 3) for each owned node: its blocks before, at and after it."""
        time, comm = self._time, self._time.comm
        counts = 3 * np.diff(self._entry_edges)
        received = np.empty((comm.size, counts[comm.rank] // 3, 3))
        for turn in range(max(map(len, time.all_nodes))):
            sending = np.array([turn < len(nodes) for nodes in time.all_nodes])
            values = next(block_rows) if sending[comm.rank] else np.empty(0)
            comm.Alltoallv(
                (values, counts * sending[comm.rank]), (received, counts[comm.rank] * sending)
            )
            for rank, blocks in zip(np.flatnonzero(sending), received, strict=False):
                k = time.all_nodes[rank][turn] - 1
                self._staged[k] = blocks[self._outside].T
                for j in self._coupled[k]:
                    self._own.set(k, j, blocks[:, j - k + 1][self._inside])
        self._others[:] = self._staged.ravel()[self._sources]
        self._matrix.assemble()
        with scoped_options(self._prefix, _OPTIONS):
            self.ksp.setOperators(self._matrix)
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()

    def solve(self, source: Array) -> Array:
        """Solve roughly; the source and the result are (owned nodes, cells)."""
        time, comm = self._time, self._time.comm
        by_time = len(time.nodes) * np.diff(self._edges)
        by_strip = self._width * np.array([len(nodes) for nodes in time.all_nodes])
        strips = np.split(source, self._edges[1:-1], axis=1)
        packed = np.concatenate([strip.ravel() for strip in strips])
        comm.Alltoallv([packed, by_time], [self._source.array, by_strip])
        self.ksp.solve(self._source, self._solution)
        comm.Alltoallv([self._solution.array_r, by_strip], [packed, by_time])
        parts = np.split(packed, np.cumsum(by_time)[:-1])
        return np.hstack([part.reshape(s.shape) for part, s in zip(parts, strips, strict=True)])

    def destroy(self) -> None:
        """Free the matrix and its factor."""
        for item in (self.ksp, self._matrix, self._solution, self._source):
            item.destroy()
