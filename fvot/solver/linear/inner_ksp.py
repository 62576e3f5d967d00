"""The inner system by a PETSc KSP, for programs that set options under `-fvot_inner_`."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fvot.linalg.graphs.patterns import Pattern
from fvot.runtime.backend import PETSc, scoped_options
from fvot.runtime.lanes import Window
from fvot.runtime.sharing.strips import runs
from fvot.scheme.timeline import Timeline

_OPTIONS = {
    "ksp_type": "fgmres",  # Stores one more basis than GMRES, and saves a triangular solve.
    "ksp_rtol": 0.2,
    "ksp_max_it": 8,
    "ksp_gmres_restart": 8,
    "pc_type": "bjacobi",
    "sub_pc_type": "ilu",
    "sub_pc_factor_zeropivot": 1e-300,
}


class InnerKSP:
    """Has the attributes and the calls of `VCycle`. Its unknowns run by cell, and then by node."""

    remainder = None

    def __init__(self, pattern: Pattern, time: Timeline, prefix: str) -> None:
        comm, cells, lanes = time.comm, pattern.shape[0], time.all_time_lanes
        self._prefix, self._lanes, nodes = prefix, time.all_unknown[1][0] > 0, time.node_count
        self.owned = self.held = runs(np.arange(comm.size + 1) * cells // comm.size)
        mine = self.owned[comm.rank]
        entries = pattern.entries(mine)
        self.matrix = Window.zeros(entries, 3, lanes, dtype=np.float32)
        self.source, self.solution = (Window.zeros(mine, lanes, dtype=np.float32) for _ in range(2))

        entry, band, lane = np.indices((len(entries), 3, lanes), np.int64).reshape(3, -1)
        numbers = np.r_[np.where(self._lanes, self._lanes.cumsum() - 1, -1), -1]
        node, other = numbers[lane], numbers[lane + band - 1]
        used = np.flatnonzero((node >= 0) & (other >= 0))
        entry = entry[used] + entries.start
        rows = (pattern.rows[entry] - mine.start).astype(np.int64) * nodes + node[used]
        columns = pattern.columns[entry].astype(np.int64) * nodes + other[used]
        size = len(mine) * nodes
        places = sparse.csr_matrix((used, (rows, columns)), (size, cells * nodes)).sorted_indices()
        self._places = places.data
        self._csr = places.indptr.astype(PETSc.IntType), places.indices.astype(PETSc.IntType)
        sizes = (size, cells * nodes), (size, cells * nodes)
        self._mat = PETSc.Mat().createAIJ(sizes, csr=self._csr, comm=comm)
        self._x, self._b = self._mat.createVecs()
        self._scale = self._b.duplicate()

        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self._mat)
        with scoped_options(prefix, _OPTIONS):
            self.ksp.setFromOptions()

    def update(self) -> None:
        """Follow a change of `matrix`."""
        self._mat.setValuesCSR(*self._csr, self.matrix.values.ravel()[self._places].astype(float))
        self._mat.assemble()
        # With rows scaled so, the inner iteration measures its progress as the outer one does.
        self._mat.getDiagonal(self._scale)
        self._scale.sqrtabs()
        self._scale.reciprocal()
        self._mat.diagonalScale(self._scale, None)
        with scoped_options(self._prefix, _OPTIONS):
            self.ksp.setOperators(self._mat)
            self.ksp.setUp()
            self.ksp.setUpOnBlocks()

    def solve(self, wary: bool) -> None:
        """From `source` to `solution`."""
        self._b.array[:] = self.source.values[:, self._lanes].ravel() * self._scale.array_r
        self.ksp.solve(self._b, self._x)
        self.solution.values[:, self._lanes] = self._x.array_r.reshape(-1, self._lanes.sum())

    def destroy(self) -> None:
        """Free the matrix and its factor."""
        for item in (self.ksp, self._mat, self._x, self._b, self._scale):
            item.destroy()
