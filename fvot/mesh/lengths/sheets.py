"""Marching on triangles where ways curve: on a surface, or in terrain.

A way to a corner crosses the opposite edge where that makes it shortest. Along the edge, the square
of the length is the quadratic that has its values at both ends, and bends as its slopes there say.
So round fronts stay exact, much as in Potter and Cameron's jet marching (2021). The slopes
come from turning the way's direction about each node, from triangle to triangle, by Snell's law.
"""

from __future__ import annotations

import math

from fvot.linalg.triples import Vector
from fvot.mesh.lengths.front import SETTLED, Front, shorten
from fvot.mesh.lengths.web import Web
from fvot.runtime.kernels import WAYS
from fvot.runtime.lanes import sqrt

View = tuple[float, float, float, float]  # A row of `Front.views`.

_REOPENING = 1e-5  # Of a triangle's size. A settled node goes on again only for a larger gain.
_SETTLED_ENOUGH, _MOST_STEPS = 1e-3, 8  # Newton's method on an edge. The length errs by the square.
_ALONG = 1 - 1e-9  # A way whose slope is this share of the slowness runs along the edge.
# In sizes of triangles, how long a node waits for a better way: where one is sure to come, and
# where there may be none, so that all that passed it meanwhile would have to be done again.
_LONG_WAIT, _SHORT_WAIT = 30.0, 1.0
_KINK = 0.9  # The cosine of a turn that the curvature of a surface hardly explains.
_RIDGE = 0.9  # Two views whose mean is shorter than this share go different ways round something.
_TINY = 1e-300


@WAYS.inline
def start(web: Web, front: Front, element: int, point: Vector) -> None:
    """Begin at a point of a triangle."""
    for row in range(3 * element, 3 * element + 3):
        x, y = web.places[row, 0] - point[0], web.places[row, 1] - point[1]
        distance = sqrt(x * x + y * y)
        if distance == 0:  # Any direction will do.
            x = 1.0
        x, y = x / sqrt(x * x + y * y), y / sqrt(x * x + y * y)
        _adopt(web, front, row, web.slowness[element] * distance, x, y, (x, y, 0.0, 0.0), 0.0)


@WAYS.inline
def spread(web: Web, front: Front, node: int) -> None:
    """Offer ways from a node that has just settled, and across its edges to settled ones."""
    _find_slopes(web, front, node)
    for k in range(web.first[node], web.first[node + 1]):
        element, own = web.around[k] // 3, web.around[k] % 3
        for side in range(2):
            far, partner = (own + 1 + side) % 3, (own + 2 - side) % 3
            row, other = 3 * element + far, web.corners[element, far]
            limit = front.length[other]
            if front.place[other] == SETTLED:
                limit -= _REOPENING * web.sizes[other]
                nearer = min(front.length[node], front.length[web.corners[element, partner]])
                if limit < nearer:
                    continue
            x, y = web.places[row, 0], web.places[row, 1]
            length, share = over_edge(web, front, element, own, partner, x, y)
            if length < limit:
                dx, dy, seen = _arrival(web, front, element, own, partner, share, x, y)
                cosine = front.slopes[web.around[k], side] / web.slowness[element]
                shadowed = cosine >= _ALONG
                if share == 0 and shadowed and web.bends[node]:
                    seen = seen[0], seen[1], front.views[node, 2] + length - front.length[node], 1.0
                # A way that turns at the node for no reason is not the shortest. Beside an obtuse
                # angle the better one comes late, and a wrong slope would spoil the ways beyond.
                sure = web.developable or (cosine < _KINK and not web.terrain)
                wait = _LONG_WAIT if sure else _SHORT_WAIT
                delay = wait * web.sizes[other] if share == 0 and not shadowed else 0.0
                _adopt(web, front, row, length, dx, dy, seen, delay)


@WAYS.inline
def view_of(web: Web, front: Front, element: int, point: Vector) -> tuple[Vector, float]:
    """For a point of a triangle, the vector to the first bend of its way, and the length beyond."""
    row = 3 * element
    third = point[1] / web.places[row + 2, 1]
    second = (point[0] - third * web.places[row + 2, 0]) / web.places[row + 1, 0]
    shares, square, x, y, beyond, mean, main = (
        (1 - second - third, second, third),
        0.0,
        0.0,
        0.0,
        0.0,
        0.0,
        0,
    )
    for a in range(3):
        b = a + 1 if a < 2 else 0
        node, other = web.corners[row + a], web.corners[row + b]
        if front.place[node] != SETTLED:
            return point, math.inf
        # The square of the length is the quadratic that has the corners' values, and bends on each
        # edge as the slopes at its two ends say.
        length = front.length[node]
        sag = length * front.slopes[row + a, 0] + front.length[other] * front.slopes[row + b, 1]
        square += shares[a] * (length * length + shares[b] * sag * web.planes[row + a, 2])
        x += shares[a] * length * front.views[node, 0]
        y += shares[a] * length * front.views[node, 1]
        beyond, mean = beyond + shares[a] * front.views[node, 2], mean + shares[a] * length
        main = a if shares[a] > shares[main] else main
    length = sqrt(max(square, 0.0))
    x, y = _direction(web, front, x, y, mean, web.corners[row + main])
    beyond = min(beyond, length)
    return ((length - beyond) * x, (length - beyond) * y, 0.0), beyond


@WAYS.inline
def over_edge(
    web: Web, front: Front, element: int, a: int, b: int, x: float, y: float
) -> tuple[float, float]:
    """The least length to (x, y) from corner a or from within the edge ab, and how far along."""
    row_a, row_b, slowness = 3 * element + a, 3 * element + b, web.slowness[element]
    x, y = x - web.places[row_a, 0], y - web.places[row_a, 1]
    at_a, from_a = front.length[web.corners[element, a]], sqrt(x * x + y * y)
    best, best_share = at_a + slowness * from_a, 0.0
    if front.place[web.corners[element, b]] != SETTLED:
        return best, best_share
    ex, ey = (
        web.places[row_b, 0] - web.places[row_a, 0],
        web.places[row_b, 1] - web.places[row_a, 1],
    )
    forward = b == (a + 1) % 3
    edge = web.planes[row_a if forward else row_b, 2]
    slope_a, slope_b = front.slopes[row_a, 1 - forward], -front.slopes[row_b, 0 + forward]
    along, height = (x * ex + y * ey) / edge, abs(x * ey - y * ex) / edge
    from_b = sqrt((edge - along) ** 2 + height**2)
    at_b = front.length[web.corners[element, b]]
    # The mean slope has a say too. Else a way that once ran along an edge would go on doing so.
    mean = (at_b - at_a) / edge
    if min(slope_a, mean) * from_a >= slowness * along:
        return best, best_share
    if max(slope_b, mean) * from_b <= slowness * (along - edge):
        return best, best_share

    rise, q2 = (at_b - at_a) * (at_b + at_a), (at_b * slope_b - at_a * slope_a) / edge
    q1 = rise / edge - q2 * edge
    # The first guess is exact for a round front: the line from its centre to (x, y).
    centre = (edge - rise / (slowness * slowness * edge)) / 2
    depth = sqrt(max((at_a / slowness) ** 2 - centre * centre, 0.0))
    u, low, high = centre + (along - centre) * depth / (depth + height + _TINY), 0.0, edge
    u = u if 0 < u < edge else min(max(u, edge / 50), edge - edge / 50)
    for _ in range(_MOST_STEPS):
        on_edge = sqrt(max(at_a * at_a + u * (q1 + u * q2), _TINY))
        slope = (q1 + 2 * u * q2) / (2 * on_edge)
        rest = sqrt((u - along) ** 2 + height**2 + _TINY)
        gradient = slope + slowness * (u - along) / rest
        bending = max((q2 - slope * slope) / on_edge, 0.0)
        step = -gradient / (bending + slowness * (height / rest) ** 2 / rest + _TINY)
        # No front rises or falls faster than the slowness allows.
        length = max(on_edge, at_a - slowness * u, at_b - slowness * (edge - u)) + slowness * rest
        low, high = (u, high) if gradient < 0 else (low, u)
        close = abs(step) < _SETTLED_ENOUGH * min(edge, 30 * rest) and low <= u + step <= high
        if close:
            length, u = length + gradient * step / 2, u + step
        if length < best:
            best, best_share = length, u / edge
        if close:
            break
        u = u + step if low < u + step < high else (low + high) / 2
    return best, best_share


@WAYS.inline
def _arrival(
    web: Web, front: Front, element: int, a: int, b: int, share: float, x: float, y: float
) -> tuple[float, float, View]:
    """The direction in which a way from a share along the edge ab reaches (x, y), and its view."""
    row_a, row_b = 3 * element + a, 3 * element + b
    x -= (1 - share) * web.places[row_a, 0] + share * web.places[row_b, 0]
    y -= (1 - share) * web.places[row_a, 1] + share * web.places[row_b, 1]
    rest = sqrt(x * x + y * y + _TINY)
    first = web.corners[element, a]
    second = web.corners[element, b] if share > 0 else first
    # Directions are mixed as the vectors to the two ends, which is exact where the domain is flat.
    near, far = (1 - share) * front.length[first] + _TINY, share * front.length[second]
    vx = near * front.views[first, 0] + far * front.views[second, 0]
    vy = near * front.views[first, 1] + far * front.views[second, 1]
    vx, vy = _direction(web, front, vx, vy, near + far, first if share < 0.5 else second)
    step = web.slowness[element] * rest
    bent = (1 - share) * front.views[first, 3] + share * front.views[second, 3]
    beyond = (1 - share) * front.views[first, 2] + share * front.views[second, 2] + bent * step
    return x / rest, y / rest, (vx, vy, beyond, bent)


@WAYS.inline
def _direction(
    web: Web, front: Front, x: float, y: float, length: float, nearest: int
) -> tuple[float, float]:
    """That of a mean of vectors whose mean length is given; on a ridge, the nearest node's."""
    size = sqrt(x * x + y * y)
    if size < _RIDGE * length - web.sizes[nearest] or size < _TINY:
        return front.views[nearest, 0], front.views[nearest, 1]
    return x / size, y / size


@WAYS.inline
def _find_slopes(web: Web, front: Front, node: int) -> None:
    """Turn the node's direction both ways round it. Edges that neither lights are in shadow."""
    for k in range(web.first[node], web.first[node + 1]):
        row = web.around[k]
        front.slopes[row, 0] = front.slopes[row, 1] = web.slowness[row // 3]
    at_the_start = front.length[node] < _REOPENING * web.sizes[node]  # All its ways lead away.
    for turn in range(0 if at_the_start else 2):
        element, own, side = front.home[node] // 3, front.home[node] % 3, turn
        row, end = 3 * element + own, 3 * element + (own + 1 + side) % 3
        x, y = web.places[end, 0] - web.places[row, 0], web.places[end, 1] - web.places[row, 1]
        slowness = web.slowness[element]
        slope = slowness * (x * front.back[node, 0] + y * front.back[node, 1]) / sqrt(x * x + y * y)
        for _ in range(web.first[node], web.first[node + 1]):
            front.slopes[row, side] = min(front.slopes[row, side], slope)
            spoke = web.corners[element, (own + 1 + side) % 3]
            element = web.across[element, (own + 2 - side) % 3]
            if element < 0 or element == front.home[node] // 3:
                break
            own = 0 if web.corners[element, 0] == node else 2 - (web.corners[element, 1] == node)
            side = 0 + (web.corners[element, (own + 1) % 3] == spoke)  # Of the next spoke.
            row, slowness = 3 * element + own, web.slowness[element]
            slope = min(max(slope, -slowness), slowness)
            front.slopes[row, 1 - side] = min(front.slopes[row, 1 - side], slope)
            normal = sqrt((slowness - slope) * (slowness + slope))
            cosine, sine = web.planes[row, 0], web.planes[row, 1]
            if normal * cosine >= slope * sine:
                slope = slope * cosine + normal * sine
            elif web.terrain:
                slope = slowness
            else:
                break


@WAYS.inline
def _adopt(
    web: Web, front: Front, row: int, length: float, x: float, y: float, seen: View, delay: float
) -> None:
    node = web.corners[row]
    front.home[node], front.back[node, 0], front.back[node, 1] = row, x, y
    for k in range(4):
        front.views[node, k] = seen[k]
    shorten(front, node, length, delay)
