"""The scheme's terms in time: from nodes to the intervals between them, and back."""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.kernels import kernel
from fvot.runtime.lanes import (
    Doubles,
    Reals,
    chunks,
    earlier,
    first_lane,
    lane_count,
    later,
    rows,
    width_of,
)
from fvot.runtime.slices import TimeSlices
from fvot.scheme.space import Space


class Stepping:
    """Differences and means in time, on fields in lanes. All calls are collective.

    Attributes:
        storage: (fine cells,) m/τ, the entries of the matrix E of `jacobian`.
        unknown: Two rows of lanes, with 1 where an unknown node opens, or closes, an interval.
    """

    def __init__(self, space: Space, time: TimeSlices) -> None:
        self._parts, self._time = space.parts, time
        self.storage = space.fine.volumes * time.steps
        intervals = time.intervals.start + np.arange(time.lanes)
        self.unknown = time.live * (intervals > 0), time.live * (intervals < time.node_count)

    def to_intervals(self, density: Array, start: Array, middle: Array, gain: Array) -> None:
        """Write each interval's mean density, and the mass that its fine cells gain in unit time.

        Args:
            density: (coarse cells, lanes) at the node that closes each interval.
            start: (coarse cells,) the density at time 0.
            middle: (coarse cells, lanes) for the means.
            gain: (fine cells, lanes) for the gains.
        """
        opening = np.ascontiguousarray(self._time.from_previous(density, start))
        _to_intervals(self.storage, self._parts, opening, density, middle, gain)

    def to_nodes(self, potential: Array, kinetic: Array, out: Array) -> Array:
        """Add to each node Eᵀφ − kinetic of the interval before it, less Eᵀφ + kinetic of the next.

        Args:
            potential: (fine cells, lanes) φ.
            kinetic: (coarse cells, lanes).
            out: (coarse cells, lanes). The lane of the last node has no next interval.

        Returns:
            What the first owned interval gives to the node that opens it.
        """
        opening = np.empty(len(out))
        _to_nodes(self.storage, self._parts, self._time.live, potential, kinetic, out, opening)
        return self._passed_back(opening, out)

    def before(self, density: Array, start: Array) -> Array:
        """From the density that closes each interval, the one that opens it."""
        return np.column_stack([self._time.from_previous(density, start), density])[:, :-1]

    def add_sides(self, opening: Array, closing: Array, out: Array) -> Array:
        """As `to_nodes`, for any terms that each interval gives to its two nodes."""
        out += closing
        out[:, :-1] += opening[:, 1:] * self._time.live[:, 1:]
        return self._passed_back(opening[:, :1].sum(axis=1), out)

    def _passed_back(self, first: Array, out: Array) -> Array:
        for received in self._time.from_next(first):
            out[:, len(self._time.intervals) - 1] += received
        return first


@kernel
def _to_intervals(
    storage: Reals, parts: int, opening: Reals, density: Doubles, middle: Doubles, gain: Doubles
) -> None:
    for cell in rows(density):
        after = opening[cell]
        for k in chunks(density):
            before, after = earlier(after, density[cell, k]), density[cell, k]
            middle[cell, k] = (before + after) * 0.5
            for part in range(parts * cell, parts * (cell + 1)):
                gain[part, k] = storage[part] * (after - before)


@kernel
def _to_nodes(
    storage: Reals,
    parts: int,
    live: Doubles,
    potential: Doubles,
    kinetic: Doubles,
    out: Doubles,
    first: Reals,
) -> None:
    for cell in rows(out):
        following = 0.0
        for k in range(lane_count(out) - width_of(out), -1, -width_of(out)):
            stored = 0.0
            for part in range(parts * cell, parts * (cell + 1)):
                stored += storage[part] * potential[part, k]
            opening = -(stored + kinetic[cell, k]) * live[0, k]
            out[cell, k] += stored - kinetic[cell, k] + later(opening, following)
            following = opening
        first[cell] = first_lane(following)
