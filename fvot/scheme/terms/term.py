"""What a term of the problem supplies, and what it is given.

The optimum is a saddle of the Lagrangian L(φ, ρ), which is Σ φ m (b − a)/τ over the intervals, plus
the terms. Here a and b are the densities at the nodes that open and close an interval. A term must
be convex in the densities. It is either a cost of each node, or else on each interval it is
concave and quadratic in φ, and 0 where φ is.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.lanes import zeros
from fvot.scheme.stepping import Intervals, Stepping


class Fields:
    """A point on this rank's intervals, in lanes. Those left over hold a flat density at rest.

    Attributes:
        potential: (fine cells, lanes) φ.
        closing: (coarse cells, lanes) b.
        intervals: The same, as kernels take them.
    """

    def __init__(self, stepping: Stepping, at: Intervals, closing: Array, fixed: Array) -> None:
        self._stepping, self._fixed = stepping, fixed
        self.intervals, self.potential, self.closing = at, at.potential, closing

    @cached_property
    def sides(self) -> tuple[Array, Array]:
        """a and b, which are 0 at most at a fixed node. Collective."""
        return self._stepping.before(self.closing, self._fixed), self.closing


class Sums:
    """What the terms add to on the intervals: derivatives of L, which are integrals over cells.

    Attributes:
        continuity: (fine cells, lanes) by φ.
        kinetic: (coarse cells, lanes) what those by a and by b both lose.
        sides: Any number of pairs of the same shape, which they gain.
        action: (lanes,) the cost of the fluxes and sources that φ stands for.
        intercept: (lanes,) the value of its tangent where a and b are 0, for the lower bound.
    """

    def __init__(self, at: Fields, gain: Array) -> None:
        self.continuity, self.kinetic = gain, zeros(*at.closing.shape)
        self.action, self.intercept = np.zeros((2, gain.shape[1]))
        self.sides: list[tuple[Array, Array]] = []


class Local(NamedTuple):
    """Second derivatives of L that couple no two cells, in lanes. At fixed nodes they are ignored.

    Attributes:
        leak: (fine cells) minus that by φ twice. It is positive, since mass is not kept.
        couplings: A pair for the fine cells: by φ and a, and by φ and b.
        curvatures: Three for the coarse cells: by a twice, by a and b, and by b twice.
        rate: About the leak for each unit of mass, for the preconditioner: a number, or one a cell.
    """

    leak: Array
    couplings: Array
    curvatures: Array
    rate: Array | float

    def plus(self, other: Local) -> Local:
        """Those of two terms together."""
        return Local._make(map(np.add, self, other))


class Term:
    """A base class, whose methods add nothing. They are collective, and in the solver's units."""

    keeps_mass = True

    def costs(self, density: Array) -> Array | None:
        """From (unknown nodes, coarse cells), the three arrays f, f' and f'' of a cost over τ."""
        return None

    def firmness(self) -> Array | None:
        """If its `costs` pull towards data: their f'', which is the same at every density.

        It may be so large that the nodes are all but fixed, and the solver then treats them so.
        """
        return None

    def evaluate(self, at: Fields, sums: Sums) -> None:
        """Add its part on the intervals."""

    def linearise(self, at: Fields) -> Local | None:
        """The second derivatives of that."""
        return None

    def most_mass(self) -> Array:
        """Unless it `keeps_mass`: (unknown nodes, pieces) a bound on the optimum's."""
        raise NotImplementedError

    def least_cost(self) -> float:
        """About what it must cost in each piece, for its mass. The barrier starts above that."""
        return 0.0

    def corner_slopes(self, at: Fields, centring: Array) -> list[tuple[Array, Array]]:
        """More `Sums.sides` for a subgradient where a fixed node is empty, if mρs = `centring`."""
        return []
