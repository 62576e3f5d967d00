"""Running marches one after another, each as far as it is needed; and remembering them."""

from __future__ import annotations

import math
import threading
from typing import NamedTuple

import numpy as np

from fvot.linalg.triples import triple
from fvot.mesh.lengths import sheets, sight
from fvot.mesh.lengths.front import PASSED, QUEUED, SEEN, Front, nearest, reset
from fvot.mesh.lengths.web import PLAIN, Web
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import WAYS
from fvot.runtime.lanes import Indices, Reals, indices, lane_count

MARCH, TOUCHED, VISITS, ROUGHNESS = range(4)  # The `figures` of a `State`.
_UNTOUCHED, _AWAITED, _TOUCHED = 0, 1, 2
_FURTHER = 2.0  # A march that is to be remembered goes up to this much further than it must.


class Located(NamedTuple):
    """Points of a web: the element of each, and (n, 3) its place in that element's frame."""

    elements: Indices
    places: Reals

    def take(self, which: Array) -> Located:
        """Some of them."""
        return Located(self.elements[which], self.places[which])


class Marches(NamedTuple):
    """What some marches are to do.

    Attributes:
        starts: Where each begins.
        first, members: The points near it that it must reach, from `first[k]` to `first[k + 1]`.
        beyond: How much further than the furthest of those it must go.
        recurring: Whether later plans may ask for the same, so that they are worth remembering.
    """

    starts: Located
    first: Indices
    members: Located
    beyond: Reals
    recurring: bool = True

    @classmethod
    def from_points(cls, starts: Located, beyond: Array) -> Marches:
        """Each with its start as its only member."""
        return cls(starts, indices(np.arange(len(beyond) + 1)), starts, beyond, False)

    def part(self, start: int, stop: int) -> Marches:
        """Those with numbers in a range."""
        if stop - start == len(self.beyond):
            return self
        first, which = self.first[start : stop + 1], np.arange(start, stop)
        members = self.members.take(np.arange(first[0], first[-1]))
        return Marches(
            self.starts.take(which), first - first[0], members, self.beyond[which], self.recurring
        )


class State(NamedTuple):
    """What the last march has left, beside its front.

    Attributes:
        figures: Its number, how many elements it has touched, its visits, and its roughness.
        touched: Those elements.
        marks, beyond: Its work space, and how far it was to go beyond its members.
    """

    figures: Indices
    touched: Indices
    marks: Indices
    beyond: Reals


class Memory:
    """The latest marches that fit in so many bytes, for the plans of a table."""

    def __init__(self, room: float) -> None:
        self._room, self._lock = room, threading.Lock()
        self.marches: dict[tuple[object, ...], list[tuple[Array, Array]]] = {}

    def keep(self, key: tuple[object, ...], march: list[tuple[Array, Array]]) -> None:
        """A march is the rows that it wrote in each of a `Marcher`'s arrays, and their values."""
        with self._lock:
            if self.marches.setdefault(key, march) is march:
                self._room -= _size(march)
            while self._room < 0:
                self._room += _size(self.marches.pop(next(iter(self.marches))))


class Marcher:
    """Runs any of some marches, and leaves its `front` and `state` for kernels to read."""

    def __init__(self, web: Web, marches: Marches, memory: Memory | None = None) -> None:
        self._web, self._marches, self._memory = web, marches, memory
        self.front = front = Front.at_rest(web)
        touched, marks = np.zeros((2, len(web.corners)), np.int32)
        self.state = State(np.zeros(4, np.int32), touched, marks, np.zeros(1))
        self._march = _march.bind(web, front, marches, self.state)
        self._by_node = front.length, front.parent, front.back, front.views, front.place
        self._arrays = (
            *self._by_node,
            front.slopes.reshape(len(web.corners) if web.curved else 1, -1),
            front.seen,
            front.counts,
            *self.state[:2],
        )

    def run(self, k: int) -> None:
        """March k."""
        (starts, first, members, beyond, recurring), state, memory = (
            self._marches,
            self.state,
            self._memory,
        )
        state.figures[MARCH], state.beyond[0] = k, beyond[k]
        if memory is None or not recurring:
            return self._march()
        if 0 < beyond[k] < math.inf:
            state.beyond[0] = _FURTHER ** math.ceil(math.log(beyond[k], _FURTHER))
        awaited = members.elements[first[k] : first[k + 1]].tobytes()
        key = len(state.marks), starts.elements[k], *starts.places[k], state.beyond[0], awaited
        if (known := memory.marches.get(key)) is None:
            self._march()
            return memory.keep(key, self._written())
        _forget(self.front)
        for array, (rows, values) in zip(self._arrays, known, strict=True):
            array[rows] = values
        state.figures[MARCH] = k

    def _written(self) -> list[tuple[Array, Array]]:
        seen, touched = np.arange(self.front.counts[SEEN]), np.arange(self.state.figures[TOUCHED])
        sloped = self.state.touched[touched] if self._web.curved else touched[:0]
        rows = [self.front.seen[seen]] * len(self._by_node)
        rows += [sloped, seen, np.arange(2), np.arange(4), touched]
        return [(own, array[own]) for array, own in zip(self._arrays, rows, strict=True)]


def _size(march: list[tuple[Array, Array]]) -> int:
    return sum(rows.nbytes + values.nbytes for rows, values in march)


@WAYS.kernel
def _forget(front: Front) -> None:
    reset(front)


@WAYS.kernel
def _march(web: Web, front: Front, marches: Marches, state: State) -> None:
    reset(front)
    k = state.figures[MARCH]
    home, members = marches.starts.elements[k], range(marches.first[k], marches.first[k + 1])
    start, awaited = triple(marches.starts.places, k), 0
    for member in members:
        awaited += state.marks[marches.members.elements[member]] == _UNTOUCHED
        state.marks[marches.members.elements[member]] = _AWAITED
    if web.curved:
        sheets.start(web, front, home, start)
    else:
        sight.start(web, front, home, start)

    reach, furthest, count, visits, roughness = np.inf, 0.0, 0, 0, PLAIN
    while front.counts[QUEUED]:
        node, visits = nearest(front), visits + 1
        if front.length[node] - web.sizes[node] > reach:
            front.place[node] = PASSED
            continue
        roughness = max(roughness, web.roughness[node])
        if web.curved:
            sheets.spread(web, front, node)
        else:
            sight.spread(web, front, node)
        for i in range(web.first[node], web.first[node + 1]):
            element = web.around[i] // lane_count(web.corners)
            if state.marks[element] != _TOUCHED:
                if state.marks[element] == _AWAITED:  # Nodes that waited come out of order.
                    furthest = max(furthest, front.length[node] + web.sizes[node])
                    awaited -= 1
                    reach = furthest + state.beyond[0] if awaited == 0 else reach
                state.marks[element], state.touched[count] = _TOUCHED, element
                count += 1
    for member in members:
        state.marks[marches.members.elements[member]] = _UNTOUCHED
    for i in range(count):
        state.marks[state.touched[i]] = _UNTOUCHED
    state.figures[TOUCHED], state.figures[VISITS] = count, visits
    state.figures[ROUGHNESS] = roughness
