"""Algorithm 1 of Natale and Todeschi: centre on each μ in turn, and roll back on failure."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace

import numpy as np

from fvot.scheme.equations import Equations, Evaluation, Iterate
from fvot.solver.barrier.newton import Newton, NewtonStep

_DECAY = 0.2  # θ
_SHORTEST_STEP = 0.1  # α_min
_STEPS_A_CENTRE = 30  # n_max
_ROLL_BACKS = 12  # The paper sets no limit. After these θ is 0.95, and μ hardly moves.
_CAUTION = 0.2  # As in the paper, a roll-back moves θ this share of the way to 1,
_RESTART = 5  # or multiplies μ by this if there is no centre to go back to.
_TOLERANCE = 1e-4  # Of the linear solves. The paper's are exact, so these stay close to that.


def follow(
    newton: Newton, start: Iterate, centred: Callable[[Iterate, Evaluation], bool]
) -> Iterator[NewtonStep]:
    """Newton steps along the central path, until the caller stops or roll-backs do not help.

    Args:
        newton: Gives the directions.
        start: A point at μ₀.
        centred: Whether an iterate is close enough to the centre for its μ (δ_μ ≤ ε_μ).
    """
    anchor, on_path, decay, failures = start, False, _DECAY, 0
    while failures < _ROLL_BACKS:
        centre = yield from _centre(newton, anchor, decay * anchor.barrier, centred)
        if centre is not None:
            anchor, on_path, decay, failures = centre, True, _DECAY, 0
            continue
        failures += 1
        if on_path:
            decay += _CAUTION * (1 - decay)
        else:
            barrier = _RESTART * anchor.barrier
            anchor = newton.equations.centred(anchor.potential, anchor.density, barrier)


def residual_norm(equations: Equations, iterate: Iterate, state: Evaluation) -> float:
    """δ_μ: the L² norm in space and time of the residuals of the three equations."""
    time, fine = equations.time, equations.space.fine
    pairs = zip(equations.admissible.margins(iterate.density), iterate.multipliers, strict=True)
    centring = sum((a * b - iterate.barrier * equations.centring) ** 2 for a, b in pairs)
    squares = equations.integral((state.slope - iterate.reaction) ** 2 + centring)
    return np.sqrt(squares + time.sum(np.sum(state.continuity**2 / fine.volumes)) / time.rate)


def _centre(
    newton: Newton, iterate: Iterate, barrier: float, centred: Callable[[Iterate, Evaluation], bool]
) -> Generator[NewtonStep, None, Iterate | None]:
    """Newton's method at one μ; returns the centre, or None if it fails."""
    iterate, admissible = replace(iterate, barrier=barrier), newton.equations.admissible
    for _ in range(_STEPS_A_CENTRE):
        if (step := newton.direction(iterate, barrier, _TOLERANCE)) is None:
            return None
        pairs = list(zip(iterate.multipliers, step.multipliers, strict=True))
        falls = admissible.falls(iterate.density, step.density)
        falls += [-change / old for old, change in pairs]
        fall = np.max([shares.max(initial=0) for shares in falls])
        fall, length = newton.equations.time.max(fall), 1.0
        while length * fall >= 1 and length >= _SHORTEST_STEP:
            length /= 2
        if length < _SHORTEST_STEP:
            return None
        iterate = Iterate.of(
            iterate.potential + length * step.potential,
            admissible.with_right_mass(iterate.density + length * step.density),
            [old + length * change for old, change in pairs],
            barrier,
        )
        state = newton.evaluate(iterate)
        yield NewtonStep(iterate, state, length)
        if centred(iterate, state):
            return iterate
    return None
