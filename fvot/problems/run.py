"""One solve from start to result: the first iterate, the record of each step, the `Geodesic`."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from fvot.errors import ConvergenceError
from fvot.model.memory import fill, unknowns
from fvot.model.monitor import Step
from fvot.model.scaling import CheckedProblem, ScaledProblem
from fvot.problems.checkpoint import Checkpoint
from fvot.results.fields import SpaceTimeFields
from fvot.results.geodesic import Geodesic
from fvot.results.summary import SolveSummary
from fvot.runtime.backend import MPI, PETSc, logged
from fvot.runtime.kernels import LIBRARY
from fvot.runtime.lanes import WIDTH
from fvot.runtime.parallel import collective
from fvot.scheme.bounds import lower_bound
from fvot.scheme.equations import Iterate
from fvot.solver.barrier import start
from fvot.solver.barrier.certificate import Certificate
from fvot.solver.barrier.method import StepReport
from fvot.solver.barrier.newton import Newton, NewtonStep
from fvot.solver.linear.fallbacks import fallbacks

_thread_pools = cache(ThreadpoolController)


class Run:
    """Works on `comm`, and hands the result to `owner`, the communicator of the user."""

    def __init__(
        self,
        data: CheckedProblem,
        snes: PETSc.SNES,
        comm: MPI.Comm,
        owner: MPI.Comm,
        checkpoint: str | os.PathLike[str] | None,
        monitor: Callable[[Step], object] | None,
    ) -> None:
        self._data, self._snes, self._owner, self._monitor = data, snes, owner, monitor
        with logged("set-up"):
            self._scaled = ScaledProblem(data, comm)
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint, self._scaled)
        self._history: list[Step] = []

    def solve(self, initial: Geodesic | None, mumps_fits: bool) -> Geodesic:
        """The geodesic, or a `ConvergenceError`."""
        data, scaled, options = self._data, self._scaled, self._data.options
        resumed = None if self._checkpoint is None else self._checkpoint.read()
        if data.energy is None and np.allclose(data.ends[0], data.ends[1], rtol=1e-14, atol=0):
            return self._at_rest()
        with ExitStack() as stack:
            # Ranks are the parallelism: threads in BLAS would only fight them for the cores.
            stack.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
            # A wild trial step may overflow; the line search and the bounds judge it.
            stack.enter_context(np.errstate(all="ignore"))
            sizes = unknowns(data.mesh, options), fill(data.mesh, options)
            methods = fallbacks(options.linear_solver, *sizes, mumps_fits)
            with logged("set-up"):
                with collective(scaled.time.comm):
                    for width in {WIDTH, scaled.time.width}:
                        LIBRARY.load(width)
                self._newton = newton = Newton(self._snes, scaled.equations, methods)
            stack.callback(newton.destroy)
            self._certificate = Certificate(newton, options.tol)
            first = resumed or self._start(initial)
            paper_tol = options.tol if options.continuation == "paper" else None
            last = self._snes.getPythonContext().run(
                self._snes, newton, self._certificate, first, paper_tol, self._record
            )
            converged = self._snes.getConvergedReason() > 0
            summary = self._summary(last, converged)
        gradient = scaled.gradient(last.state)
        flow = SpaceTimeFields(
            data.mesh, *scaled.whole_path(last.iterate), scaled.equations.harmonic
        )
        geodesic = Geodesic(flow, gradient, summary, self._owner)
        if not converged:
            raise ConvergenceError(self._excuse(summary), geodesic, summary.bounds)
        return geodesic

    def _start(self, initial: Geodesic | None) -> Iterate:
        equations, volumes = self._scaled.equations, self._data.mesh.volumes
        if initial is None:
            return start.uniform(equations)
        old = initial._flow
        mass = old.densities[0] @ volumes
        change = (
            (np.sqrt(old.densities[[0, -1]] / mass) - np.sqrt(self._data.ends)) ** 2 @ volumes
        ).sum()
        density, potential = self._scaled.local_part(old.densities, old.potentials)
        density *= self._data.mass / mass
        return start.warm(equations, potential, density, initial._summary.barrier, change)

    def _record(self, report: StepReport) -> None:
        scaled, certificate, iterate = self._scaled, self._certificate, report.move.iterate
        convert = scaled.distance if self._data.energy is None else scaled.cost
        descent = np.log(max(iterate.barrier, 1e-300)) / np.log(
            np.clip(certificate.floor, 1e-30, 0.1)
        )
        so_far = max([0.0, 0.85 * min(descent, 1.0), *(s.fraction for s in self._history[-1:])])
        step = Step(
            number=len(self._history) + 1,
            barrier=float(iterate.barrier),
            length=float(report.move.length),
            residual=report.residual,
            linear_solver=self._newton.linear.name,
            krylov_steps=self._newton.linear.iterations
            - sum(s.krylov_steps for s in self._history),
            bounds=(convert(certificate.lower), convert(certificate.upper)),
            fraction=1.0 if report.converged else float(so_far),
            rank=scaled.time.comm.rank,
        )
        self._history.append(step)
        if self._checkpoint is not None:
            self._checkpoint.write(iterate)
        with collective(scaled.time.comm):
            if self._monitor is not None:
                self._monitor(step)

    def _summary(self, last: NewtonStep, converged: bool) -> SolveSummary:
        data, scaled, certificate = self._data, self._scaled, self._certificate
        cost = certificate.measure(last.iterate, last.state)
        least = min(certificate.lower, cost)  # At rounding level they may cross.
        shortest = least
        if data.energy is not None:
            shortest = lower_bound(scaled.equations, last.iterate, last.state, running=False)
        distance = scaled.distance(certificate.action)
        return SolveSummary(
            distance=distance,
            bounds=(min(scaled.distance(shortest), distance), distance),
            cost=scaled.cost(cost),
            cost_bounds=(scaled.cost(least if data.energy else max(least, 0)), scaled.cost(cost)),
            masses=data.masses,
            converged=converged,
            barrier=float(last.iterate.barrier),
            energy=None if data.energy is None else repr(data.energy),
            options=data.options,
            history=tuple(self._history),
        )

    def _at_rest(self) -> Geodesic:
        data, steps = self._data, self._data.options.steps
        densities = data.mass * np.linspace(data.ends[0], data.ends[1], steps + 1)
        potentials = np.zeros((steps, len(self._scaled.space.fine.number)))
        flow = SpaceTimeFields(data.mesh, densities, potentials, self._scaled.equations.harmonic)
        zero = 0.0, 0.0
        summary = SolveSummary(0.0, zero, 0.0, zero, data.masses, True, 0.0, None, data.options, ())
        return Geodesic(flow, np.zeros_like(data.ends), summary, self._owner)

    def _excuse(self, summary: SolveSummary) -> str:
        options = summary.options
        what, (lower, upper) = "distance", summary.bounds
        if summary.energy is not None:
            what, (lower, upper) = "cost", summary.cost_bounds
        remedy = "Try a larger tol, or another number of steps."
        if self._snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT:
            remedy = "Raise the PETSc option snes_max_it, or try a larger tol."
        if options.linear_solver == "krylov":
            remedy += ' linear_solver="auto" is surer than "krylov".'
        return (
            f"No convergence to tol={options.tol:g} in {len(summary.history)} Newton steps. "
            f"The {what} lies in [{lower:.9g}, {upper:.9g}]. {remedy}"
        )
