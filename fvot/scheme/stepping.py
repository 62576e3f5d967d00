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
        self.unknown = time.live.copy(), time.live * (np.arange(time.lanes) < len(time.nodes))
        self.unknown[0][:, time.first_lanes] = 0

    def to_intervals(self, density: Array, starts: Array, middle: Array, gain: Array) -> None:
        """Write each interval's mean density, and the mass that its fine cells gain in unit time.

        Args:
            density: (coarse cells, lanes) at the node that closes each interval.
            starts: (paths, coarse cells) the density at time 0.
            middle: (coarse cells, lanes) for the means.
            gain: (fine cells, lanes) for the gains.
        """
        time = self._time
        opening = np.ascontiguousarray(time.from_previous(density, starts[0]))
        _to_intervals(self.storage, self._parts, opening, density, middle, gain)
        for lane in time.first_lanes[time.own_paths[time.first_lanes] > 0]:
            before, after = starts[time.own_paths[lane]], density[:, lane]
            middle[:, lane] = (before + after) / 2
            gain[:, lane] = self.storage * (after - before).repeat(self._parts)

    def to_nodes(self, potential: Array, kinetic: Array, out: Array) -> None:
        """Add to each node Eᵀφ − kinetic of the interval before it, less Eᵀφ + kinetic of the next.

        Args:
            potential: (fine cells, lanes) φ.
            kinetic: (coarse cells, lanes).
            out: (coarse cells, lanes). A path's last node has no next interval.
        """
        opening = np.empty(len(out))
        _to_nodes(self.storage, self._parts, self.unknown[0], potential, kinetic, out, opening)
        self._pass_back(opening, out)
        self._time.tie(out.T)

    def to_starts(self, potential: Array, kinetic: Array) -> Array:
        """(coarse cells, `first_lanes`) what `to_nodes` would add at time 0."""
        lanes = self._time.first_lanes
        stored = (self.storage[:, None] * potential[:, lanes]).reshape(
            len(kinetic), self._parts, len(lanes)
        )
        return -(stored.sum(axis=1) + kinetic[:, lanes])

    def before(self, density: Array, start: Array) -> Array:
        """From the density that closes each interval of one path, that which opens it."""
        return np.column_stack([self._time.from_previous(density, start), density])[:, :-1]

    def add_sides(self, opening: Array, closing: Array, out: Array) -> None:
        """As `to_nodes`, for any terms that each interval of one path gives to its two nodes."""
        out += closing
        out[:, :-1] += opening[:, 1:] * self.unknown[0][:, 1:]
        self._pass_back(opening[:, :1].sum(axis=1), out)

    def _pass_back(self, first: Array, out: Array) -> None:
        for received in self._time.from_next(first):
            out[:, len(self._time.intervals) - 1] += received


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
