"""A factor for one time step, as in a flow, where each cell has one potential and one density."""

from __future__ import annotations

import numpy as np

from fvot.linalg.graphs.network import Network
from fvot.linalg.paired import PairedFactor
from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc
from fvot.scheme.equations import Equations
from fvot.solver.linear.direct import DirectRoute


class SingleStepRoute(DirectRoute):
    """The direct route with a `PairedFactor`, on the one rank that owns the step."""

    def __init__(self, equations: Equations, nest: PETSc.Mat, prefix: str) -> None:
        super().__init__(equations, nest, prefix, {})
        self._paired = PairedPreconditioner(equations.space.fine, bool(equations.time.intervals))
        preconditioner = self.ksp.getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(self._paired)
        preconditioner.destroy()

    def _factor(self, matrix: PETSc.Mat) -> bool:
        self.ksp.setOperators(matrix)
        self._paired.update(matrix)
        return True


class PairedPreconditioner:
    """The context of the shell preconditioner. It does nothing on a rank that is not the owner."""

    def __init__(self, cells: Network, is_owner: bool) -> None:
        self._cells, self._paired = cells, PairedFactor(cells) if is_owner else None
        self._places: Array | None = None

    def update(self, matrix: PETSc.Mat) -> None:
        """Factor a matrix whose rows are the potentials and then the densities."""
        if self._paired is None:
            return
        starts, columns, values = matrix.getValuesCSR()
        if self._places is None:
            rows = np.arange(len(starts) - 1).repeat(np.diff(starts))
            (i, j), cells = np.divmod([rows, columns], self._cells.size)
            self._places = 4 * self._cells.pattern.find(*cells).astype(np.intp) + 2 * i + j
        self._paired.matrix.ravel()[self._places] = values
        self._paired.update()

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = J⁻¹ x."""
        if self._paired is not None:
            self._paired.values.ravel()[:] = x.array_r
            self._paired.solve()
            y.array[:] = self._paired.values.ravel()
