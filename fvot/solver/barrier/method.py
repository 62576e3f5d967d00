"""The interior-point method as a SNES type, so that PETSc's monitors and views describe it."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from fvot.runtime.backend import MPI, PETSc
from fvot.runtime.parallel import guarded, users_code
from fvot.scheme.equations import Evaluation, Iterate
from fvot.solver.barrier import clipped, paper
from fvot.solver.barrier.certificate import Certificate
from fvot.solver.barrier.newton import Newton, NewtonStep
from fvot.solver.barrier.start import cold, uniform

CONTINUATIONS = ("fast", "paper")
MAX_STEPS = 250  # Several times what Algorithm 1 takes on hard problems.
# Where Algorithm 1 is a fallback, a point is centred once every slack is right to this share.
_CENTRED = 0.5

_Reason = PETSc.SNES.ConvergedReason


class StepReport(NamedTuple):
    """A Newton step, its residual norm, and whether it was the last one needed."""

    step: NewtonStep
    residual: float
    converged: bool


class BarrierSNES(PETSc.SNES):
    """The SNES that users hold. Asking it for the Jacobian has that assembled."""

    @classmethod
    def on(cls, comm: MPI.Comm, prefix: str) -> BarrierSNES:
        """A new one, which has not read its options yet."""
        snes = cls().createPython(BarrierMethod(), comm=comm)
        snes.setOptionsPrefix(prefix)
        snes.setTolerances(max_it=MAX_STEPS)
        return snes

    def getJacobian(self) -> Any:
        """As PETSc's, but collective the first time in a solve."""
        if (newton := self.getPythonContext().newton) is not None:
            newton.matrix.assembled()
        return super().getJacobian()


class BarrierMethod:
    """The context of a SNES of type "python".

    Attributes:
        newton: That of the solve in progress, if there is one.
    """

    def __init__(self) -> None:
        self.newton: Newton | None = None
        self._task: Callable[[], None] | None = None
        self._failure: BaseException | None = None

    def run(
        self,
        snes: PETSc.SNES,
        newton: Newton,
        certificate: Certificate,
        start: Iterate,
        paper_tol: float | None,
        observe: Callable[[StepReport], None],
    ) -> NewtonStep:
        """Solve, and return the last step. The SNES's reason says whether it converged.

        Args:
            snes: The SNES whose context this is.
            newton: Bound to `snes`.
            certificate: Collects the bounds.
            start: The first iterate.
            paper_tol: ε₀ to run the paper's algorithm, or None for the fast one.
            observe: Called after each step.
        """
        last = NewtonStep(start, newton.evaluate(start), 0.0)

        def task() -> None:
            nonlocal last
            _notify_monitors(snes, 0, newton)
            limit = snes.getTolerances()[3]
            steps = _steps(newton, certificate, start, paper_tol)
            for number, (last, done) in zip(range(1, limit + 1), steps, strict=False):
                observe(StepReport(last, _notify_monitors(snes, number, newton), done))
                if done:
                    snes.setConvergedReason(_Reason.CONVERGED_FNORM_RELATIVE)
                    return
            if snes.getIterationNumber() >= limit:
                snes.setConvergedReason(_Reason.DIVERGED_MAX_IT)

        self._task, self.newton = task, newton
        try:
            snes.solve(None, newton.solution)
            if self._failure is not None:
                # Its frames hold PETSc's objects, which would outlive it on some ranks only.
                traceback.clear_frames(self._failure.__traceback__)
                raise self._failure
        finally:
            self._task = self._failure = self.newton = None
        return last

    def solve(self, snes: PETSc.SNES, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """PETSc's way in. Errors are carried round it, to reach the caller as they are."""
        snes.setConvergedReason(_Reason.DIVERGED_LINE_SEARCH)
        del snes, b, x  # An error that one rank catches would keep them alive there alone.
        try:
            if self._task is not None and self.newton is not None:
                with guarded(self.newton.equations.time.comm):
                    self._task()
        except BaseException as error:
            self._failure = error


def _notify_monitors(snes: PETSc.SNES, number: int, newton: Newton) -> float:
    norm = newton.residual.norm()
    snes.setIterationNumber(number)
    snes.setFunctionNorm(norm)
    snes.logConvergenceHistory(norm)
    with users_code(newton.equations.time.comm):
        snes.monitor(number, norm)
    return norm


def _steps(
    newton: Newton, certificate: Certificate, start: Iterate, paper_tol: float | None
) -> Iterator[tuple[NewtonStep, bool]]:
    """Each step, and whether it meets the tolerance."""
    equations = newton.equations
    if paper_tol is None:
        for move in _fast_steps(newton, certificate, start):
            yield move, certificate.check(move.iterate, move.state)
        return

    def centred(iterate: Iterate, state: Evaluation) -> bool:
        return paper.residual_norm(equations, iterate, state) <= paper_tol

    for move in paper.follow(newton, start, centred):
        certificate.check(move.iterate, move.state)
        gap = move.iterate.barrier * equations.time.node_count / equations.time.interval_count  # δ₀
        yield move, gap <= paper_tol and centred(move.iterate, move.state)


def _fast_steps(newton: Newton, certificate: Certificate, start: Iterate) -> Iterator[NewtonStep]:
    """Clipped steps; if they stall, the same from a cold start; and last, Algorithm 1, likewise."""
    equations = newton.equations

    def centred(iterate: Iterate, state: Evaluation) -> bool:
        error = abs(state.slope - iterate.reaction) / sum(iterate.multipliers)
        return equations.time.max(error.max(initial=0)) < _CENTRED

    anchor = yield from clipped.follow(newton, start, certificate)
    if start.barrier < 1:
        anchor = yield from clipped.follow(newton, cold(equations), certificate)
    yield from paper.follow(newton, anchor, centred)
    yield from paper.follow(newton, uniform(equations), centred)
