"""The seam between a kind of problem and the barrier method.

A problem writes a `Formulation`, and `run` does the rest for it: the continuation, both linear
routes, the bounds, monitors and checkpoints.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

from fvot.model.monitor import Step
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.scheme.equations import Equations, Evaluation, Iterate

Result = TypeVar("Result")


class Outcome(NamedTuple):
    """Where the barrier method ended, in the solver's units.

    Attributes:
        iterate, state: This rank's part of the last point, and the equations there.
        action: That of the feasible path through it.
        lower, upper: Bounds on the least cost. The upper one is that path's cost.
        converged: Whether they met the tolerance.
        history: The steps, as monitors saw them.
    """

    iterate: Iterate
    state: Evaluation
    action: float
    lower: float
    upper: float
    converged: bool
    history: tuple[Step, ...]


class Formulation(ABC, Generic[Result]):
    """What a kind of problem supplies. All calls are collective.

    Attributes:
        equations: Its unknowns, ends and costs, scaled to volume 1 and mass 1.
        quantity: What `reported` gives, as messages name it.
    """

    equations: Equations
    quantity = "cost"

    def known_result(self) -> Result | None:
        """The result, if it needs no solve."""
        return None

    def start(self) -> Iterate | None:
        """A warm start, if there is one. A checkpoint's iterate goes before it."""
        return None

    def on(self, comm: MPI.Comm) -> Formulation[Result]:
        """The same on other ranks. Only `fewer_ranks` needs it."""
        raise NotImplementedError

    @abstractmethod
    def identity(self) -> dict[str, Array]:
        """Arrays that tell this problem from others, by names fit for a message.

        A checkpoint keeps them, and is refused by a problem for which any differs.
        """

    @abstractmethod
    def reported(self, cost: float) -> float:
        """A cost of the solver, as monitors and messages show it. It must rise with the cost."""

    @abstractmethod
    def result(self, outcome: Outcome) -> Result:
        """What the user gets; a `ConvergenceError` carries it if the outcome has not converged."""
