"""The Jacobian as the SNES holds it: a product alone, until someone needs its entries."""

from __future__ import annotations

import numpy as np

from fvot.runtime.backend import PETSc
from fvot.scheme.assembled import AssembledJacobian
from fvot.scheme.equations import Iterate
from fvot.scheme.jacobian import Jacobian


class JacobianProduct:
    """The context of the shell matrix."""

    def __init__(self, jacobian: Jacobian) -> None:
        self._jacobian = jacobian

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        parts = self._jacobian.multiply(*self._jacobian.equations.split(x.array_r))
        np.concatenate([part.ravel() for part in parts], out=y.array)

    multTranspose = mult


class NewtonMatrix:
    """Sets the SNES's Jacobian and its callback. All calls are collective.

    Attributes:
        jacobian: The blocks.
        mat: The distributed matrix that the SNES holds now.
    """

    def __init__(self, snes: PETSc.SNES, jacobian: Jacobian, sizes: tuple[int, int]) -> None:
        self._snes, self.jacobian, comm = snes, jacobian, jacobian.equations.time.comm
        self._assembled: AssembledJacobian | None = None
        self._iterate: Iterate | None = None
        self.mat = self._shell = PETSc.Mat()
        self._shell.createPython((sizes, sizes), JacobianProduct(jacobian), comm).setUp()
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
            self._assembled = AssembledJacobian(self.jacobian)
            self.mat = self._assembled.mat
            self._snes.setJacobian(self._compute, self.mat, self.mat)
            if self._iterate is not None:
                self._assembled.assemble()
        return self.mat

    def destroy(self) -> None:
        """Free the matrices."""
        self._shell.destroy()
        if self._assembled is not None:
            self._assembled.destroy()

    def _compute(self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, other: PETSc.Mat) -> None:
        assert self._iterate is not None
        self.jacobian.linearise(self._iterate)
        if self._assembled is not None:
            self._assembled.assemble()
