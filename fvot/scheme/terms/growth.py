"""Unbalanced transport, in which mass may grow and fade on its way.

The continuity equation gets a source g, and the action the term δ² g²/(2S), where S is a mean of a
cell's densities a and b at the two ends of an interval. At the optimum g = Sφ/δ², so the Lagrangian
loses Σ m S φ²/(2δ²). No two cells are coupled, so NumPy is quick enough.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fvot.runtime.arrays import Array
from fvot.scheme.means import growth_mean
from fvot.scheme.space import Space
from fvot.scheme.terms.term import Fields, Local, Sums, Term
from fvot.scheme.timeline import Timeline


class Growth(Term):
    """With the `length` δ, from fixed nodes whose mean mass is 1. `others` are all with costs."""

    keeps_mass = False

    def __init__(
        self, space: Space, time: Timeline, length: float, others: Sequence[Term] = ()
    ) -> None:
        self._others = others
        self._space, self._time, self._length = space, time, length
        self._weight = space.fine.volumes[:, None] * (2 * time.half / length**2)

    def evaluate(self, at: Fields, sums: Sums) -> None:
        leak, eighth, _, ratios = self._parts(at)
        sums.continuity -= (created := leak * at.potential)
        sums.action += np.einsum("ck,ck->k", created, at.potential) / 2
        sums.sides.append((-eighth * (1 + ratios[0]), -eighth * (1 + ratios[1])))

    def linearise(self, at: Fields) -> Local:
        leak, eighth, root, ratios = self._parts(at)
        couplings = self._weight * at.potential / -4 * self._space.to_fine(1 + ratios)
        aa, bb = map(_quotient, ratios, at.sides)
        return Local(leak, couplings, eighth / 2 * (aa, _quotient(-1, root), bb), self._length**-2)

    def most_mass(self) -> Array:
        """The optimum costs no more than pure growth, which limits how fast √mass can change.

        Along that path an open end fades to 0. The other costs must not be negative.
        """
        cells, time, t = self._space.coarse, self._time, self._time.progress[:, None]
        roots, price = np.sqrt(np.vstack([time.fixed, 0 * time.fixed[0]])), self._prices()
        budget = price @ cells.masses(np.subtract(*roots[time.all_legs]) ** 2)
        grown = ((1 - t) * roots[time.legs[0]] + t * roots[time.legs[1]]) ** 2
        for term in self._others:
            if (costs := term.costs(grown)) is not None:
                own = time.weights[time.node_lanes, None] * cells.masses(costs[0])
                budget += time.gather(own).sum(axis=0) / time.rate
        reach = np.sqrt(2 * budget / price[time.leg_of, None])
        first, last = np.sqrt(cells.masses(roots**2))[time.legs]
        last = np.where(time.legs[1, :, None] < 0, np.inf, last + np.sqrt(abs(1 - t)) * reach)
        return np.minimum(first + np.sqrt(t) * reach, last) ** 2

    def least_cost(self) -> float:
        time, masses = self._time, self._space.coarse.masses(self._time.fixed)
        first, last = np.sqrt(masses)[time.all_legs]
        last = np.where(time.all_legs[1, :, None] < 0, first.mean(axis=0), last)
        return np.max(self._prices() @ (last - first) ** 2 / masses.mean(axis=0))

    def corner_slopes(self, at: Fields, centring: Array) -> list[tuple[Array, Array]]:
        """S has a corner there. Of its tangents, this one uses up half the slack of the next node.

        It falls without bound only where mass grows from nothing.
        """
        (a, b), fall = at.sides, -2 * self._parts(at)[1] ** 2 / centring
        return [(np.where(a > 0, 0.0, fall * b), np.where(b > 0, 0.0, fall * a))]

    def _prices(self) -> Array:
        """What pure growth costs on each leg, for each unit of ∫ (√b − √a)²."""
        return 2 * self._length**2 * self._time.leg_weights / self._time.durations

    def _parts(self, at: Fields) -> tuple[Array, Array, Array, Array]:
        """m S/δ²; m φ²/(8δ²) on coarse cells; √(ab); and the pair 4 ∂S − 1, or 0 where infinite."""
        (a, b), space = at.sides, self._space
        root, leak = np.sqrt(a) * np.sqrt(b), self._weight * space.to_fine(growth_mean(a, b))
        eighth = space.to_coarse(self._weight * at.potential**2) / 8
        return leak, eighth, root, np.array([_quotient(root, a), _quotient(root, b)])


def _quotient(a: Array | float, b: Array) -> Array:
    return np.divide(a, b, out=np.zeros_like(b), where=b > 0)
