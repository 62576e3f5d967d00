"""Which linear solver to use, and what to fall back on when it fails."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc, logged
from fvot.scheme.poisson.slices import SliceSolver
from fvot.solver.linear.direct import DirectRoute
from fvot.solver.linear.krylov import KrylovRoute
from fvot.solver.linear.matrix import NewtonMatrix
from fvot.solver.linear.mumps import MumpsRoute
from fvot.solver.linear.single_step import SingleStepRoute

LINEAR_SOLVERS = ("auto", "mumps", "krylov")
Step = tuple[Array, Array]  # δφ and δρ.

_SMALL = 5000  # Up to this many unknowns, a fine factor beats a rough one and the Krylov route.
_PATIENCE = 300  # Krylov iterations a solve, when there is nothing else to turn to.
# A step with MUMPS takes as long as some Krylov iterations for each unit of `memory.fill`: from 4
# to over 20, by how well its BLAS suits the processor. Once in use, it takes all later steps too.
_ITERATIONS_PER_FILL = 12
# Relative residuals. Looser than the first, Newton steps multiply; tighter, iterations do. The last
# stands in for MUMPS where that is ruled out.
_KRYLOV_TOLERANCES = 1.5e-2, 1e-3, 1e-5
# With a factor as the preconditioner, further digits cost only an iteration or two.
_MUMPS_TOLERANCES = {"rough": 1e-4, "fine": 1e-6, "exact": 1e-6}


class LinearMethod(NamedTuple):
    """A way to solve Newton's system.

    Attributes:
        kind: "krylov", "paired" for the `SingleStepRoute`, or an accuracy of MUMPS.
        tolerance: The relative residual that is asked of it.
        limit: The most iterations that the Krylov route may take over a solve.
        thin: As in `fallbacks`.
    """

    kind: str
    tolerance: float
    limit: int = _PATIENCE
    thin: bool = False


def fallbacks(
    choice: str,
    unknowns: int,
    fill: float,
    factors: Collection[str],
    thin: bool = False,
    paired: bool = False,
) -> list[LinearMethod]:
    """The methods for a `linear_solver` option, fastest first and surest last.

    Args:
        choice: The option.
        unknowns, fill: As `model.memory` counts them.
        factors: The accuracies of MUMPS that fit in memory.
        thin: Whether there is one interval, on a mesh whose slices are factored. The whole system
            then factors in the time of some tens of Krylov iterations.
        paired: Whether it is thin, and may take the `SingleStepRoute`.
    """
    direct = [LinearMethod(k, v, thin=thin) for k, v in _MUMPS_TOLERANCES.items() if k in factors]
    # A rough factor alone is no surer than the Krylov route.
    if choice == "krylov" or (choice == "auto" and "fine" not in factors):
        return [LinearMethod("krylov", tolerance) for tolerance in _KRYLOV_TOLERANCES]
    if choice == "auto" and paired:
        return [LinearMethod("paired", _MUMPS_TOLERANCES["fine"]), *direct[-1:]]
    if unknowns <= _SMALL:
        return direct[1:] or direct
    if choice == "mumps" or thin:
        return direct
    limit = round(_ITERATIONS_PER_FILL * fill)
    krylov = [LinearMethod("krylov", tolerance, limit) for tolerance in _KRYLOV_TOLERANCES[:-1]]
    return krylov + direct


class LinearSolver:
    """Solves Newton's system, falling back from Krylov to MUMPS when a method fails.

    Only the method in use holds any memory.

    Attributes:
        iterations: Krylov iterations so far, on either route.
        trouble: A sentence on the last factorisation that failed, or nothing.
    """

    def __init__(
        self,
        snes: PETSc.SNES,
        matrix: NewtonMatrix,
        slices: SliceSolver,
        methods: list[LinearMethod],
    ) -> None:
        self._snes, self._matrix, self._slices = snes, matrix, slices
        self._method, *self._fallbacks = methods
        self._route: KrylovRoute | DirectRoute | None = None
        self.iterations, self.trouble = 0, ""

    @property
    def name(self) -> str:
        """The route in use, as `linear_solver` names it: FGMRES with MUMPS, or without."""
        return "mumps" if self._method.kind in _MUMPS_TOLERANCES else "krylov"

    @property
    def is_rough(self) -> bool:
        """Whether it has no factor of the whole system."""
        return self._method.kind == "krylov"

    def fall_back(self, *, other_kind: bool = False) -> bool:
        """Go to the next method, or to the next of another kind; return whether there was one."""
        for place, method in enumerate(self._fallbacks):
            if method.kind != self._method.kind:
                self.destroy()
            elif other_kind:
                continue
            self._method, *self._fallbacks = self._fallbacks[place:]
            return True
        return False

    def solve(self, f: Array, h: Array, tolerance: float = 1.0) -> Step | None:
        """Solve with the Jacobian as last linearised, to `tolerance` or the method's if tighter.

        A method that fails hands over to the next. The last one's answer is returned even if it is
        rough, since the line search judges it; None means that it was not even finite.
        """
        while True:
            step, converged = self._attempt(f, h, min(tolerance, self._method.tolerance))
            if step is None:
                self.destroy()  # A factor that has failed cannot be used again.
            if not converged and isinstance(self._route, KrylovRoute) and self._route.turn_wary():
                continue
            if converged or not self.fall_back(other_kind=True):
                return step

    def destroy(self) -> None:
        """Free the route in use."""
        if self._route is not None:
            self._route.destroy()
            self._route = None

    def _attempt(self, f: Array, h: Array, tolerance: float) -> tuple[Step | None, bool]:
        route = self._route or self._build()
        if not route.update(self._matrix.point):
            self.trouble = route.trouble
            return None, False
        users_own = PETSc.Options().hasName(self._snes.getOptionsPrefix() + "ksp_rtol")
        with logged("linear solves"):
            step = route.solve(f, h, None if users_own else tolerance)
        self.iterations += route.ksp.getIterationNumber()
        if not np.isfinite(self._matrix.equations.time.sum(step[0].sum() + step[1].sum())):
            return None, False
        return step, route.ksp.getConvergedReason() > 0

    def _build(self) -> KrylovRoute | DirectRoute:
        prefix, equations = self._snes.getOptionsPrefix(), self._matrix.equations
        method = self._method
        route: KrylovRoute | DirectRoute
        with logged("set-up"):
            if method.kind == "krylov":
                route = KrylovRoute(equations, self._slices, prefix, method.limit)
            elif method.kind == "paired":
                route = SingleStepRoute(equations, self._matrix.assembled(), prefix)
            else:
                matrix = self._matrix.assembled()
                route = MumpsRoute(equations, matrix, prefix, method.kind, method.thin)
        self._route = route  # From here on it is destroyed, even if an option is refused.
        route.configure()
        self._snes.setKSP(route.ksp)
        return route
