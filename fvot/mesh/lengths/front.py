"""What a march knows of each node, and the queue that gives it the nearest one next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.mesh.lengths.web import Web
from fvot.runtime.kernels import WAYS
from fvot.runtime.lanes import Indices, Reals

UNSEEN, SETTLED, PASSED = -1, -2, -3  # A node that is passed lies too far out to go on from.
QUEUED, SEEN = 0, 1  # The two `counts`.


class Front(NamedTuple):
    """The state of Dijkstra's method. The start of the march is an extra, last node.

    Attributes:
        length: Of the shortest way so far.
        turn: When it is to leave the queue: at that length, or later if a shorter way is sure to
            come.
        parent: In a flat web, the node where that way last bends.
        back: (nodes, 3) in a flat web, the vector to the parent. In a curved one, the direction
            that the way arrives in.
        home: The element and corner that it arrives by, as in `Web.around`.
        views: (nodes, 4) how the way looks from its start. In a flat web, the vector to its first
            bend, and what it would save if its bends could slide along their edges. In a curved
            one, the direction that it sets out in, its length beyond the first bend, and the share
            of nearby ways that have one.
        slopes: (E·3, 2) in a curved web, the length's slope from each corner to the next two.
        heap: The queued nodes, as a binary heap.
        place: Each node's place in it, or else UNSEEN, SETTLED or PASSED.
        seen: The nodes to reset after the march.
        counts: How many are QUEUED and SEEN.
    """

    length: Reals
    turn: Reals
    parent: Indices
    back: Reals
    home: Indices
    views: Reals
    slopes: Reals
    heap: Indices
    place: Indices
    seen: Indices
    counts: Indices

    @classmethod
    def at_rest(cls, web: Web) -> Front:
        """One that is ready for a march. `reset` makes it so again."""
        nodes = len(web.sizes) + 1
        parent, home, heap, place, seen = np.full((5, nodes), UNSEEN, np.int32)
        slopes = np.zeros((web.corners.size if web.curved else 1, 2))
        back, view, counts = np.zeros((nodes, 3)), np.zeros((nodes, 4)), np.zeros(2, np.int32)
        length = np.r_[np.full(nodes - 1, np.inf), 0]
        return cls(
            length, length.copy(), parent, back, home, view, slopes, heap, place, seen, counts
        )


@WAYS.inline
def shorten(front: Front, node: int, length: float, delay: float) -> None:
    """Give a node a shorter length, and queue it."""
    at, front.length[node] = front.place[node], length
    front.turn[node] = turn = length + delay if at < 0 else min(length + delay, front.turn[node])
    if at == UNSEEN:
        front.seen[front.counts[SEEN]] = node
        front.counts[SEEN] += 1
    if at < 0:
        at = front.counts[QUEUED]
        front.counts[QUEUED] += 1
    while at > 0 and front.turn[front.heap[(at - 1) >> 1]] > turn:
        above = front.heap[(at - 1) >> 1]
        front.heap[at], front.place[above] = above, at
        at = (at - 1) >> 1
    front.heap[at], front.place[node] = node, at


@WAYS.inline
def nearest(front: Front) -> int:
    """Take the node whose turn it is off the queue."""
    found, size = front.heap[0], front.counts[QUEUED] - 1
    front.counts[QUEUED], last, at = size, front.heap[size], 0
    turn = front.turn[last]
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += front.turn[front.heap[child + 1]] < front.turn[front.heap[child]]
        below = front.heap[child]
        if front.turn[below] >= turn:
            break
        front.heap[at], front.place[below] = below, at
        at = child
    front.heap[at], front.place[last] = last, at
    front.place[found] = SETTLED
    return found


@WAYS.inline
def reset(front: Front) -> None:
    """Forget a march, in a time that goes with its reach."""
    for k in range(front.counts[SEEN]):
        node = front.seen[k]
        front.length[node], front.parent[node], front.place[node] = np.inf, UNSEEN, UNSEEN
    front.counts[QUEUED] = front.counts[SEEN] = 0
