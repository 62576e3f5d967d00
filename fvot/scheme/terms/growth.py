"""Unbalanced transport, in which mass may grow and fade on its way.

The continuity equation gets a source g, and the action the term δ² g²/(2S), where S is a mean of a
cell's densities a and b at the two ends of an interval. At the optimum g = Sφ/δ², so the Lagrangian
loses Σ m S φ²/(2δ²). No two cells are coupled, so NumPy is quick enough.
"""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.scheme.means import growth_mean
from fvot.scheme.space import Space
from fvot.scheme.terms.term import Fields, Local, Sums, Term
from fvot.scheme.timeline import Timeline


class Growth(Term):
    """With the `length` δ, between fixed nodes whose mean mass is 1."""

    keeps_mass = False

    def __init__(self, space: Space, time: Timeline, length: float) -> None:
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
        """The optimum costs no more than pure growth, which limits how fast √mass can change."""
        cells, time, t = self._space.coarse, self._time, self._time.progress[:, None]
        first, last = np.sqrt(cells.masses(time.fixed))[time.legs]
        reach = np.sqrt(2 * cells.masses(np.diff(np.sqrt(time.fixed), axis=0) ** 2))[time.legs[0]]
        return np.minimum(first + np.sqrt(t) * reach, last + np.sqrt(1 - t) * reach) ** 2

    def least_cost(self) -> float:
        masses = self._space.coarse.masses(self._time.fixed)
        reach = self._length * np.ptp(np.sqrt(masses), axis=0)
        return np.max(2 * reach**2 / masses.mean(axis=0))

    def corner_slopes(self, at: Fields, centring: Array) -> list[tuple[Array, Array]]:
        """S has a corner there. Of its tangents, this one uses up half the slack of the next node.

        It falls without bound only where mass grows from nothing.
        """
        (a, b), fall = at.sides, -2 * self._parts(at)[1] ** 2 / centring
        return [(np.where(a > 0, 0.0, fall * b), np.where(b > 0, 0.0, fall * a))]

    def _parts(self, at: Fields) -> tuple[Array, Array, Array, Array]:
        """m S/δ²; m φ²/(8δ²) on coarse cells; √(ab); and the pair 4 ∂S − 1, or 0 where infinite."""
        (a, b), space = at.sides, self._space
        root, leak = np.sqrt(a) * np.sqrt(b), self._weight * space.to_fine(growth_mean(a, b))
        eighth = space.to_coarse(self._weight * at.potential**2) / 8
        return leak, eighth, root, np.array([_quotient(root, a), _quotient(root, b)])


def _quotient(a: Array | float, b: Array) -> Array:
    return np.divide(a, b, out=np.zeros_like(b), where=b > 0)
