"""The slices by one PETSc KSP each, for programs that set options under `-fvot_slice_`."""

from __future__ import annotations

import numpy as np

from fvot.linalg.elimination import ORDERING
from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc, scoped_options
from fvot.scheme.space import Space

_CHOLESKY = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_ordering_type": ORDERING,
    "pc_factor_zeropivot": 1e-300,  # Pivots in empty space are as small as the barrier.
}
_MULTIGRID = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_rtol": 1e-5,
    "ksp_max_it": 200,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_coarse_eq_limit": 300,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
    "mg_coarse_sub_pc_factor_zeropivot": 1e-300,
    "mg_coarse_sub_pc_factor_shift_type": "none",
}


class PetscSlices:
    """A `Method` that serves the first `count` lanes, and leaves the others as they are."""

    accuracy = 1e-5

    def __init__(self, space: Space, prefix: str, count: int) -> None:
        self._space, self._prefix, pattern = space, prefix, space.fine.pattern
        self._entries = np.zeros((count, pattern.size))
        self._matrices, self._solvers = [], []
        for entries in self._entries:
            csr = *pattern.petsc_indices, entries
            matrix = PETSc.Mat().createAIJWithArrays(pattern.shape, csr, comm=PETSc.COMM_SELF)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            self._matrices.append(matrix)
            self._solvers.append(PETSc.KSP().create(PETSc.COMM_SELF))
            self._solvers[-1].setOptionsPrefix(prefix)
        self._solution, self._source = self._matrices[0].createVecs()
        self._first = True

    def update(self, conductance: Array, leak: Array) -> None:
        """Assemble and factor each slice."""
        space, count = self._space, len(self._entries)
        diagonal = space.fine.pattern.diagonal
        self._entries[:] = (space.fine.assembler @ conductance).T[:count]
        self._entries[:, diagonal] *= 1 + 1e-15  # Keeps rounding from making a pivot zero.
        self._entries[:, diagonal] += leak.T[:count]
        with scoped_options(self._prefix, _MULTIGRID if space.multigrid else _CHOLESKY):
            for matrix, ksp in zip(self._matrices, self._solvers, strict=True):
                matrix.assemble()
                if self._first or space.multigrid:  # Aggregates follow the density.
                    ksp.reset()
                    ksp.setOperators(matrix)
                    ksp.setFromOptions()
                ksp.setOperators(matrix)  # Setting it again is what makes `setUp` factor now.
                ksp.setUp()
        self._first = False

    def solve(self, values: Array) -> None:
        """Overwrite the sources with the solutions."""
        for lane, ksp in enumerate(self._solvers):
            self._source.array[:] = values[:, lane]
            ksp.solve(self._source, self._solution)
            values[:, lane] = self._solution.array_r

    def destroy(self) -> None:
        """Free the matrices and their factors."""
        for item in (*self._solvers, *self._matrices, self._solution, self._source):
            item.destroy()
