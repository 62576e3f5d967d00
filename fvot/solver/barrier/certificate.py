"""When to stop: once the two bounds meet."""

from __future__ import annotations

import numpy as np

from fvot.runtime.backend import logged
from fvot.scheme import bounds
from fvot.scheme.equations import Evaluation, Iterate
from fvot.solver.barrier.newton import Newton

# On a domain of volume 1, distances closer than this differ by rounding only.
DISTANCE_FLOOR = 1e-11
# The last μ is this share of the gap allowed. The gap on the central path is about μ, and the rest
# is room for the lift and for an iterate that is not quite centred.
_BARRIER_SHARE = 0.3
# If the gap stays open there, μ is cut to aim at half the allowance, by a factor within these two.
_LEAST_CUT, _DEEPEST_CUT = 0.5, 0.02
# After so many steps at the last μ, look whether it is low enough, so as not to settle there twice.
_SLOW_ENDING = 4
_ROUNDING = 1e-13  # Of a running cost's terms: a few hundred roundings in their sum.
_END_ROUNDING = 1e-12  # The same where the mass may come to rest, and leave no action to judge by.


class Certificate:
    """Keeps the bounds on the cost, and says how small the barrier must become for them to meet.

    Attributes:
        lower, upper: The best bounds so far.
        action: That of the feasible path through the iterate last measured.
        floor: The barrier parameter to end on.
        gap: The complementarity at the iterate last checked.
    """

    def __init__(self, newton: Newton, tol: float) -> None:
        self._newton, self._tol = newton, tol
        self.lower, self.upper, self.action = -np.inf, np.inf, np.inf
        self.floor, self.gap = 0.0, np.inf
        self._share, self._steps_at_floor = _BARRIER_SHARE, 0
        self._measured: Iterate | None = None

    def aim(self, iterate: Iterate, state: Evaluation) -> float:
        """Set the floor by the cost as it is known so far, and return the widest gap allowed."""
        allowed = self._allowance(iterate, state, state.action)
        self.floor = self._share * allowed
        return allowed

    def at_floor(self, iterate: Iterate) -> bool:
        """Whether μ has its last value, which drifts a little as the cost becomes known."""
        return iterate.barrier <= 2 * self.floor

    def check(self, iterate: Iterate, state: Evaluation) -> bool:
        """Whether the bounds at `iterate` meet. The upper one is found only if they might."""
        equations = self._newton.equations
        lower = bounds.lower_bound(equations, iterate, state)
        self.lower = max(self.lower, lower)
        allowed = self.aim(iterate, state)
        self.gap = bounds.complementarity(equations, iterate, state)
        at_floor = self.at_floor(iterate)
        self._steps_at_floor += at_floor
        if self.gap <= allowed or (at_floor and self._steps_at_floor == _SLOW_ENDING):
            gap = self.measure(iterate, state) - lower
            if abs(gap) <= self._allowance(iterate, state, self.action):  # Crossed is not met.
                return True
            # The rest of the gap is the lift's doing, and falls in proportion to the barrier.
            gap -= self.gap if self.gap > allowed else 0
            if at_floor and (self.gap <= allowed or gap > allowed):
                self._share *= max(min(allowed / (2 * gap), _LEAST_CUT), _DEEPEST_CUT)
                self.floor = self._share * allowed
        return False

    def measure(self, iterate: Iterate, state: Evaluation) -> float:
        """The cost of the feasible path through `iterate`."""
        equations = self._newton.equations
        if iterate is not self._measured:
            with logged("upper bounds"):
                self.action = bounds.feasible_action(equations, iterate, self._newton.slices)
            self._measured = iterate
        cost = self.action + self._other_costs(state)
        self.upper = min(self.upper, cost)
        return cost

    def estimate(self, iterate: Iterate, state: Evaluation) -> float:
        """The best guess at the least cost that takes no more work."""
        action = self.action if iterate is self._measured else state.action
        return min(max(action + self._other_costs(state), self.lower), self.upper)

    def _other_costs(self, state: Evaluation) -> float:
        return 0.0 if state.costs is None else self._newton.equations.integral(state.costs[0])

    def _allowance(self, iterate: Iterate, state: Evaluation, action: float) -> float:
        if not np.isfinite(action):
            return 0.0
        distance = np.sqrt(2 * action)
        width = max(self._tol * distance, DISTANCE_FLOOR)
        allowed = width * (distance - width / 2) if width < distance else width**2 / 2
        if state.costs is not None:
            value, derivative, _ = state.costs
            integral, time = self._newton.equations.integral, self._newton.equations.time
            # An open end's cost does not count: its constant means nothing, and may be anything.
            inner = ~np.isin(range(len(value)), time.last_rows)[:, None]
            allowed += 2 * self._tol * abs(integral(value * inner))
            rounding = _END_ROUNDING if time.has_open_end else _ROUNDING
            allowed += rounding * integral(abs(value) + abs(derivative) * iterate.density)
        return allowed
