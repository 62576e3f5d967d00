"""An estimate of how far the discrete distance is from the true one, from one solve.

Each indicator is a leading term of the scheme's error, measured on the path itself and relative to
its action. docs/method.md explains them, and `benchmarks/accuracy.py` tests their weights.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fvot.results.fields import EMPTY, SpaceTimeFields
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, guarded
from fvot.scheme.means import mean

WORTH_A_WARNING = 0.1  # Of the distance.
BY_A_PLAN = " fvot.plan gives the true distance, and is quicker."
# The weights are near those of the Taylor expansions, 1/2, 1/24 and 1/12, and raised so that errors
# are seldom underrated. The linear mean's own error mostly cancels. The edges' weight is fitted.
_HARMONIC_CONTRAST, _LINEAR_CONTRAST, _LUMPING, _EDGES, _TIME = 0.6, 0.15, 1 / 16, 0.08, 1 / 8
# Advice on the steps aims at this error, which falls at about this order while it is large.
_AIM, _ORDER = 0.02, 1.2


class ErrorParts(NamedTuple):
    """The estimate relative to the distance, by what is to blame.

    Attributes:
        space, time: The two parts, which add up to the whole.
        of_the_mean: How much of the first the linear mean would remove.
    """

    space: float
    time: float
    of_the_mean: float

    @property
    def total(self) -> float:
        return self.space + self.time

    def advice(self, steps: int) -> str:
        """A sentence on what would help most."""
        enough = 2 ** math.ceil(math.log2(steps * max(self.time / _AIM, 1) ** (1 / _ORDER)))
        more_steps, finer = f"more steps, about {enough}", "a finer mesh"
        if self.of_the_mean > self.space / 4:
            finer += ', or reconstruction="linear"'
        first, second = (more_steps, finer) if self.time > self.space else (finer, more_steps)
        rest = f" Next comes {second}." if min(self.space, self.time) > WORTH_A_WARNING / 2 else ""
        return f"What would help most is {first}.{rest}"


def estimate(fields: SpaceTimeFields, comm: MPI.Comm) -> ErrorParts:
    """Collective: the ranks share the intervals, and get the result that one would."""
    rows = np.zeros((fields.steps, 5))
    with guarded(comm):
        with collective(comm), np.errstate(all="ignore"):
            indicators = _Indicators(fields)
            for k in range(comm.rank, fields.steps, comm.size):
                rows[k] = indicators.on_interval(k)
            edges = indicators.edges(0) + indicators.edges(1)
        comm.Allreduce(MPI.IN_PLACE, rows)
    if not (action := rows[:, 0].mean()) > 0:
        return ErrorParts(0.0, 0.0, 0.0)
    _, contrast, lumping, acceleration, bending = (rows.mean(axis=0) / action).tolist()
    weight = _HARMONIC_CONTRAST if fields.harmonic else _LINEAR_CONTRAST
    return ErrorParts(
        space=weight * contrast + _LUMPING * lumping + _EDGES * float(edges / action),
        time=_TIME * (acceleration + abs(bending)),
        of_the_mean=(weight - _LINEAR_CONTRAST) * contrast,
    )


class _Indicators:
    """Sums over space, with the densities in units of their peak."""

    def __init__(self, fields: SpaceTimeFields) -> None:
        mesh, self._fields = fields.mesh, fields
        fine, parent = fields.fine
        self._ends, self._sides = fine.faces.T.copy(), parent[fine.faces.T.copy()]
        self._shares, self._transmissibilities = fine.shares, fine.transmissibilities
        self._fine_volumes, self._peak = fine.volumes, fields.densities.max()
        self._storage = mesh.volumes ** (1 + 2 / mesh.dimension) * fields.steps**2  # m h²/τ²
        if fields.speed is not None:
            self._storage /= fields.speed**2

    def on_interval(self, k: int) -> list[float]:
        """Twice the kinetic energy, the contrast, the lumping, the acceleration and the bending.

        The contrast is the density's relative jump across faces, squared and weighted by their
        energy. The lumping is the flux's variation within cells, squared.
        """
        before, after = self._density(k), self._density(k + 1)
        middle = (before + after) / 2
        a, b = (middle.take(side) for side in self._sides)
        energy = self._energies(a, b, self._fields.potentials[k])
        in_time = self._at_node(k, before, after) if k else [0.0, 0.0]
        if self._fields.steps == 1:  # With no inner node, the density's change must stand in.
            in_time[1] = np.sum(energy * (((after - before) / middle) ** 2).take(self._sides)) / 4
        moved, growing = after - before, 0.0
        if (fields := self._fields).growth is not None:
            source = fields.interval_source(k) / self._peak
            growing = (source * fields.mesh.volumes) @ fields.mesh.averaged(fields.potentials[k])
            moved -= source / fields.steps
        return [
            energy.sum() + growing,
            np.sum(energy * ((a - b) / (a + b)) ** 2),
            np.sum(self._storage * moved**2 / middle),
            *in_time,
        ]

    def edges(self, end: int) -> float:
        """What it would cost to move the sharp edges of an end's density by a cell."""
        mesh, density = self._fields.mesh, self._density(end * self._fields.steps)
        potential = self._fields.potential(end)
        if self._fields.growth is None:
            potential -= np.average(potential, weights=density * mesh.volumes)
        left, right = mesh.faces.T
        a, b, diamonds = density[left], density[right], mesh.areas * mesh.distances.sum(axis=1)
        price = abs(potential[np.where(a > b, left, right)])
        return np.sum(diamonds * (a - b) ** 2 / (a + b) * price)

    def _at_node(self, k: int, density: Array, after: Array) -> Array:
        """The terms of order τ² at the node that opens interval k. Inner nodes stand for all.

        The acceleration is the velocity's change in a step, squared. The bending is the product of
        the potential's first difference and the density's second.
        """
        steps, change = self._fields.steps, np.subtract(*self._fields.potentials[[k, k - 1]])
        a, b = (density.take(side) for side in self._sides)
        acceleration = self._energies(a, b, change).sum()
        second = after - 2 * density + self._density(k - 1)
        bending = np.sum((change * self._fine_volumes).reshape(len(second), -1).T * second)
        return np.array([acceleration, steps * bending]) * steps / (steps - 1)

    def _energies(self, a: Array, b: Array, potential: Array) -> Array:
        jump = potential.take(self._ends[1]) - potential.take(self._ends[0])
        return (
            self._transmissibilities * mean(a, b, self._shares, self._fields.harmonic)[0] * jump**2
        )

    def _density(self, node: int) -> Array:
        return self._fields.densities[node] / self._peak + EMPTY
