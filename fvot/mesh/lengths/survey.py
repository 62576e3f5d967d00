"""What marches from many starts show of given points."""

from __future__ import annotations

from threading import Event
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvot.linalg.triples import Vector, minus, norm, times, triple
from fvot.mesh.lengths import sheets, sight
from fvot.mesh.lengths.front import Front
from fvot.mesh.lengths.marching import (
    MARCH,
    ROUGHNESS,
    TOUCHED,
    VISITS,
    Located,
    Marcher,
    Marches,
    Memory,
    State,
)
from fvot.mesh.lengths.web import Web
from fvot.runtime.arrays import norms
from fvot.runtime.backend import MPI
from fvot.runtime.kernels import WAYS
from fvot.runtime.lanes import Indices, Reals, indices
from fvot.runtime.sharing import threads

TOO_MANY = "The lengths of the ways do not fit."
_BATCH = 20_000  # Records that are gathered before they are copied out.
_WORTH_THREADS = 50_000  # Marches times elements: some milliseconds of work.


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
    comm: MPI.Comm,
    web: Web,
    marches: Marches,
    targets: Targets,
    most: float,
    memory: Memory | None = None,
) -> Survey | None:
    """This rank's part of the marches, or None if it has too many records. It needs no others."""
    bounds = (len(marches.beyond) * (comm.rank + k) // comm.size for k in (0, 1))
    try:
        return survey(web, marches.part(*bounds), targets, most, memory)
    except MemoryError:
        return None


def survey(
    web: Web, marches: Marches, targets: Targets, most: float, memory: Memory | None = None
) -> Survey:
    """Run the marches, on all threads.

    Raises:
        MemoryError: As soon as there are more than `most` records.
    """
    count = len(marches.beyond)
    if count * len(web.corners) < _WORTH_THREADS:
        return _survey(web, marches, targets, most, memory, Event())

    def part(run: range, given_up: Event) -> Survey:
        return _survey(web, marches.part(run.start, run.stop), targets, most, memory, given_up)

    parts = threads.mapped(part, range(count))
    if sum(len(own.targets) for own in parts) > min(most, 2**31 - 1):
        raise MemoryError(TOO_MANY)
    return Survey.joined(parts) if len(parts) > 1 else parts[0]


def _survey(
    web: Web,
    marches: Marches,
    targets: Targets,
    most: float,
    memory: Memory | None,
    given_up: Event,
) -> Survey:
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
    marcher, copied = Marcher(web, marches, memory), np.zeros(1, np.int32)
    read = _read.bind(web, marcher.front, marcher.state, marches, targets, found, copied)
    numbers, views = [found.targets[:0]], [found.views[:0]]
    for k in range(count):
        if given_up.is_set():
            break
        marcher.run(k)
        read()
        if (used := found.first[k + 1] - copied[0]) > _BATCH or k == count - 1:
            numbers.append(found.targets[:used].copy())
            views.append(found.views[:used].copy())
            copied += used
            if copied[0] > min(most, 2**31 - 2 * room):
                raise MemoryError(TOO_MANY)
    return found._replace(targets=np.concatenate(numbers), views=np.concatenate(views))


@WAYS.kernel
def _read(
    web: Web,
    front: Front,
    state: State,
    marches: Marches,
    targets: Targets,
    found: Survey,
    copied: Indices,
) -> None:
    """Record what the last march shows. The rows start after those that have been `copied` out."""
    k, radius = state.figures[MARCH], 0.0
    home, start = marches.starts.elements[k], triple(marches.starts.places, k)
    for member in range(marches.first[k], marches.first[k + 1]):
        element, point = marches.members.elements[member], triple(marches.members.places, member)
        length = _record(web, front, home, start, element, point, found.member_views, member)
        radius = max(radius, length)
    reach, used = radius + marches.beyond[k], found.first[k] - copied[0]
    for i in range(state.figures[TOUCHED]):
        element = state.touched[i]
        node = web.corners[element, 0]
        if front.length[node] - 2 * web.sizes[node] > reach:
            continue
        for j in range(targets.first[element], targets.first[element + 1]):
            point, found.targets[used] = triple(targets.places, j), targets.numbers[j]
            length = _record(web, front, home, start, element, point, found.views, used)
            used += length <= reach and length < np.inf
    found.first[k + 1], found.reach[k] = used + copied[0], reach
    found.roughness[k], found.visits[k] = state.figures[ROUGHNESS], state.figures[VISITS]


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
