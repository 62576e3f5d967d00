"""Observations: at some nodes, a quadratic cost that pulls the density towards data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fvot.runtime.arrays import Array
from fvot.scheme.terms.term import Term
from fvot.scheme.timeline import Timeline


class Observations(Term):
    """`data` has, by the number of an unknown node, the w and the g of its cost ∫ w (ρ − g)²/2."""

    def __init__(self, time: Timeline, cells: int, data: Mapping[int, tuple[Array, Array]]) -> None:
        self._weights, self._given = np.zeros((2, len(time.nodes), cells))
        for row, node in enumerate(time.nodes):
            if node in data:
                self._weights[row], self._given[row] = time.rate * data[node][0], data[node][1]

    def costs(self, density: Array) -> Array:
        return np.array(misfit(density, self._given, self._weights))

    def firmness(self) -> Array:
        return self._weights


def misfit(density: Array, given: Array, weight: Array) -> tuple[Array, Array, Array]:
    """w (ρ − g)²/2, and its two derivatives."""
    error = density - given
    return weight * error**2 / 2, weight * error, weight
