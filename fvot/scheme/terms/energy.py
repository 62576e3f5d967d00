"""Costs of the density itself: one that runs through all time, and those of single nodes."""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.parallel import users_code
from fvot.scheme.terms.term import Term
from fvot.scheme.timeline import Cost, Timeline


class Costs(Term):
    """Any `running` cost, by the trapezoidal rule, and those that the timeline's nodes have."""

    def __init__(self, time: Timeline, running: Cost | None = None) -> None:
        self._time, self._running = time, running

    def costs(self, density: Array) -> Array | None:
        if self._running is None and not self._time.has_costs:
            return None
        values, time = np.zeros((3, *density.shape)), self._time
        with users_code(time.comm):
            for k, row in enumerate(density):
                for cost, weight in ((self._running, time.spans[k]), (time.costs[k], time.rate)):
                    if cost is not None:
                        values[:, k] += weight * np.array(cost(row))
        return values
