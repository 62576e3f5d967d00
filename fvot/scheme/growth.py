"""The terms of unbalanced transport, in which mass may grow and fade on its way.

The continuity equation gets a source g, and the action the term δ² g²/(2S), where S is a mean of a
cell's densities a and b at the nodes that open and close an interval. At the optimum g = Sφ/δ², so
each interval's kinetic energy gains Σ m S φ²/(2δ²). Everything here is one of its derivatives. No
term couples two cells, so NumPy is quick enough.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from fvot.runtime.arrays import Array
from fvot.scheme.means import growth_mean
from fvot.scheme.space import Space
from fvot.scheme.stepping import Stepping


class Source:
    """The terms on this rank's intervals, in lanes. Pairs are for the opening and the closing node.

    Args:
        space, stepping: The cells, and the way from intervals to nodes.
        length: δ.
        potential: (fine cells, lanes) φ.
        before, after: (coarse cells, lanes) a and b, which are 0 at most at a fixed end.

    Attributes:
        sides: The pair a, b.
        leak: (fine cells, lanes) m S/δ², which A gains on its diagonal.
    """

    def __init__(
        self,
        space: Space,
        stepping: Stepping,
        length: float,
        potential: Array,
        before: Array,
        after: Array,
    ) -> None:
        self._parts, self._stepping, self.sides = space.parts, stepping, (before, after)
        weight = space.fine.volumes[:, None] / length**2
        self.leak = weight * self.to_fine(growth_mean(before, after))
        self._pull = weight * potential
        self._eighth = self.to_coarse(self._pull * potential) / 8
        self._root = np.sqrt(before) * np.sqrt(after)
        # 4 ∂S − 1. Where it is infinite, an end is empty and has no mass for it to weigh.
        self._ratios = [_quotient(self._root, side) for side in self.sides]

    def add_slopes(self, out: Array) -> Array:
        """Add to the Hamilton-Jacobi equation, as `Stepping.to_nodes` does. Collective.

        Returns:
            What each interval gives to the node that opens it.
        """
        opening, closing = (-self._eighth * (1 + ratio) for ratio in self._ratios)
        self._stepping.add_sides(opening, closing, out)
        return opening

    def into_empty_cells(self, centring: Array) -> list[Array]:
        """What the pair of slopes gains at an end where it is empty, if mρs = `centring` inside.

        S has a corner there. Of its tangents, this one uses up half the slack of the next node, so
        it is still a subgradient. It falls without bound only where mass grows from nothing.
        """
        return [
            np.where(side > 0, 0.0, -2 * self._eighth**2 * other / centring)
            for side, other in zip(self.sides, self.sides[::-1], strict=True)
        ]

    @cached_property
    def coupling(self) -> list[Array]:
        """The pair of (fine cells, lanes) m φ ∂S/δ², which Bᵀ loses; 0 at the fixed ends."""
        pairs = zip(self._ratios, self._stepping.unknown, strict=True)
        return [self._pull * self.to_fine((1 + ratio) * (unknown / 4)) for ratio, unknown in pairs]

    @cached_property
    def curvature(self) -> tuple[Array, Array]:
        """(coarse cells, lanes) what the diagonals of K and of C gain. Collective."""
        unknown, half = self._stepping.unknown, self._eighth / 2
        mixed = -_quotient(half, self._root) * (unknown[0] * unknown[1])
        opening, closing = (
            _quotient(half * ratio * free, side * free) - mixed
            for ratio, side, free in zip(self._ratios, self.sides, unknown, strict=True)
        )
        on_nodes = np.zeros_like(mixed)
        self._stepping.add_sides(opening, closing, on_nodes)
        return mixed, on_nodes

    def to_fine(self, values: Array) -> Array:
        """Each coarse cell's row, for each of its parts."""
        return values if self._parts == 1 else values.repeat(self._parts, axis=0)

    def to_coarse(self, values: Array) -> Array:
        """The sum of the rows of each coarse cell's parts."""
        return sum(
            (values[k :: self._parts] for k in range(1, self._parts)), values[:: self._parts]
        )


def _quotient(a: Array, b: Array) -> Array:
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)
