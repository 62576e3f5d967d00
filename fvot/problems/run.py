"""One solve of any `Formulation`: its first iterate, the record of each step, and its result."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Generic, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from fvot.errors import ConvergenceError
from fvot.model.monitor import Step
from fvot.model.options import Options
from fvot.problems.checkpoint import Checkpoint
from fvot.problems.formulation import Formulation, Outcome, Result
from fvot.runtime.backend import PETSc, logged
from fvot.runtime.kernels import LIBRARY
from fvot.runtime.lanes import WIDTH
from fvot.runtime.parallel import collective, guarded, users_code
from fvot.scheme.equations import Iterate
from fvot.solver.barrier import start
from fvot.solver.barrier.certificate import Certificate
from fvot.solver.barrier.method import StepReport
from fvot.solver.barrier.newton import Newton
from fvot.solver.linear.fallbacks import LinearMethod

# The share of a solve's steps that lower μ, for the progress bar. The rest close the bounds.
_DESCENT_SHARE = 0.85

_thread_pools = cache(ThreadpoolController)


class Controls(NamedTuple):
    """How a problem is to be solved, as opposed to what it is.

    `may_lend` says whether some ranks may leave the work to others, as in `fewer_ranks`.
    """

    options: Options
    linear_methods: list[LinearMethod]
    checkpoint: str | os.PathLike[str] | None
    monitor: Callable[[Step], object] | None
    may_lend: bool = False

    def for_task(self, task: str, done: int = 0, count: int = 1) -> Controls:
        """With a monitor that is told which solve this is, and how many of `count` are `done`."""
        if (monitor := self.monitor) is None:
            return self

        def told(step: Step) -> object:
            return monitor(replace(step, fraction=(done + step.fraction) / count, task=task))

        return self._replace(monitor=told)


class BarrierRun(Generic[Result]):
    """Drives the barrier method on a SNES. All calls are collective."""

    def __init__(
        self, formulation: Formulation[Result], snes: PETSc.SNES, controls: Controls
    ) -> None:
        self._formulation, self._snes, self._controls = formulation, snes, controls
        self._equations = equations = formulation.equations
        self._checkpoint = None
        if controls.checkpoint is not None:
            self._checkpoint = Checkpoint(controls.checkpoint, equations, formulation.identity())
        self._history: list[Step] = []
        self._trouble = ""

    def solve(self) -> Result:
        """The formulation's result, or a `ConvergenceError` that carries it."""
        formulation = self._formulation
        resumed = None if self._checkpoint is None else self._checkpoint.read()
        if (known := formulation.known_result()) is not None:
            return known
        # Threads in BLAS or MUMPS would only fight our ranks and threads for the cores.
        # A wild trial step may overflow; the line search and the bounds judge it.
        with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
            outcome = self._follow_path(resumed)
            result = formulation.result(outcome)
        if not outcome.converged:
            bounds = formulation.reported(outcome.lower), formulation.reported(outcome.upper)
            raise ConvergenceError(
                self._failure_message(*bounds), result, getattr(result, "bounds", bounds)
            )
        return result

    def _follow_path(self, resumed: Iterate | None) -> Outcome:
        snes, options, time = self._snes, self._controls.options, self._equations.time
        with ExitStack() as stack, guarded(time.comm):
            with logged("set-up"):
                with collective(time.comm):
                    for width in {WIDTH, time.width}:
                        LIBRARY.load(width)
                newton = Newton(snes, self._equations, self._controls.linear_methods)
            stack.callback(newton.destroy)
            certificate = Certificate(newton, options.tol)
            cold = start.uniform if options.continuation == "paper" else start.cold
            last = snes.getPythonContext().run(
                snes,
                newton,
                certificate,
                resumed or self._formulation.start() or cold(self._equations),
                options.tol if options.continuation == "paper" else None,
                lambda report: self._record(report, newton, certificate),
            )
            upper = certificate.measure(last.iterate, last.state)
            lower = min(certificate.lower, upper)  # At rounding level they may cross.
            converged, history = snes.getConvergedReason() > 0, tuple(self._history)
            self._trouble = newton.linear.trouble
        return Outcome(
            last.iterate, last.state, certificate.action, lower, upper, converged, history
        )

    def _record(self, report: StepReport, newton: Newton, certificate: Certificate) -> None:
        iterate, comm = report.step.iterate, self._equations.time.comm
        reported, history = self._formulation.reported, self._history
        step = Step(
            number=len(history) + 1,
            barrier=float(iterate.barrier),
            length=float(report.step.length),
            residual=report.residual,
            linear_solver=newton.linear.name,
            krylov_steps=newton.linear.iterations - sum(step.krylov_steps for step in history),
            bounds=(reported(certificate.lower), reported(certificate.upper)),
            fraction=1.0 if report.converged else self._fraction(iterate, certificate),
            rank=comm.rank,
            estimate=reported(certificate.estimate(iterate, report.step.state)),
            quantity=self._formulation.quantity,
        )
        history.append(step)
        if self._checkpoint is not None:
            self._checkpoint.write(iterate)
        with users_code(comm):
            if self._controls.monitor is not None:
                self._controls.monitor(step)

    def _fraction(self, iterate: Iterate, certificate: Certificate) -> float:
        """How far log μ has come towards its last value. It never goes back."""
        last = np.clip(certificate.floor, 1e-30, 0.1)  # so that its logarithm is finite and not 0
        descent = np.log(max(iterate.barrier, last)) / np.log(last)
        before = self._history[-1].fraction if self._history else 0.0
        return float(max(before, _DESCENT_SHARE * descent))

    def _failure_message(self, lower: float, upper: float) -> str:
        options = self._controls.options
        remedy = "Try a larger tol, or another number of steps."
        if self._snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT:
            remedy = "Raise the PETSc option snes_max_it, or try a larger tol."
        if options.linear_solver == "krylov":
            remedy += ' linear_solver="auto" is surer than "krylov".'
        elif self._controls.linear_methods[-1].kind != "exact":
            remedy += " The surest linear solver, MUMPS in double precision, needs more memory."
        return (
            f"No convergence to tol={options.tol:g} in {len(self._history)} Newton steps. "
            f"The {self._formulation.quantity} lies in [{lower:.9g}, {upper:.9g}]. "
            f"{self._trouble}{remedy}"
        )
