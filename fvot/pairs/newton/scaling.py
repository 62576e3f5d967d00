"""Changes of the potentials on one list of pairs. Each scales the pairs' shares."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fvot.pairs.newton.hessian import Hessian, Rows, stiffened
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import PLANS
from fvot.runtime.lanes import Indices, Reals, exp, lane_count

# Steps are in blurs, so that a step of 1 multiplies a pair's mass by e.
_LINEAR_ACCURACY = 0.1
_LONGEST, _STIFFENINGS = 8.0, 2  # Across a pair, a step that is solved for again; and how often.
_WIDEST, _WIDEST_SWEEP = 300.0, 40.0  # The exponentials of such steps are far from overflowing.
_HALVINGS, _ENOUGH = 12, 0.1  # The line search takes a step with this share of its slope's gain.
_BALANCED = 1e-6  # A piece that lacks under this share of its mass lacks only rounding.
_DRIFTS = 10  # A piece that drifts is taken to have this many more such steps to go.
_TINY = 1e-300


class _Trial(NamedTuple):
    """A step, its gain, the log of each row's total, and each target's mass."""

    step: Array
    gain: float
    logs: Array
    received: Array


class Scaling:
    """The pairs of some rows, on their way to giving the targets their masses.

    Attributes:
        step, row_step: How far the targets' potential has risen and the rows' has fallen, as far as
            `absorb` has put that into the shares.
    """

    _now: _Trial

    def __init__(self, rows: Rows, targets: Array) -> None:
        self._rows, self._targets, self._stepper = rows, targets, Stepper(rows, len(targets))
        self.step, self.row_step = np.zeros(len(targets)), np.zeros(len(rows.masses))
        self._start(0.0)

    @property
    def gain(self) -> float:
        """In the dual value so far, in blurs."""
        return self._now.gain

    @property
    def received(self) -> Array:
        """The mass that each target gets."""
        return self._now.received

    def sweep(self) -> None:
        """Sinkhorn's step: give each target its own mass, and then each source again."""
        change = np.log(self._targets / np.where(self.received > 0, self.received, self._targets))
        self._now = self._tried(self._now.step + change.clip(-_WIDEST_SWEEP, _WIDEST_SWEEP))

    def newton(self, drift: float) -> tuple[float, bool]:
        """Newton's step, as far as it gains.

        Args:
            drift: The step of a piece of the graph whose masses do not balance. It needs new pairs.

        Returns:
            The gain that is left by the linear model, and whether such pieces are most of it.
        """
        self.absorb()
        self._start(self.gain)
        rows, load = self._rows, self._targets - self.received
        for k in range(_STIFFENINGS + 1):
            matrix = Hessian(rows, self._targets)
            step = matrix.solve(load, _LINEAR_ACCURACY)
            if k == _STIFFENINGS or (stiffer := stiffened(rows, step, _LONGEST)) is None:
                break
            rows = stiffer
        lacking = matrix.means(load)
        shift = drift * np.sign(lacking) * (abs(lacking) > _BALANCED) * (self.received > 0)
        promised, drifting = load @ step / 2, load @ shift
        # A step that is short across each pair may add up to any size, as along a line. If a wide
        # one fails, it is because some are not, and the rest is worth a try.
        step += shift.clip(-_WIDEST, _WIDEST)
        for _ in range(_HALVINGS):
            if (trial := self._tried(step)).gain > self.gain + _ENOUGH * (load @ step):
                self._now = trial
                break
            step = step.clip(-_WIDEST, _WIDEST) if abs(step).max() > _WIDEST else step / 2
        return promised + _DRIFTS * drifting, drifting > promised

    def absorb(self) -> None:
        """Put the changes so far into the shares. It is the last thing to do."""
        step, _, logs, _ = self._now
        self._stepper.rescale(step, logs)
        self.step, self.row_step = self.step + step, self.row_step + logs

    def _start(self, gain: float) -> None:
        """Count gains from the shares as they are, which have been rounded."""
        self._absorbed = 0.0
        first = self._tried(np.zeros(len(self._targets)))
        self._absorbed, self._now = gain - first.gain, first._replace(gain=gain)

    def _tried(self, step: Array) -> _Trial:
        logs, received = self._stepper.distributed(step)
        gain = self._targets @ step - self._rows.masses @ logs
        return _Trial(step, self._absorbed + gain, logs, received)


class _Work(NamedTuple):
    """The exponentials of a step; or if it is so `wide` that they would overflow, the step.

    Each row's shares add up to its total times the exponential of its top.
    """

    factors: Reals
    wide: Indices
    tops: Reals
    totals: Reals
    received: Reals


class Stepper:
    """What steps of the potential of so many targets do to some rows."""

    def __init__(self, rows: Rows, count: int) -> None:
        factors, received = np.empty((2, count))
        tops, totals = np.empty((2, len(rows.masses)))
        self._work = work = _Work(factors, np.zeros(1, np.int32), tops, totals, received)
        self._rows, self._distribute = rows, _distribute.bind(rows, work)

    def distributed(self, step: Array) -> tuple[Array, Array]:
        """The log of each row's total share, and what each target gets of whole rows."""
        work = self._loaded(step)
        work.received[:] = 0
        self._distribute()
        return work.tops + np.log(work.totals), work.received.copy()

    def rescale(self, step: Array, logs: Array) -> None:
        """Put a step into the shares, with those logs."""
        _rescale(self._rows, *self._loaded(step)[:2], logs)

    def _loaded(self, step: Array) -> _Work:
        self._work.wide[0] = wide = abs(step).max() > _WIDEST
        (np.positive if wide else np.exp)(step, out=self._work.factors)
        return self._work


@PLANS.inline
def _factor(factors: Reals, wide: int, target: int, top: float) -> float:
    return exp(factors[target] - top) if wide else factors[target]


@PLANS.kernel
def _distribute(rows: Rows, work: _Work) -> None:
    factors, wide, received = work.factors, work.wide[0], work.received
    for row in range(lane_count(rows.masses)):
        pairs, top, total = range(rows.first[row], rows.first[row + 1]), 0.0, _TINY
        if wide:
            top = -math.inf
            for pair in pairs:
                top = max(top, factors[rows.targets[pair]])
        for pair in pairs:
            total += rows.shares[pair] * _factor(factors, wide, rows.targets[pair], top)
        work.tops[row], work.totals[row], mass = top, total, rows.masses[row] / total
        for pair in pairs:
            target = rows.targets[pair]
            received[target] += mass * rows.shares[pair] * _factor(factors, wide, target, top)


@PLANS.kernel
def _rescale(rows: Rows, factors: Reals, is_wide: Indices, logs: Reals) -> None:
    wide = is_wide[0]
    for row in range(lane_count(rows.masses)):
        scale = 1.0 if wide else exp(-logs[row])
        for pair in range(rows.first[row], rows.first[row + 1]):
            rows.shares[pair] *= _factor(factors, wide, rows.targets[pair], logs[row]) * scale
