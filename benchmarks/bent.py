"""More problems whose true distance is known, for plans: ways that bend, and the power 1.

As in `known.py`, a seed always gives the same problem.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import ot
from draws import between
from known import KINDS, MIDDLES, POWERS, ball, on_a_line, product, profiles, round_a_corner
from numpy.random import Generator
from scipy.spatial import Delaunay

import fvot
from fvot.mesh import Mesh


class Case(NamedTuple):
    """The arguments of `fvot.plan`, and the true distance."""

    mesh: Mesh
    rho0: Any
    rho1: Any
    options: dict[str, Any]
    distance: float


def folded(rng: Generator, kind: str) -> Case:
    """A square sheet in pleats that may be closer than its cells. Unfolded, ways are straight."""
    pleats, gap = int(rng.integers(2, 6)), between(rng, 0.02, 0.5)
    n = pleats * int(between(rng, 20, 50) / pleats)
    flat = _shaken(rng, n + 1, across=False)
    turn = np.abs((flat[:, 0] * pleats + 1) % 2 - 1) / pleats
    points = np.column_stack([np.sqrt(1 - gap**2) * turn, flat[:, 1], gap * flat[:, 0]])
    mesh = fvot.mesh.voronoi(points, _grid_triangles(n + 1))
    _, first, last, _, distance = product(rng, mesh, kind)
    ends = (lambda x, rho=rho: rho(np.array([x[2] / gap, x[1]])) for rho in (first, last))
    return Case(mesh, *ends, {}, distance)


def refraction(rng: Generator, kind: str) -> Case:
    """A blob crosses into slower ground. The value is POT's, with the lengths of Snell's law."""
    slowness, radius, n = (
        between(rng, 1.3, 4),
        rng.uniform(0.08, 0.16),
        2 * int(between(rng, 12, 40)),
    )
    centres = rng.uniform((0.2, 0.2), (0.4, 0.3)), rng.uniform((0.55, 0.7), (0.8, 0.8))
    values = []
    for rings in (8, 12):
        points, masses = _disc_rule(rings, POWERS[kind])
        a, b = (centre + radius * points for centre in centres)
        values.append(
            ot.emd2(masses, masses, _snell(a[:, None], b, slowness) ** 2, numItermax=10**8)
        )
    distance = np.sqrt(values[1] + (values[1] - values[0]) / (1.5**2 - 1))
    mesh = fvot.mesh.box((0, 0), (1, 1), (n, n))
    speed = np.where(mesh.centers[:, 1] < 0.5, 1, 1 / slowness)
    return Case(mesh, *(ball(c, radius, POWERS[kind]) for c in centres), {"speed": speed}, distance)


def seam(rng: Generator, kind: str) -> Case:
    """A blob goes the short way, across the seams of a torus that may have an island."""
    radius, n = rng.uniform(0.06, 0.1), int(between(rng, 24, 70))
    start, end = rng.uniform(0.1, 0.14, 2), rng.uniform(0.86, 0.9, 2)
    island = (lambda x: np.hypot(*(x - 0.5)) > 0.2) if rng.random() < 0.5 else None
    mesh = fvot.mesh.box((0, 0), (1, 1), (n, n), island, periodic=True)
    ends = (ball(centre, radius, POWERS[kind]) for centre in (start, end))
    return Case(mesh, *ends, {}, float(np.linalg.norm(start + 1 - end)))


def edge(rng: Generator, kind: str) -> Case:
    """Round the edge of an L in three dimensions. Unfolded, it is a product of two lines."""
    ends, masses = round_a_corner(rng, kind)
    heights, n = profiles(rng, kind), 2 * int(between(rng, 5, 12))
    mesh = fvot.mesh.box([0] * 3, [1] * 3, [n] * 3, mask=lambda x: x[:2].min(axis=0) < 0.5)
    solid = (lambda x, a=a, b=b: a(x[:2]) * b(x[2]) for a, b in zip(ends, heights, strict=True))
    distance = np.hypot(2 * on_a_line(*masses), on_a_line(*(rho(MIDDLES) for rho in heights)))
    return Case(mesh, *solid, {}, distance)


def graded(rng: Generator, kind: str) -> Case:
    """Cells whose sizes span one or two decades: towards a point, or in a layer along a side."""
    n, ratio = int(between(rng, 20, 50)), between(rng, 10, 100)
    points = _shaken(rng, n, across=True)
    axes = slice(int(rng.integers(1, 3)))
    points[:, axes] = (ratio ** points[:, axes] - 1) / (ratio - 1)
    mesh, *ends, _, distance = product(
        rng, fvot.mesh.voronoi(points, Delaunay(points).simplices), kind
    )
    return Case(mesh, *ends, {}, distance)


def earth_mover(rng: Generator, kind: str) -> Case:
    """W₁ between densities that differ along one axis: the area between their distributions."""
    d = int(rng.integers(1, 4))
    (first, last), (across, _) = profiles(rng, kind), profiles(rng, kind)
    mesh = fvot.mesh.box([0] * d, [1] * d, [int(between(rng, 8, 4000 ** (1 / max(d, 2))))] * d)
    ends = (lambda x, rho=rho: rho(x[0]) * across(x[1:]).prod(axis=0) for rho in (first, last))
    a, b = (np.cumsum(rho(MIDDLES)) for rho in (first, last))
    return Case(mesh, *ends, {"power": 1}, float(abs(a / a[-1] - b / b[-1]).mean()))


def earth_shift(rng: Generator, kind: str) -> Case:
    """W₁ of a shift in any direction, which may leave the two blobs overlapping."""
    way = between(rng, 0.05, 0.5) * np.exp(2j * np.pi * rng.random())
    centres = (0.5 + side * np.array([way.real, way.imag]) for side in (-0.5, 0.5))
    mesh = fvot.mesh.unit_square(int(rng.integers(2, 5)))
    return Case(
        mesh, *(ball(centre, 0.2, POWERS[kind]) for centre in centres), {"power": 1}, abs(way)
    )


def earth_corner(rng: Generator, kind: str) -> Case:
    """W₁ round the corner of an L: the mean way to it, and the mean way on."""
    (ends, masses), n = round_a_corner(rng, kind), 2 * int(between(rng, 10, 32))
    mesh = fvot.mesh.box((0, 0), (1, 1), (n, n), mask=lambda x: x.min(axis=0) < 0.5)
    a, b = (np.cumsum(mass) / mass.sum() for mass in masses)
    return Case(mesh, *ends, {"power": 1}, float(2 * abs(a - b).mean()))


FAMILIES: tuple[Callable[[Generator, str], Case], ...] = (
    *(folded, refraction, seam, edge, graded),
    *(earth_mover, earth_shift, earth_corner),
)


def case(seed: int) -> tuple[str, Case]:
    """A description and a case. Any 24 seeds in a row have every family with every kind."""
    family, kind = FAMILIES[seed % len(FAMILIES)], KINDS[seed % len(KINDS)]
    found = family(np.random.default_rng(seed), kind)
    return f"{family.__name__}, {kind}, {len(found.mesh.volumes)} cells", found


def _shaken(rng: Generator, n: int, across: bool) -> np.ndarray:
    """A grid on the unit square. Its inner points are moved along y, and perhaps `across` that."""
    points = np.indices((n, n)).reshape(2, -1).T / (n - 1)
    inner = (points % 1 > 0).all(axis=1)
    points[inner] += rng.uniform(-0.3, 0.3, (inner.sum(), 2)) / n * (across, 1)
    return points


def _grid_triangles(n: int) -> np.ndarray:
    corner = np.arange(n * n).reshape(n, n)[:-1, :-1].reshape(-1, 1)
    return np.vstack([corner + (0, n, n + 1), corner + (0, n + 1, 1)])


def _disc_rule(rings: int, power: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and masses for (1 − r²)^power on the unit disc: the centroids of a polar grid."""
    points, masses = [], []
    for ring in range(rings):
        r, count = (ring + (np.arange(200) + 0.5) / 200) / rings, 6 * ring + 3
        weights = r * (1 - r**2) ** power
        turn = np.exp(2j * np.pi * np.arange(count) / count)
        points += list(np.average(r, weights=weights) * np.sinc(1 / count) * turn)
        masses += [weights.sum() / count] * count
    return np.column_stack([np.real(points), np.imag(points)]), np.divide(masses, sum(masses))


def _snell(below: np.ndarray, above: np.ndarray, slowness: float) -> np.ndarray:
    """The least time between points on the two sides of y = 1/2."""
    (x0, y0), (x1, y1) = np.moveaxis(below, -1, 0), np.moveaxis(above, -1, 0)
    low, high = np.minimum(x0, x1), np.maximum(x0, x1)
    for _ in range(25):
        u = (low + high) / 2
        legs = np.hypot(u - x0, y0 - 0.5), np.hypot(u - x1, y1 - 0.5)
        rising = (u - x0) / legs[0] + slowness * (u - x1) / legs[1] > 0
        low, high = np.where(rising, low, u), np.where(rising, u, high)
    return legs[0] + slowness * legs[1]
