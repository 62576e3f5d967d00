"""The weighted Neumann problem of one time slice, solved without communication."""

from __future__ import annotations

import numpy as np

from fvot.arrays import Array
from fvot.backend import PETSc, scoped_options
from fvot.scheme.patterns import Pattern
from fvot.scheme.space import Space

_CHOLESKY = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_ordering_type": "natural",  # The cells are in nested-dissection order already.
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


class _Workspace:
    """A slice's matrix and two vectors."""

    def __init__(self, pattern: Pattern) -> None:
        self.entries = np.zeros(pattern.size)
        self.matrix = PETSc.Mat().createAIJWithArrays(
            pattern.shape, (*pattern.indices, self.entries), comm=PETSc.COMM_SELF
        )
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.solution, self.source = self.matrix.createVecs()


def slice_solvers(space: Space, prefix: str, count: int) -> list[SliceSolver]:
    """Solvers for `count` slices. Factors do not need their matrix again, so they share one."""
    prefix, solvers = prefix + "slice_", []
    factors = not (space.multigrid or PETSc.Options().hasName(prefix + "ksp_type"))
    for k in range(count):
        if k == 0 or not factors:
            workspace = _Workspace(space.fine.laplacian.pattern)
        solvers.append(SliceSolver(space, prefix, workspace))
    return solvers


class SliceSolver:
    """Solves A u = v on the fine cells, where A is a Laplacian with changing conductances."""

    def __init__(self, space: Space, prefix: str, workspace: _Workspace) -> None:
        self._space, self._prefix, self._work = space, prefix, workspace
        self._conductance: Array | None = None
        self._options = _MULTIGRID if space.multigrid else _CHOLESKY
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOptionsPrefix(prefix)

    def update(self, conductance: Array, density: Array) -> None:
        """Factor the Laplacian, unless it is the one at hand.

        Args:
            conductance: Of each fine face.
            density: Of each coarse cell. The constant in u is fixed where the mass is, since empty
                space is all but cut off from the rest.
        """
        if self._conductance is not None and np.array_equal(conductance, self._conductance):
            return
        fine, entries = self._space.fine, self._work.entries
        mass = density[self._space.parent] * fine.volumes
        self._weight = mass / fine.totals(mass)
        diagonal = fine.laplacian.pattern.diagonal
        entries[:] = fine.laplacian(conductance)
        entries[diagonal] *= 1 + 1e-15  # Keeps rounding from making a pivot zero.
        pins = diagonal[fine.peaks(mass)]
        entries[pins] += np.where(entries[pins] > 0, entries[pins], 1.0)
        self._work.matrix.assemble()
        self._ksp.getPC().setReusePreconditioner(False)
        if self._conductance is None or self._space.multigrid:  # Aggregates follow the density.
            with scoped_options(self._prefix, self._options):
                self._ksp.reset()
                self._ksp.setOperators(self._work.matrix)
                self._ksp.setFromOptions()
                self._ksp.setUp()
        else:  # Setting the operator again is what makes `setUp` factor now.
            self._ksp.setOperators(self._work.matrix)
            self._ksp.setUp()
        self._ksp.getPC().setReusePreconditioner(True)  # whatever becomes of the matrix
        self._conductance = conductance

    def solve(self, source: Array, out: Array | None = None) -> Array:
        """The solution of weighted mean zero, after any net source is drawn from the mass."""
        fine = self._space.fine
        np.subtract(source, fine.totals(source) * self._weight, out=self._work.source.array)
        self._ksp.solve(self._work.source, self._work.solution)
        solution = self._work.solution.array_r
        return np.subtract(solution, fine.totals(solution * self._weight), out=out)

    def destroy(self) -> None:
        """Free the factor."""
        for item in (self._ksp, self._work.matrix, self._work.solution, self._work.source):
            item.destroy()
