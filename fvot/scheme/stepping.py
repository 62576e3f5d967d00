"""Differences and means in time: from nodes to the intervals between them, and back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.kernels import shared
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
from fvot.scheme.space import Space
from fvot.scheme.timeline import Timeline


class Intervals(NamedTuple):
    """φ on fine cells, and ρ̄ on coarse ones, in lanes; and `Timeline.half`.

    ρ̄ is the sum of the two nodes' densities times that, so it carries the interval's length too.
    """

    potential: Doubles
    middle: Doubles
    half: Doubles


class Stepping:
    """On fields in lanes. All calls are collective.

    Attributes:
        storage: (fine cells,) m/τ, the entries of the matrix E of `linearisation`.
    """

    def __init__(self, space: Space, time: Timeline) -> None:
        self._space, self._time = space, time
        self.storage = space.fine.volumes * time.rate

    def to_intervals(self, density: Array, fixed: Array | None, both: Array, gain: Array) -> None:
        """Write the sum of each interval's two densities, and what its fine cells gain in time τ.

        Args:
            density: (coarse cells, lanes) at the node that closes each interval.
            fixed: (fixed nodes, coarse cells) their densities, or None for 0.
            both, gain: (coarse cells, lanes) and (fine cells, lanes), for the results.
        """
        opening, others = self._openings(density, fixed)
        _to_intervals(self.storage, self._space.parts, opening, density, both, gain)
        for lane, before in others.items():
            both[:, lane] = before + density[:, lane]
            gain[:, lane] = self.storage * (density[:, lane] - before).repeat(self._space.parts)

    def to_nodes(self, potential: Array, kinetic: Array, out: Array) -> None:
        """Add to each node Eᵀφ − kinetic of the interval before it, less Eᵀφ + kinetic of the next.

        Args:
            potential: (fine cells, lanes) φ.
            kinetic: (coarse cells, lanes).
            out: (coarse cells, lanes). Only an unknown node gets the part of the next interval.
        """
        opening, live = np.empty(len(out)), self._time.unknown[0]
        _to_nodes(self.storage, self._space.parts, live, potential, kinetic, out, opening)
        self._pass_back(opening, out)
        self._time.tie(out.T)

    def to_starts(self, potential: Array, kinetic: Array) -> Array:
        """(coarse cells, `Timeline.first`) what `to_nodes` would add to the fixed nodes there."""
        lanes = self._time.first[0]
        stored = self._space.to_coarse(self.storage[:, None] * potential[:, lanes])
        return -stored - kinetic[:, lanes]

    def before(self, density: Array, fixed: Array) -> Array:
        """From the density that closes each interval, that which opens it."""
        opening, others = self._openings(density, fixed)
        found = np.column_stack([opening, density])[:, :-1]
        for lane, before in others.items():
            found[:, lane] = before
        return found

    def add_sides(self, opening: Array, closing: Array, out: Array) -> None:
        """Add what each interval gives to its two nodes. A later `to_nodes` ties a shared one."""
        out += closing
        out[:, :-1] += (opening := np.where(self._time.unknown[0], opening, 0))[:, 1:]
        self._pass_back(opening[:, :1].sum(axis=1), out)

    def _openings(self, density: Array, fixed: Array | None) -> tuple[Array, dict[int, Array]]:
        """What opens the first lane, and by lane, the other fixed nodes that open one."""
        none = np.zeros(len(density))
        found = dict(enumerate(self._time.from_previous(density) or [none]))
        for lane, node in zip(*self._time.first, strict=True):
            found[int(lane)] = none if fixed is None else fixed[node]
        return np.ascontiguousarray(found.pop(0)), found

    def _pass_back(self, first: Array, out: Array) -> None:
        for received in self._time.from_next(first):
            out[:, len(self._time.intervals) - 1] += received


@shared("density")
def _to_intervals(
    storage: Reals, parts: int, opening: Reals, density: Doubles, both: Doubles, gain: Doubles
) -> None:
    for cell in rows(density):
        after = opening[cell]
        for k in chunks(density):
            before, after = earlier(after, density[cell, k]), density[cell, k]
            both[cell, k] = before + after
            for part in range(parts * cell, parts * (cell + 1)):
                gain[part, k] = storage[part] * (after - before)


@shared("out")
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
