"""Which linear solver to use, and what to turn to when it falters."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc, logged
from fvot.scheme.poisson.slices import SliceSolver
from fvot.solver.linear.krylov import KrylovRoute
from fvot.solver.linear.matrix import NewtonMatrix
from fvot.solver.linear.mumps import MumpsRoute

LINEAR_SOLVERS = ("auto", "mumps", "krylov")

_SMALL = 5000  # Up to this many unknowns, a fine factor beats a rough one and the Krylov route.
_PATIENCE = 300  # Krylov iterations a solve, when there is nothing else to turn to.
# A step with MUMPS takes as long as this many Krylov iterations for each unit of `memory.fill`. On
# boxes, triangles and solids of 20,000 to 2 million unknowns, it is mostly between 3 and 6.
_ITERATIONS_PER_FILL = 4


class Rung(NamedTuple):
    """A way to solve.

    Attributes:
        method: "krylov", or an accuracy of MUMPS.
        tolerance: The relative residual that is asked of it.
        limit: The most iterations that the Krylov route may take over a solve.
    """

    method: str
    tolerance: float
    limit: int = _PATIENCE


def ladder(choice: str, unknowns: int, fill: float, mumps_fits: bool) -> list[Rung]:
    """The ways to solve for a `linear_solver`, fastest first and surest last."""
    if choice == "krylov" or (choice == "auto" and not mumps_fits):
        return [Rung("krylov", tolerance) for tolerance in (1.5e-2, 1e-3, 1e-5)]
    direct = [Rung("rough", 1e-4), Rung("fine", 1e-6), Rung("exact", 1e-6)][unknowns <= _SMALL :]
    if choice == "mumps" or unknowns <= _SMALL:
        return direct
    factorisation = round(_ITERATIONS_PER_FILL * fill)
    return [Rung("krylov", tolerance, factorisation) for tolerance in (1.5e-2, 1e-3)] + direct


class Routes:
    """Climbs a ladder of linear solvers, and holds only the one in use.

    Attributes:
        rung: The position on the ladder.
        iterations: Krylov iterations so far, on either route.
    """

    def __init__(
        self,
        snes: PETSc.SNES,
        matrix: NewtonMatrix,
        slices: SliceSolver,
        rungs: list[Rung],
    ) -> None:
        self._snes, self._matrix, self._slices, self._rungs = snes, matrix, slices, rungs
        self._jacobian = matrix.jacobian
        self._route: KrylovRoute | MumpsRoute | None = None
        self.rung = self.iterations = 0

    @property
    def name(self) -> str:
        """The route in use, as `linear_solver` names it."""
        return "krylov" if self._rungs[self.rung].method == "krylov" else "mumps"

    def climb(self, *, other_method: bool = False) -> bool:
        """Go to the next rung, or to the next method; return whether there was one."""
        method = self._rungs[self.rung].method
        for rung in range(self.rung + 1, len(self._rungs)):
            if self._rungs[rung].method != method:
                self.destroy()
            elif other_method:
                continue
            self.rung = rung
            return True
        return False

    def solve(self, f: Array, h: Array, tolerance: float = 1.0) -> tuple[Array, Array] | None:
        """Solve with the Jacobian as last assembled, to `tolerance` or the rung's if tighter.

        A method that fails hands over to the next. The last one's answer is returned even if it is
        rough, since the line search judges it; None means that it was not even finite.
        """
        while True:
            step, converged = self._attempt(f, h, min(tolerance, self._rungs[self.rung].tolerance))
            if step is None:
                self.destroy()  # A factor that has failed cannot be used again.
            if converged or not self.climb(other_method=True):
                return step

    def destroy(self) -> None:
        """Free the route in use."""
        if self._route is not None:
            self._route.destroy()
            self._route = None

    def _attempt(
        self, f: Array, h: Array, tolerance: float
    ) -> tuple[tuple[Array, Array] | None, bool]:
        route = self._route = self._route or self._build()
        if not route.update():
            return None, False
        users_own = PETSc.Options().hasName(self._snes.getOptionsPrefix() + "ksp_rtol")
        with logged("linear solves"):
            step = route.solve(f, h, None if users_own else tolerance)
        self.iterations += route.ksp.getIterationNumber()
        if not np.isfinite(self._jacobian.equations.time.sum(step[0].sum() + step[1].sum())):
            return None, False
        return step, route.ksp.getConvergedReason() > 0

    def _build(self) -> KrylovRoute | MumpsRoute:
        prefix, (method, _, limit) = self._snes.getOptionsPrefix(), self._rungs[self.rung]
        route: KrylovRoute | MumpsRoute
        with logged("set-up"):
            if method == "krylov":
                route = KrylovRoute(self._jacobian, self._slices, prefix, limit)
            else:
                route = MumpsRoute(self._jacobian, self._matrix.assembled(), prefix, method)
        self._snes.setKSP(route.ksp)
        return route
