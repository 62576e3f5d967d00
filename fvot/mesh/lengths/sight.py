"""Marching in a flat domain, where a shortest way is a taut string.

Each node remembers where its way last bent, and offers that parent to its neighbours, who take it
if they can see it. This is any-angle path planning, as in Nash and others' Theta* (2007). A line of
sight is followed from element to element through their faces, so every length is that of a real
way. In the plane it is nearly always the shortest. In a solid, ways can bend only at nodes, and
what that costs is taken off afterwards.
"""

from __future__ import annotations

import math

from fvot.linalg.triples import Vector, dot, minus, norm, plus, times, triple
from fvot.mesh.lengths.front import SETTLED, Front, shorten
from fvot.mesh.lengths.web import Web
from fvot.runtime.kernels import WAYS
from fvot.runtime.lanes import lane_count

_GRAZING = 1e-9  # A line that ends this share of its length beyond a face still runs along it.
_SHORTER = 1 - 1e-12  # What is not shorter by this factor is a tie.
_TIE = 1 + 1e-9  # Of two ways this near in length, the one with fewer bends is taken.
_SLIDE = 0.3  # Of an element's diameter: about half way to the next node.
_TINY = 1e-300
_MOST_TURNS = 100  # Faces crossed with no headway, by a line that circles an edge.


@WAYS.inline
def start(web: Web, front: Front, element: int, point: Vector) -> None:
    """Begin at a point of an element, which sees all its corners."""
    for corner in range(lane_count(web.corners)):
        back = minus(point, _place(web, element, corner))
        length = web.slowness[element] * norm(back)
        if length < front.length[web.corners[element, corner]]:
            _adopt(web, front, element, corner, len_nodes(web), back, length)


@WAYS.inline
def spread(web: Web, front: Front, node: int) -> None:
    """Offer the node's parent, and then the node itself, to all that share an element with it."""
    count = lane_count(web.corners)
    element, corner = front.home[node] // count, front.home[node] % count
    parent, back, length = _way(front, node)
    here = _place(web, element, corner)
    parent, back, length = _pulled(web, front, element, here, parent, back, length)
    front.parent[node], front.length[node] = parent, length
    for axis in range(3):
        front.back[node, axis] = back[axis]
        front.views[node, axis] = _first_bend(web, front, parent, back)[axis]
    front.views[node, 3] = _savings(web, front, parent, back)
    for k in range(web.first[node], web.first[node + 1]):
        element = web.around[k] // count
        here = _place(web, element, web.around[k] - element * count)
        for corner in range(count):
            other = web.corners[element, corner]
            if front.parent[other] == parent and not (web.periodic or web.terrain):
                continue
            there = _place(web, element, corner)
            step = minus(here, there)
            direct = length + web.slowness[element] * norm(step)
            if front.length[other] < _SHORTER * length - web.sizes[node]:
                continue
            line, best = plus(step, back), min(front.length[other], direct * _TIE)
            if not (web.terrain and (count == 2 or front.parent[other] == parent)):
                found = _by(web, front, element, there, parent, line, best)[0]
                if found < best * _SHORTER:
                    _adopt(web, front, element, corner, parent, line, found)
                    continue
            if direct < _SHORTER * front.length[other]:
                _adopt(web, front, element, corner, node, step, direct)


@WAYS.inline
def last_leg(web: Web, front: Front, element: int, point: Vector) -> tuple[int, Vector, float]:
    """For a point of an element: the last bend of its way or −1, the vector to it, the length."""
    count = lane_count(web.corners)
    parent, back, length = -1, point, math.inf
    if _all_see(web, front, element, -1, point, front.parent[web.corners[element, 0]], point):
        parent, back, length = _way(front, web.corners[element, 0])
        back = plus(back, minus(_place(web, element, 0), point))
        length = front.length[parent] + norm(back)
    else:
        for corner in range(count):
            node, step = web.corners[element, corner], minus(_place(web, element, corner), point)
            direct = front.length[node] + web.slowness[element] * norm(step)
            if direct == math.inf:
                continue
            own, line, _ = _way(front, node)
            line, best = plus(line, step), min(length, direct * _TIE)
            found = _by(web, front, element, point, own, line, best)[0]
            if found < best * _SHORTER:
                parent, back, length = own, line, found
            elif direct < length and front.place[node] < 0:
                parent, back, length = node, step, direct
        if parent >= 0:
            parent, back, length = _pulled(web, front, element, point, parent, back, length)
    return parent, back, length


@WAYS.inline
def view_of(web: Web, front: Front, element: int, point: Vector) -> tuple[Vector, float]:
    """For a point of an element, the vector to the first bend of its way, and the length beyond."""
    parent, back, length = last_leg(web, front, element, point)
    if parent < 0:
        return point, math.inf
    bend = _first_bend(web, front, parent, back)
    if web.terrain and norm(bend) > 0:  # Such a way curves all along, with no true bend.
        return times(length / norm(bend), bend), 0.0
    if parent == len_nodes(web):
        return bend, 0.0
    if lane_count(web.face_corners) > 2:
        length -= _savings(web, front, parent, back)
        # In a solid it bends at an edge. Its front has that one's curvature across it, and the
        # whole way's along it. Take a mean, nearer the first: a plan would seek out prices that are
        # too low.
        bend = times(3 * length / (2 * length + norm(bend) + _TINY), bend)
    return bend, max(length - norm(bend), 0.0)


@WAYS.inline
def len_nodes(web: Web) -> int:
    """The number of nodes, which is also the node that stands for the start."""
    return lane_count(web.sizes)


@WAYS.inline
def _pulled(
    web: Web, front: Front, element: int, point: Vector, parent: int, back: Vector, length: float
) -> tuple[int, Vector, float]:
    """Pull the string tight: skip the bends that no wall holds."""
    while parent != len_nodes(web) and not web.terrain:
        before, onward, _ = _way(front, parent)
        inside = minus(times(norm(back), onward), times(norm(onward), back))
        inward = triple(web.inward, parent)
        if web.bends[parent] and dot(inside, inward) > 0:
            break
        line = plus(back, onward)
        found, blocker, place = _by(web, front, element, point, before, line, length * _TIE)
        # If a wall is in the way, the string catches on it: at a corner, or at that one's parent.
        for k in range(2 * lane_count(web.corners) if blocker >= 0 else 0):
            node = web.corners[blocker, k >> 1]
            towards = minus(_place(web, blocker, k >> 1), place)
            if k & 1 and front.parent[node] >= 0:
                node, towards = front.parent[node], plus(towards, _way(front, node)[1])
            if node != len_nodes(web) and web.bends[node] and front.place[node] == SETTLED:
                round_it = _by(web, front, element, point, node, towards, min(found, length))[0]
                if round_it < math.inf and norm(towards) > 0:
                    before, line, found = node, towards, round_it
        if found == math.inf:
            break
        parent, back, length = before, line, found
    return parent, back, length


@WAYS.inline
def _by(
    web: Web, front: Front, element: int, point: Vector, node: int, line: Vector, limit: float
) -> tuple[float, int, Vector]:
    """The length by way of a node that is `line` away. Infinite if unseen, or not under `limit`.

    Returns:
        Also the element where a wall is in the way, or −1; and the point in that element's frame.
    """
    distance, faces = norm(line), lane_count(web.across)
    if not web.terrain and front.length[node] + distance >= limit * _SHORTER:
        return math.inf, -1, point
    done, time, turns = 0.0, 0.0, 0
    while turns < _MOST_TURNS:
        leaves, way_out = math.inf, -1
        for face in range(faces):
            plane = element * web.stride * faces + face
            normal = triple(web.planes, plane)
            rate, room = dot(normal, line), web.planes[plane, 3] - dot(normal, point)
            if rate > 0 and rate - room > _GRAZING * distance:
                # Through an edge or a corner, an open face goes before a wall.
                share = max(room / rate, done) + _GRAZING * (web.across[element, face] < 0)
                if share < leaves:
                    leaves, way_out = share, face
        time += web.slowness[element] * (min(leaves, 1.0) - done) * distance
        if way_out < 0:
            # It must arrive on the node's own side of a wall that has no thickness.
            arrived = node == len_nodes(web)
            for corner in range(lane_count(web.corners)):
                arrived |= web.corners[element, corner] == node
            return (front.length[node] + time if arrived else math.inf), -1, point
        if web.across[element, way_out] < 0:
            return math.inf, element, point
        if front.length[node] + time > limit:
            break
        if _all_see(web, front, element, way_out, point, node, line):
            return front.length[node] + distance, -1, point
        turns, done = (turns + 1 if leaves <= done else 0), leaves
        element = web.across[element, way_out]
        shift = triple(web.shifts, way_out)
        point = minus(point, shift)
    return math.inf, -1, point


@WAYS.inline
def _all_see(
    web: Web, front: Front, element: int, face: int, point: Vector, node: int, line: Vector
) -> bool:
    """Whether a node is the parent of all corners of a face, or if that is −1, of the element.

    A line through there has then no further to look. Across a seam, all must see it the same way
    round as the `line` from the `point` does; or for a whole element, as each other.
    """
    if web.terrain or node < 0:
        return False
    end = plus(point, line)
    for k in range(lane_count(web.corners) if face < 0 else lane_count(web.face_corners)):
        corner = k if face < 0 else web.face_corners[face, k]
        own = web.corners[element, corner]
        if front.parent[own] != node:
            return False
        if web.periodic:
            seen = plus(_place(web, element, corner), _way(front, own)[1])
            end = seen if face < 0 and k == 0 else end
            if norm(minus(seen, end)) > 1e-3 * web.sizes[own]:
                return False
    return True


@WAYS.inline
def _savings(web: Web, front: Front, parent: int, back: Vector) -> float:
    """What a way would save if its bends could slide along their edges, to second order."""
    if parent == len_nodes(web) or lane_count(web.face_corners) < 3 or web.terrain:
        return 0.0
    edge = triple(web.tangents, parent)
    onward = _way(front, parent)[1]
    before, after = norm(onward) + _TINY, norm(back) + _TINY
    a, b = dot(edge, onward) / before, dot(edge, back) / after
    stiffness = max((1 - a * a) / before + (1 - b * b) / after, _TINY)
    slide = min(abs(a - b) / stiffness, _SLIDE * web.sizes[parent])
    return front.views[parent, 3] + slide * (abs(a - b) - stiffness * slide / 2)


@WAYS.inline
def _first_bend(web: Web, front: Front, parent: int, back: Vector) -> Vector:
    if parent == len_nodes(web):
        return times(-1.0, back)
    return triple(front.views, parent)


@WAYS.inline
def _adopt(
    web: Web, front: Front, element: int, corner: int, parent: int, back: Vector, length: float
) -> None:
    node = web.corners[element, corner]
    front.parent[node], front.home[node] = parent, element * lane_count(web.corners) + corner
    for axis in range(3):
        front.back[node, axis] = back[axis]
    shorten(front, node, length, 0.0)


@WAYS.inline
def _way(front: Front, node: int) -> tuple[int, Vector, float]:
    back = triple(front.back, node)
    return front.parent[node], back, front.length[node]


@WAYS.inline
def _place(web: Web, element: int, corner: int) -> Vector:
    row = element * web.stride * lane_count(web.corners) + corner
    return triple(web.places, row)
