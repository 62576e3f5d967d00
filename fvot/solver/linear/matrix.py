"""The Jacobian as the SNES holds it: a product alone, until someone needs its entries."""

from __future__ import annotations

import numpy as np

from fvot.runtime.backend import PETSc
from fvot.scheme.assembled import AssembledJacobian
from fvot.scheme.equations import Equations, Iterate
from fvot.scheme.linearisation import Linearisation


class NewtonMatrix:
    """Sets the SNES's Jacobian and its callback, and is the shell's context. Collective.

    Attributes:
        point: The last linearisation.
        mat: The distributed matrix that the SNES holds now.
    """

    point: Linearisation

    def __init__(self, snes: PETSc.SNES, equations: Equations, sizes: tuple[int, int]) -> None:
        self._snes, self.equations, comm = snes, equations, equations.time.comm
        self._assembled: AssembledJacobian | None = None
        self._iterate: Iterate | None = None
        self.mat = self._shell = PETSc.Mat()
        self._shell.createPython((sizes, sizes), self, comm).setUp()
        snes.setJacobian(self._compute, self.mat)
        if comm.allreduce(bool(snes.getMonitor())):  # A user's monitor may look at the entries.
            self.assembled()

    def move_to(self, iterate: Iterate, x: PETSc.Vec) -> None:
        """Linearise at `iterate`, which has the slack that the SNES's vector `x` lacks."""
        self._iterate = iterate
        self._snes.computeJacobian(x, self.mat)

    def assembled(self) -> PETSc.Mat:
        """The matrix with its entries, which are kept up to date from now on."""
        if self._assembled is None:
            self._assembled = AssembledJacobian(self.equations)
            self.mat = self._assembled.mat
            self._snes.setJacobian(self._compute, self.mat, self.mat)
            if self._iterate is not None:
                self._assembled.assemble(self.point)
        return self.mat

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = J x, and J is symmetric."""
        parts = self.point.multiply(*self.equations.split(x.array_r))
        np.concatenate([part.ravel() for part in parts], out=y.array)

    multTranspose = mult

    def free(self) -> None:
        """Destroy the matrices. PETSc would call a context's method of that name itself."""
        self._shell.destroy()
        if self._assembled is not None:
            self._assembled.destroy()

    def _compute(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, other: PETSc.Mat) -> None:
        assert self._iterate is not None
        self.point = Linearisation.of(self.equations, self._iterate)
        if self._assembled is not None:
            self._assembled.assemble(self.point)
