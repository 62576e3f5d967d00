"""The matrix of several paths that end in one node, for MUMPS.

The assembled Jacobian J has a copy of that node for each path, and does not join them. The joined
matrix is Pᵀ J P, where P hands the one node to each copy, times the root of the path's weight.
"""

from __future__ import annotations

import numpy as np

from fvot.runtime.backend import PETSc
from fvot.scheme.equations import Equations


class Junction:
    """Solves with J, whose copies of the shared node are tied. All calls are collective."""

    def __init__(self, equations: Equations) -> None:
        time, cells = equations.time, equations.space.coarse.size
        roots, lanes = np.sqrt(time.weights), time.node_lanes
        self._roots = np.r_[roots.repeat(equations.space.fine.size), roots[lanes].repeat(cells)]
        copies = np.zeros(len(self._roots), bool)
        equations.split(copies)[1][np.isin(lanes + time.intervals.start, time.all_shared)] = True
        # The one node comes after all other unknowns, on the last rank.
        counts = time.comm.allgather(int((~copies).sum()))
        columns = sum(counts[: time.comm.rank]) + np.cumsum(~copies) - 1
        columns[copies] = sum(counts) + np.arange(copies.sum()) % cells
        owned = counts[time.comm.rank] + cells * (time.comm.rank == time.comm.size - 1)
        pattern = (part.astype(PETSc.IntType) for part in (np.arange(len(copies) + 1), columns))
        self._spread = PETSc.Mat().createAIJ(
            ((len(copies), PETSc.DECIDE), (owned, PETSc.DECIDE)),
            csr=(*pattern, np.where(copies, self._roots, 1.0)),
            comm=time.comm,
        )
        self._solution, self._source = (self._spread.createVecRight() for _ in range(2))
        self._matrix: PETSc.Mat | None = None

    def joined(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Pᵀ J P, in the same object each time."""
        self._matrix = matrix.ptap(self._spread, self._matrix)
        return self._matrix

    def solve(self, ksp: PETSc.KSP, source: PETSc.Vec, solution: PETSc.Vec) -> None:
        """From a source with copies, which is overwritten, by a solver of the `joined` matrix."""
        source.array[:] *= self._roots
        self._spread.multTranspose(source, self._source)
        ksp.solve(self._source, self._solution)
        self._spread.mult(self._solution, solution)
        solution.array[:] /= self._roots

    def destroy(self) -> None:
        """Free the matrices."""
        for item in (self._matrix, self._spread, self._solution, self._source):
            if item is not None:
                item.destroy()
