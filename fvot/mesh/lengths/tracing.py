"""The shortest ways themselves, as broken lines: each is followed back from its end."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fvot.linalg.triples import Vector, minus, norm, plus, times, triple
from fvot.mesh.lengths import sheets, sight
from fvot.mesh.lengths.front import SETTLED, Front
from fvot.mesh.lengths.marching import MARCH, VISITS, Marcher, Marches, State
from fvot.mesh.lengths.web import Web
from fvot.runtime.kernels import WAYS
from fvot.runtime.lanes import Indices, Reals, lane_count

_ROOM = 10_000  # For the knots of one march, at first.
_AT_CORNER = 1e-6  # A way that crosses an edge this near its end goes through the corner.


class Trails(NamedTuple):
    """For each member of some marches, the knots of its way, from itself back to the start.

    Attributes:
        first: Member k has the knots from `first[k]` to `first[k + 1]`.
        places: (knots, 3) in a flat web, the vector from the member. In a curved one, the place in
            the frame of the knot's element, which also holds the leg from the knot before.
        elements: Those elements.
        lengths: Of the way from the start to each knot.
        bends: Whether the way turns round a wall there.
        visits: For each march, as in a `Survey`.
    """

    first: Indices
    places: Reals
    elements: Indices
    lengths: Reals
    bends: Indices
    visits: Indices


def trace(web: Web, marches: Marches) -> Trails:
    """Run the marches, and follow the way to each of their members."""
    marcher, room, parts = Marcher(web, marches), 0, []
    first, visits = (np.zeros(n, np.int32) for n in (marches.first[-1] + 1, len(marches.beyond)))
    for k, (low, high) in enumerate(pairwise(marches.first)):
        marcher.run(k)
        while True:
            if not room or first[high] - first[low] >= room:
                room = max(4 * room, _ROOM)
                elements, bends = np.zeros((2, room), np.int32)
                found = Trails(first, np.empty((room, 3)), elements, np.empty(room), bends, visits)
                follow = _follow.bind(web, marcher.front, marcher.state, marches, found)
            follow()
            if (used := first[high] - first[low]) < room:
                break
        parts.append([array[:used].copy() for array in found[1:5]])
    places, elements, lengths, bends = map(np.concatenate, zip(*parts, strict=True))
    return Trails(first, places, elements, lengths, bends, visits)


@WAYS.kernel
def _follow(web: Web, front: Front, state: State, marches: Marches, found: Trails) -> None:
    """The ways of the last march, as far as there is room. Their knots start from row 0."""
    k, used = state.figures[MARCH], 0
    home, start = marches.starts.elements[k], triple(marches.starts.places, k)
    for member in range(marches.first[k], marches.first[k + 1]):
        element, end = marches.members.elements[member], triple(marches.members.places, member)
        if web.curved:
            used = _down_the_slope(web, front, home, start, element, end, found, used)
        else:
            used = _along_the_string(web, front, home, start, element, end, found, used)
        found.first[member + 1] = found.first[marches.first[k]] + used
    found.visits[k] = state.figures[VISITS]


@WAYS.inline
def _along_the_string(
    web: Web,
    front: Front,
    home: int,
    start: Vector,
    element: int,
    end: Vector,
    found: Trails,
    used: int,
) -> int:
    node, place = sight.len_nodes(web), minus(start, end)
    length = web.slowness[home] * norm(place)
    if element != home:
        node, place, length = sight.last_leg(web, front, element, end)
    used = _knot(found, used, (0.0, 0.0, 0.0), element, length, 0)
    while 0 <= node < sight.len_nodes(web) and used < lane_count(found.lengths):
        used = _knot(found, used, place, element, front.length[node], web.bends[node])
        node, place = front.parent[node], plus(place, triple(front.back, node))
    return _knot(found, used, place, home, 0.0, 0)


@WAYS.inline
def _down_the_slope(
    web: Web,
    front: Front,
    home: int,
    start: Vector,
    element: int,
    place: Vector,
    found: Trails,
    used: int,
) -> int:
    """From triangle to triangle, always to the place on its rim that gives the shortest way."""
    first, length, entry = used, math.inf, -1  # `entry` is the corner that faces the way in.
    used = _knot(found, used, place, element, 0.0, 0)
    while element != home and used < lane_count(found.lengths):
        a, share, rest = _way_out(web, front, element, entry, place, length)
        if a < 0:
            return _knot(found, used, place, element, 0.0, 0)
        b, row = (a + 1) % 3, 3 * element
        leg = minus(_between(web, row + a, row + b, share), place)
        if used == first + 1:
            found.lengths[first] = rest + web.slowness[element] * norm(leg)
        node, length = web.corners[element, a], rest
        used = _knot(found, used, plus(place, leg), element, rest, web.bends[node] * (share == 0))
        if share == 0:
            element, entry = front.home[node] // 3, -1
            place = triple(web.places, front.home[node])
        else:
            other, element = web.corners[element, b], web.across[element, 3 - a - b]
            a, b = _corner_of(web, element, node), _corner_of(web, element, other)
            place, entry = _between(web, 3 * element + a, 3 * element + b, share), 3 - a - b
    if used == first + 1:
        found.lengths[first] = web.slowness[home] * norm(minus(start, place))
    return _knot(found, used, start, home, 0.0, 0)


@WAYS.inline
def _way_out(
    web: Web, front: Front, element: int, entry: int, place: Vector, length: float
) -> tuple[int, float, float]:
    """A corner, the share of the edge from it to the next, and the `length` that is left there.

    That length falls with every leg, so the way ends. If it cannot, the corner is −1.
    """
    best, found, row = math.inf, (-1, 0.0, 0.0), 3 * element
    for a in range(3):
        node, b = web.corners[element, a], (a + 1) % 3
        if front.place[node] != SETTLED:
            continue
        for inner in range(1 if 3 - a - b == entry or web.across[element, 3 - a - b] < 0 else 2):
            total, share = math.inf, 0.0
            if inner:
                total, share = sheets.over_edge(web, front, element, a, b, place[0], place[1])
            leg = web.slowness[element] * norm(minus(_between(web, row + a, row + b, share), place))
            rest = total - leg if inner else front.length[node]
            usable = not inner or _AT_CORNER < share < 1 - _AT_CORNER
            if usable and rest < length and rest + leg < best:
                best, found = rest + leg, (a, share, rest)
    return found


@WAYS.inline
def _between(web: Web, first: int, last: int, share: float) -> Vector:
    start = triple(web.places, first)
    return plus(start, times(share, minus(triple(web.places, last), start)))


@WAYS.inline
def _corner_of(web: Web, element: int, node: int) -> int:
    return 0 if web.corners[element, 0] == node else 2 - (web.corners[element, 1] == node)


@WAYS.inline
def _knot(found: Trails, row: int, place: Vector, element: int, length: float, bend: int) -> int:
    """Write one if there is room, and return the next row."""
    if row >= lane_count(found.lengths):
        return row
    found.places[row, 0], found.places[row, 1], found.places[row, 2] = place
    found.elements[row], found.lengths[row], found.bends[row] = element, length, bend
    return row + 1
