"""A solve on the ranks that have borrowed the others' cores; see `runtime.sharing.loans`.

The others nap. They wake to call the user's monitor, and at the end take their part of the iterate.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from fvot.errors import ConvergenceError
from fvot.model.monitor import Step
from fvot.problems.formulation import Formulation, Outcome, Result
from fvot.problems.run import BarrierRun, Controls
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI, PETSc
from fvot.runtime.parallel import guarded, stop_if_asked, users_code
from fvot.runtime.sharing.loans import borrowing
from fvot.scheme.equations import Equations, Iterate
from fvot.solver.barrier.method import BarrierSNES


def solve(formulation: Formulation[Result], snes: PETSc.SNES, controls: Controls) -> Result:
    """As `BarrierRun.solve`, on fewer ranks and a SNES of their own where that pays. Collective."""
    equations = formulation.equations
    comm = equations.time.comm
    if not controls.may_lend or formulation.known_result() is not None:
        return BarrierRun(formulation, snes, controls).solve()
    with borrowing(comm, equations.time.interval_count) as borrowers, guarded(comm):
        if borrowers is None:
            return BarrierRun(formulation, snes, controls).solve()
        outcome, failure = None, None
        if borrowers != MPI.COMM_NULL:
            relayed = controls._replace(monitor=partial(_relay, comm, controls))
            with guarded(borrowers):
                outcome, failure = _solve(
                    formulation.on(borrowers), snes.getOptionsPrefix(), relayed
                )
        while _relay(comm, controls, None):  # On the borrowers this dismisses the others.
            pass
    outcome, failure = _shared(outcome, equations), comm.bcast(failure)
    result = formulation.result(outcome)
    if failure is not None:
        raise ConvergenceError(failure[0], result, getattr(result, "bounds", failure[1]))
    return result


class _Bare(Formulation[Outcome]):
    """Another formulation, without its result."""

    def __init__(self, whole: Formulation[Result]) -> None:
        self._whole, self.equations, self.quantity = whole, whole.equations, whole.quantity

    def start(self) -> Iterate | None:
        return self._whole.start()

    def identity(self) -> dict[str, Array]:
        return self._whole.identity()

    def reported(self, cost: float) -> float:
        return self._whole.reported(cost)

    def result(self, outcome: Outcome) -> Outcome:
        return outcome


def _solve(
    formulation: Formulation[Result], prefix: str, controls: Controls
) -> tuple[Outcome, tuple[str, object] | None]:
    """The outcome, and the message and the bounds of any failure to converge."""
    snes = BarrierSNES.on(formulation.equations.time.comm, prefix)
    try:
        return BarrierRun(_Bare(formulation), snes, controls).solve(), None
    except ConvergenceError as error:
        if not isinstance(error.geodesic, Outcome):  # It is from the user's own code.
            raise
        return error.geodesic, (str(error), error.bounds)
    finally:
        snes.destroy()


def _relay(comm: MPI.Comm, controls: Controls, step: Step | None) -> bool:
    """Show rank 0's step to the monitor on every rank, and return whether there was one."""
    stop_if_asked(comm)  # The others nap here, and hear of any failure.
    with guarded(comm):
        if (step := comm.bcast(step)) is not None:
            with users_code(comm):
                if controls.monitor is not None:
                    controls.monitor(replace(step, rank=comm.rank))
    return step is not None


def _shared(outcome: Outcome | None, equations: Equations) -> Outcome:
    """From the borrowers' parts, that of each rank of the `equations`."""
    time, parts = equations.time, {}
    for name, cells, runs in equations.layout():
        held = np.empty((0, cells.size)) if outcome is None else getattr(outcome.iterate, name)
        parts[name] = time.gather(held)[runs[time.comm.rank]]
    barrier, *figures, history = time.comm.bcast(
        outcome and (outcome.iterate.barrier, *outcome[2:])
    )
    iterate = Iterate(**parts, barrier=barrier)
    state = equations.evaluate(iterate.potential, iterate.density, barrier)
    history = tuple(replace(step, rank=time.comm.rank) for step in history)
    return Outcome._make([iterate, state, *figures, history])
