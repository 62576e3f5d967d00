"""One step of a gradient flow.

It is a transport over one interval to a free end, whose cost is the energy E times the step
Δt (Jordan, Kinderlehrer and Otto). At second order, the potential is extrapolated from the middles
of the last two steps to the end of the new one. That changes only the end's cost; docs/method.md
has the formula.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fvot.model.convolution import Convolution
from fvot.model.energy import Energy, Misfit, Potential
from fvot.model.scaling import ScaledProblem
from fvot.problems.formulation import Formulation, Outcome
from fvot.runtime.arrays import Array
from fvot.scheme.equations import Iterate
from fvot.solver.barrier import start

_LONGEST_RATIO = 2.4  # BDF2 is unstable on steps that grow faster, so those are of first order.
# A warm start's μ is the last action, but at least this many times the last μ. When the mass has
# come to rest, the action says nothing, and a step needs some room to move in.
_LEAST_RISE = 300


class Arrival(NamedTuple):
    """What a step hands to the next. Its arrays are whole, and in the user's units.

    Attributes:
        density: (n,) at its end.
        potential: (n,) φ, averaged over each control volume.
        kinetic: (n,) H/2.
        guess: This rank's φ, in the solver's units.
        action, barrier: In the solver's units.
        work: Newton steps and Krylov iterations.
    """

    density: Array
    potential: Array
    kinetic: Array
    guess: Array
    action: float
    barrier: float
    work: tuple[int, int]


class StepCost(Energy):
    """G: the energy times the step's `length`, and at second order a term from the `last` step.

    The new step is `ratio` times as long as that one.
    """

    def __init__(self, energy: Energy, length: float, last: Arrival | None, ratio: float) -> None:
        self._energy, self._weight = energy, length
        self._linear: Array | float = 0.0
        if last is not None and ratio <= _LONGEST_RATIO:
            self._weight *= (1 + ratio) / (1 + 2 * ratio)
            self._linear = ratio**2 * (last.kinetic - last.potential / (1 + 2 * ratio))

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        value, first, second = (self._weight * part for part in self._energy.evaluate(density, x))
        return value + self._linear * density, first + self._linear, second


class Splitting:
    """An interaction, as a local and convex energy for each step.

    The step feels the potential of a density that is known: the last, or at second order an
    extrapolation. For an attracting kernel that energy lies above the true one, which therefore
    falls. Where repulsion is too stiff for the step, a stiffness pulls towards the known density.
    """

    def __init__(self, convolution: Convolution, volumes: Array) -> None:
        self._convolution, self._volumes, self._stiffness = convolution, volumes, 0.0

    def energy(self, density: Array) -> float:
        """½ ∫∫ K ρ ρ."""
        return self._convolution(density) @ (density * self._volumes) / 2

    def linearised(self, densities: Array, ratio: float | None) -> Energy:
        """After these densities. At second order, the new step is `ratio` times the last."""
        known = densities[-1]
        if ratio is not None and len(densities) > 1 and ratio <= _LONGEST_RATIO:
            known = known + ratio * (known - densities[-2])
        return Potential(self._convolution(known)) + Misfit(known, np.array(self._stiffness))

    def accepts(self, change: Array, dissipation: float) -> bool:
        """Whether what the step left out is under W²/(2Δt). If not, it must be taken anew."""
        excess, square = self.energy(change), change**2 @ self._volumes / 2
        if excess <= self._stiffness * square + max(dissipation, 0):
            return True
        self._stiffness = 2 * excess / square
        return False


class FlowStep(Formulation[Arrival]):
    """One step, which starts from the `last` if there is one."""

    def __init__(self, scaled: ScaledProblem, last: Arrival | None, ratio: float) -> None:
        self._scaled, self.equations = scaled, scaled.equations
        self._last, self._ratio = last, ratio

    def start(self) -> Iterate | None:
        if (last := self._last) is None or self._ratio > _LONGEST_RATIO:
            return None
        density = self.equations.time.fixed[: len(self.equations.time.nodes)]
        barrier = max(last.action, _LEAST_RISE * last.barrier) * self._ratio
        return start.lifted(self.equations, self._ratio * last.guess, density, barrier)

    def identity(self) -> dict[str, Array]:
        return self._scaled.identity()

    def reported(self, cost: float) -> float:
        return self._scaled.cost(cost)

    def result(self, outcome: Outcome) -> Arrival:
        scaled, iterate, history = self._scaled, outcome.iterate, outcome.history
        densities, (potential,) = scaled.whole_path(iterate)
        mesh = scaled.problem.mesh
        potential = mesh.averaged(potential)
        kinetic = -scaled.end_slopes(iterate, outcome.state)[0] - potential
        work = len(history), sum(step.krylov_steps for step in history)
        return Arrival(
            densities[1],
            potential,
            kinetic,
            iterate.potential,
            outcome.action,
            iterate.barrier,
            work,
        )
