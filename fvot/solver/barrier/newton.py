"""Residuals and Newton directions, through the callbacks of a SNES."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc, logged
from fvot.scheme.admissible import SIGNS
from fvot.scheme.equations import Equations, Evaluation, Iterate
from fvot.scheme.poisson.slices import SliceSolver
from fvot.solver.linear.fallbacks import LinearMethod, LinearSolver
from fvot.solver.linear.matrix import NewtonMatrix


class NewtonStep(NamedTuple):
    """Where a Newton step led, and the share of the full step that it took."""

    iterate: Iterate
    state: Evaluation
    length: float


class Newton:
    """The SNES's unknown is (φ, ρ), and its function is the residual with the slack at μ/ρ.

    The slack of the primal-dual method enters the Jacobian only, so it is kept beside the vector.

    Attributes:
        matrix: The Jacobian.
        linear: The solver of its systems.
        slices: The solver of the slices, shared by the Krylov route and the upper bound.
        solution, residual: The SNES's vectors.
    """

    def __init__(self, snes: PETSc.SNES, equations: Equations, methods: list[LinearMethod]) -> None:
        self._snes, self.equations = snes, equations
        space, time = equations.space, equations.time
        size = len(time.intervals) * space.fine.size + len(time.nodes) * space.coarse.size
        self.solution = PETSc.Vec().createMPI((size, PETSc.DECIDE), comm=time.comm)
        self.residual = self.solution.duplicate()
        self._failure: BaseException | None = None
        snes.setFunction(self._function, self.residual)
        self.matrix = NewtonMatrix(snes, equations, self.solution.getSizes())
        self.slices = SliceSolver(equations, snes.getOptionsPrefix())
        self.linear = LinearSolver(snes, self.matrix, self.slices, methods)

    def evaluate(self, iterate: Iterate, barrier: float | None = None) -> Evaluation:
        """The state at `iterate`, for its own barrier parameter or another."""
        self._barrier = barrier or iterate.barrier
        parts = iterate.potential.ravel(), iterate.density.ravel()
        np.concatenate(parts, out=self.solution.array)
        with logged("residuals"):
            self._snes.computeFunction(self.solution, self.residual)
        if self._failure is not None:
            raise self._failure
        return self._state

    def direction(self, iterate: Iterate, target: float, tolerance: float = 1.0) -> Iterate | None:
        """The Newton step towards the centre at μ = `target`, if one is found."""
        self.evaluate(iterate, target)
        with logged("Jacobians"):
            self.matrix.move_to(iterate, self.solution)
        f, h = self.equations.split(-self.residual.array_r)
        if (step := self.linear.solve(f, h, tolerance)) is None:
            return None
        potential, density = step
        margins = self.equations.admissible.margins(iterate.density)
        centre = target * self.equations.centring
        changes = [
            (centre - multiplier * (sign * density)) / margin - multiplier
            for sign, margin, multiplier in zip(SIGNS, margins, iterate.multipliers, strict=False)
        ]
        return Iterate.of(potential, density, changes, target - iterate.barrier)

    def linear_defect(self, step: Iterate) -> Array:
        """What an inexact solve left of the Hamilton-Jacobi residual; call it after `direction`."""
        defect = self.matrix.point.multiply(step.potential, step.density)[1]
        defect += self.equations.split(self.residual.array_r)[1]
        return defect / self.equations.space.coarse.volumes

    def destroy(self) -> None:
        """Free all but the SNES, and release its hold on the rest."""
        self._snes.setFunction(None, None)
        self._snes.setJacobian(None)
        self._snes.reset()
        self.linear.destroy()
        self.matrix.free()
        for item in (self.slices, self.solution, self.residual):
            item.destroy()

    def _function(self, snes: PETSc.SNES, x: PETSc.Vec, result: PETSc.Vec) -> None:
        potential, density = self.equations.split(x.array_r)
        try:
            self._state = self.equations.evaluate(potential, density, self._barrier)
        except Exception as error:  # From a user's energy. PETSc would bury it in its own.
            self._failure = error
            return
        parts = self.equations.residual(self._state, density, self._barrier)
        np.concatenate([part.ravel() for part in parts], out=result.array)
