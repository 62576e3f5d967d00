"""Marches from many starts, each as far as it is needed, and what they show of given points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvot.linalg.triples import Vector, minus, norm, times, triple
from fvot.mesh.lengths import sheets, sight
from fvot.mesh.lengths.front import PASSED, QUEUED, Front, nearest, reset
from fvot.mesh.lengths.web import PLAIN, Web
from fvot.runtime.arrays import Array, norms
from fvot.runtime.backend import MPI
from fvot.runtime.kernels import WAYS
from fvot.runtime.lanes import Indices, Reals, indices, lane_count

TOO_MANY = "The lengths of the ways do not fit."
_BATCH = 200_000  # Nodes and points in one call of the kernel, so that Ctrl-C need not wait long.
_UNTOUCHED, _AWAITED, _TOUCHED = 0, 1, 2


class Located(NamedTuple):
    """Points of a web: the element of each, and (n, 3) its place in that element's frame."""

    elements: Indices
    places: Reals

    def take(self, which: Array) -> Located:
        """Some of them."""
        return Located(self.elements[which], self.places[which])


class Survey(NamedTuple):
    """How points look from the starts of some marches.

    A point's *view* has four numbers: the vector from the start to the first bend of the way, or to
    the point itself if there is none, and the length beyond that. From a place x near the start,
    the way is then about |vector − x| + beyond long.

    Attributes:
        first: The records of march k are those from `first[k]` to `first[k + 1]`.
        targets, views: For each record, the target's number and its view.
        member_views: The view of each member from its own start.
        reach: For each march, the length up to which it has recorded every target.
        roughness: The most that it met. If that is PLAIN, its views hold from any place.
        visits: How many times it took a node off its queue.
    """

    first: Indices
    targets: Indices
    views: Reals
    member_views: Reals
    reach: Reals
    roughness: Indices
    visits: Indices

    def lengths(self, count: int) -> sparse.csr_array:
        """(marches, count) the length of the way to each target that is recorded."""
        lengths = norms(self.views[:, :3]) + self.views[:, 3]
        return sparse.csr_array((lengths, self.targets, self.first), (len(self.reach), count))

    @classmethod
    def joined(cls, parts: list[Survey]) -> Survey:
        """One after another."""
        counts = np.concatenate([np.diff(part.first) for part in parts])
        rest = (np.concatenate(arrays) for arrays in list(zip(*parts, strict=True))[1:])
        return cls(indices(np.r_[0, counts.cumsum()]), *rest)


class Marches(NamedTuple):
    """What some marches are to do.

    Attributes:
        starts: Where each begins.
        first, members: The points near it that it must reach, from `first[k]` to `first[k + 1]`.
        beyond: How much further than the furthest of those it must go.
    """

    starts: Located
    first: Indices
    members: Located
    beyond: Reals

    @classmethod
    def from_points(cls, starts: Located, beyond: Array) -> Marches:
        """Each with its start as its only member."""
        return cls(starts, indices(np.arange(len(beyond) + 1)), starts, beyond)

    def part(self, start: int, stop: int) -> Marches:
        """Those with numbers in a range."""
        if stop - start == len(self.beyond):
            return self
        first, which = self.first[start : stop + 1], np.arange(start, stop)
        members = self.members.take(np.arange(first[0], first[-1]))
        return Marches(self.starts.take(which), first - first[0], members, self.beyond[which])


class Targets(NamedTuple):
    """Points by element: element e has the `numbers` from `first[e]` to `first[e + 1]`."""

    first: Indices
    numbers: Indices
    places: Reals

    @classmethod
    def of(cls, points: Located, web: Web) -> Targets:
        """Sort them."""
        order = np.argsort(points.elements, kind="stable")
        counts = np.bincount(points.elements, minlength=len(web.corners))
        return cls(indices(np.r_[0, counts.cumsum()]), indices(order), points.places[order])


def share_of_survey(
    comm: MPI.Comm, web: Web, marches: Marches, targets: Targets, most: float
) -> Survey | None:
    """This rank's part of the marches, or None if it has too many records. It needs no others."""
    count = len(marches.beyond)
    try:
        return survey(
            web,
            marches.part(*(count * (comm.rank + k) // comm.size for k in (0, 1))),
            targets,
            most,
        )
    except MemoryError:
        return None


def survey(web: Web, marches: Marches, targets: Targets, most: float) -> Survey:
    """Run the marches.

    Raises:
        MemoryError: As soon as there are more than `most` records.
    """
    count, room = len(marches.beyond), _BATCH + len(targets.numbers)
    found = Survey(
        first=np.zeros(count + 1, np.int32),
        targets=np.empty(room, np.int32),
        views=np.empty((room, 4)),
        member_views=np.empty((marches.first[-1], 4)),
        reach=np.empty(count),
        roughness=np.empty(count, np.int32),
        visits=np.empty(count, np.int32),
    )
    front, (marks, touched) = Front.at_rest(web), np.zeros((2, len(web.corners)), np.int32)
    done, numbers, views = np.zeros(1, np.int32), [found.targets[:0]], [found.views[:0]]
    while (before := done[0]) < count:
        _march(web, front, marches, targets, found, marks, touched, done)
        used = found.first[done[0]] - found.first[before]
        numbers.append(found.targets[:used].copy())
        views.append(found.views[:used].copy())
        if found.first[done[0]] > min(most, 2**31 - 2 * room):
            raise MemoryError(TOO_MANY)
    return found._replace(targets=np.concatenate(numbers), views=np.concatenate(views))


@WAYS.kernel
def _march(
    web: Web,
    front: Front,
    marches: Marches,
    targets: Targets,
    found: Survey,
    marks: Indices,
    touched: Indices,
    done: Indices,
) -> None:
    """Go on with the marches for a batch. The batch's records start again from row 0."""
    used, work = 0, 0
    while done[0] < lane_count(marches.beyond) and work < _BATCH:
        k = done[0]
        home, members = marches.starts.elements[k], range(marches.first[k], marches.first[k + 1])
        start, awaited = triple(marches.starts.places, k), 0
        for member in members:
            awaited += marks[marches.members.elements[member]] == _UNTOUCHED
            marks[marches.members.elements[member]] = _AWAITED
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
                if marks[element] != _TOUCHED:
                    if marks[element] == _AWAITED:  # Nodes that waited come out of order.
                        furthest = max(furthest, front.length[node] + web.sizes[node])
                        awaited -= 1
                        reach = furthest + marches.beyond[k] if awaited == 0 else reach
                    marks[element], touched[count] = _TOUCHED, element
                    count += 1

        before, radius = used, 0.0
        for member in members:
            element, point = (
                marches.members.elements[member],
                triple(marches.members.places, member),
            )
            length = _record(web, front, home, start, element, point, found.member_views, member)
            radius, marks[element] = max(radius, length), _UNTOUCHED
        reach = radius + marches.beyond[k]
        for i in range(count):
            element = touched[i]
            marks[element] = _UNTOUCHED
            for j in range(targets.first[element], targets.first[element + 1]):
                point, found.targets[used] = triple(targets.places, j), targets.numbers[j]
                length = _record(web, front, home, start, element, point, found.views, used)
                used += length <= reach and length < np.inf
        found.first[k + 1] = found.first[k] + used - before
        found.reach[k], found.roughness[k], found.visits[k] = reach, roughness, visits
        work += visits + used - before
        reset(front)
        done[0] += 1


@WAYS.inline
def _record(
    web: Web,
    front: Front,
    home: int,
    start: Vector,
    element: int,
    point: Vector,
    views: Reals,
    row: int,
) -> float:
    """Write a point's view to a row, and return its length."""
    if element == home:
        bend, beyond = times(web.slowness[home], minus(point, start)), 0.0
    elif web.curved:
        bend, beyond = sheets.view_of(web, front, element, point)
    else:
        bend, beyond = sight.view_of(web, front, element, point)
    views[row, 0], views[row, 1], views[row, 2], views[row, 3] = bend[0], bend[1], bend[2], beyond
    return norm(bend) + beyond
