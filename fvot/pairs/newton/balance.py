"""Entropic transport between two sets of points, by Newton's method on the dual.

The unknown is the targets' potential g. The sources' f follows from it, so that every source sends
exactly its mass. The dual value μ·f + ν·g is concave, and greatest when every target gets its own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.pairs.newton.guess import adopted
from fvot.pairs.newton.hessian import Rows
from fvot.pairs.newton.scaling import Scaling
from fvot.pairs.newton.search import Pairs, Problem, search
from fvot.runtime.arrays import Array

MOST_STEPS, _MOST_REBALANCINGS = 100, 12
_SWEEPS = 2  # Of Sinkhorn's method before each step. They mend what is wrong from point to point.
# Changes of the dual value, in blurs: a loss that undoes a step; a gain after which the heat is
# lowered; and a promise for which it is raised.
_LOSS, _CLOSE, _FAR = 0.03, 0.3, 5.0
_HEATING, _GROWTH = 4, 8  # The factor on the heat, and what that does to the pairs of a solid.
_DEEPENING, _DEEPEST = 4.0, 40.0  # Where there can be no more heat, the search goes deeper.
_PATIENCE = 4  # So it does after this many steps that halve no mismatch.


class Balance(NamedTuple):
    """A plan, its two potentials, their dual value, and whether that has stopped rising."""

    pairs: Pairs
    source_potential: Array
    target_potential: Array
    value: float
    converged: bool


class Goal(NamedTuple):
    """The last step gains under `gain`, and sends under `mismatch` of the mass astray."""

    gain: float
    mismatch: float


def balance(problem: Problem, potential: Array, goal: Goal, room: int, heat: float = 1) -> Balance:
    """Solve, from a guess at the targets' potential and at the number of pairs.

    Each step starts with a new search, so the last one has seen all pairs. Newton's method is sure
    only within a few blurs of the answer. If the guess proves to be further off, the blur is
    multiplied by a `heat`, which is then halved again step by step.
    """
    blur, may_heat, drift = problem.cost.blur, True, problem.depth / 2
    start, before = potential, -np.inf  # The potential and the value before the last step.
    least, idle = np.inf, 0
    for _ in range(MOST_STEPS):
        problem = problem._replace(cost=problem.cost._replace(blur=heat * blur))
        pairs, own = search(problem, potential, room)
        room, value = (
            5 * len(pairs.targets) // 4,
            problem.sources @ own + problem.targets @ potential,
        )
        may_heat &= _GROWTH * room < problem.most
        if not np.isfinite(value):
            break
        if value < before - _LOSS * heat * blur:  # Pairs that were left out have undone the step.
            if may_heat:
                potential, before, heat = start, -np.inf, _HEATING * heat
            else:
                potential = start + (potential - start) / 4
                problem = _deeper(problem)
            continue

        scaling, promised, drifted = _step(Rows.of(pairs, problem.sources), problem.targets, drift)
        start, before, drift = potential, value, 2 * drift if drifted else problem.depth / 2
        potential = potential + heat * blur * scaling.step
        own[pairs.sources] -= heat * blur * scaling.row_step
        gain = max(scaling.gain, promised)
        if len(lost := np.flatnonzero(scaling.received == 0)):
            rises = adopted(problem, pairs, own, lost) - potential[lost]
            rises[np.isinf(rises)] = 0
            potential[lost] += rises
            gain += abs(rises) @ problem.targets[lost] / (heat * blur)

        mismatch = abs(scaling.received - problem.targets).sum() / 2
        if heat == 1 and blur * gain < goal.gain and mismatch < goal.mismatch:
            return Balance(pairs, own, potential, value + blur * scaling.gain, True)
        least, idle = (mismatch, 0) if mismatch < least / 2 or heat > 1 else (least, idle + 1)
        if idle == _PATIENCE:  # Pairs at the edge of the search come and go in turn.
            problem, least, idle = _deeper(problem), np.inf, 0
        if heat > 1 and gain < _CLOSE:
            heat, may_heat, before = max(heat / 2, 1), False, -np.inf
        elif may_heat and promised > _FAR:
            potential, before, heat = start, -np.inf, _HEATING * heat
    return Balance(pairs, own, potential, value, False)


def rebalanced(rows: Rows, targets: Array, mismatch: float) -> bool:
    """Scale the shares of a fixed list of pairs until under `mismatch` of the mass goes astray."""
    for _ in range(_MOST_REBALANCINGS):
        if abs(_step(rows, targets, 0.0)[0].received - targets).sum() / 2 < mismatch:
            return True
    return False


def _deeper(problem: Problem) -> Problem:
    return problem._replace(depth=min(problem.depth + _DEEPENING, _DEEPEST))


def _step(rows: Rows, targets: Array, drift: float) -> tuple[Scaling, float, bool]:
    """Scale the pairs' shares by one step of Newton's, between sweeps. See `Scaling.newton`."""
    scaling = Scaling(rows, targets)
    for _ in range(_SWEEPS):
        scaling.sweep()
    promised, drifted = scaling.newton(drift)
    scaling.sweep()
    scaling.absorb()
    return scaling, promised, drifted
