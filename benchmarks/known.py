"""Transport problems whose true distance is known. A seed always gives the same problem.

Each family draws its shapes, its mesh and its steps at random, from too coarse to fine.
"""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyvista
from draws import between
from mpi4py import MPI
from numpy.random import Generator
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

import fvot
from fvot.mesh import Mesh

Density = Callable[[np.ndarray], np.ndarray]
EDGES = np.linspace(0, 1, 20_001)
MIDDLES = (EDGES[1:] + EDGES[:-1]) / 2
MESHES = Path(__file__).parents[1] / "meshes"
ALONE = {"comm": MPI.COMM_SELF}
POWERS = {"wavy": 3, "smooth": 1, "sharp": 0}  # Of 1 − r², in round shapes.


class Case(NamedTuple):
    """The arguments of `fvot.solve`, and the true distance."""

    mesh: Mesh
    rho0: Any
    rho1: Any
    steps: int
    distance: float


def on_a_line(first: np.ndarray, last: np.ndarray) -> float:
    """W₂ between two histograms on [0, 1]: the L² distance between their quantiles."""
    share, edges = (np.arange(400_000) + 0.5) / 400_000, np.linspace(0, 1, len(first) + 1)
    masses = (np.r_[0, np.cumsum(rho / rho.sum() + 1e-15)] for rho in (first, last))
    a, b = (np.interp(share, mass, edges) for mass in masses)
    return float(np.sqrt(np.mean((a - b) ** 2)))


def profiles(rng: Generator, kind: str) -> list[Density]:
    """Two densities on [0, 1]: "wavy" and far from 0, "smooth" with empty parts, or "sharp"."""

    def profile(middle: float) -> Density:
        radius, height = rng.uniform(0.14, 0.3), rng.uniform(0.1, 0.8) * np.sign(middle - 0.5)
        waves = rng.integers(1, 4)
        if kind == "wavy":
            return lambda x: 1 + height * np.cos(np.pi * waves * x)
        if kind == "sharp":
            return lambda x: 1.0 * (abs(x - middle) < radius)
        if waves == 1:
            return lambda x: np.exp(-2 * ((x - middle) / radius) ** 2)
        return lambda x: np.maximum(1 - ((x - middle) / radius) ** 2, 0) ** 2

    return [profile(rng.uniform(0.15, 0.4)), profile(rng.uniform(0.6, 0.85))]


def product(rng: Generator, mesh: Mesh, kind: str, turn: Any = None) -> Case:
    """Products of profiles along the axes of a unit cube, whose squared distances add up."""
    pairs = [profiles(rng, kind) for _ in range(mesh.dimension)]
    turn = np.eye(mesh.dimension) if turn is None else turn

    def end(k: int) -> Density:
        return lambda x: np.prod([p[k](y) for p, y in zip(pairs, turn.T @ x, strict=True)], axis=0)

    distance = np.linalg.norm([on_a_line(a(MIDDLES), b(MIDDLES)) for a, b in pairs])
    return Case(mesh, end(0), end(1), _steps(rng), float(distance))


def line(rng: Generator, kind: str) -> Case:
    """An interval."""
    return product(rng, fvot.mesh.box(0, 1, int(between(rng, 8, 600))), kind)


def histogram(rng: Generator, kind: str) -> Case:
    """2 to 20 bins, of which "smooth" ones have some empty and "sharp" ones all but one."""
    bins = int(rng.integers(2, 21))
    first, last = rng.random((2, bins)) * (rng.random((2, bins)) < 0.5 + (kind == "wavy"))
    peak = int(rng.integers(bins - 1))
    first, last = (rho * (kind != "sharp") for rho in (first, last))
    first[peak] = last[rng.integers(peak + 1, bins)] = 1
    return Case(fvot.mesh.box(0, 1, bins), first, last, 16, on_a_line(first, last))


def box(rng: Generator, kind: str) -> Case:
    """A square of oblong cells."""
    shape = (between(rng, 10, 70) * rng.uniform(0.8, 1.25, 2)).astype(int)
    return product(rng, fvot.mesh.box((0, 0), (1, 1), shape), kind)


def triangles(rng: Generator, kind: str) -> Case:
    """The paper's mesh, or a repaired one."""
    if rng.random() < 0.5:
        return product(rng, fvot.mesh.unit_square(int(rng.integers(1, 5))), kind)
    square, size = [(0, 0), (1, 0), (1, 1), (0, 1)], between(rng, 0.03, 0.15)
    return product(rng, fvot.mesh.polygon(square, size=size, **ALONE), kind)


def dual(rng: Generator, kind: str) -> Case:
    """The Voronoi cells of shaken points."""
    n = int(between(rng, 10, 60))
    points = np.indices((n, n)).reshape(2, -1).T / (n - 1)
    inner = (points % 1 > 0).all(axis=1)
    points[inner] += rng.uniform(-0.3, 0.3, (inner.sum(), 2)) / n
    return product(rng, fvot.mesh.voronoi(points, Delaunay(points).simplices), kind)


def shift(rng: Generator, kind: str) -> Case:
    """A round blob or a disc moves a little or far, and grows."""
    radii = rng.uniform(0.15, 0.25) * np.array([1, rng.uniform(1, 1.3)])
    way = between(rng, 0.1, 0.34) * np.exp(2j * np.pi * rng.random())
    power = POWERS[kind]
    ends = [
        ball((0.5 + side * way.real, 0.5 + side * way.imag), radius, power)
        for side, radius in zip((-0.5, 0.5), radii, strict=True)
    ]
    n = int(between(rng, 16, 80))
    distance = np.hypot(abs(way), (radii[1] - radii[0]) / np.sqrt(power + 2))
    return Case(fvot.mesh.box((0, 0), (1, 1), (n, n)), *ends, _steps(rng), distance)


def far(rng: Generator, kind: str) -> Case:
    """A narrow shape crosses a line or a strip, by many times its width in a step."""
    radius, power = between(rng, 0.02, 0.08), POWERS[kind]
    start, end = rng.uniform(0.1, 0.2), rng.uniform(0.7, 0.9)
    n, d = int(between(rng, 3, 12) / radius), rng.integers(1, 3)
    shape = (n, int(2.5 * radius * n) + 1)[:d]
    mesh = fvot.mesh.box((0, -1.25 * radius)[:d], (1, 1.25 * radius)[:d], shape)
    ends = (ball((x, 0)[:d], radius, power) for x in (start, end))
    return Case(mesh, *ends, _steps(rng), end - start)


def sphere(rng: Generator, kind: str) -> Case:
    """Densities that depend on the latitude alone. The true domain is the round sphere."""
    shape = pyvista.Icosphere(nsub=int(rng.integers(3, 5)))
    maker = fvot.mesh.voronoi if shape.n_points > 1000 else fvot.mesh.from_arrays
    pair = profiles(rng, kind)
    ends = [lambda x, p=p: p(np.arctan2(np.hypot(x[0], x[1]), x[2]) / np.pi) for p in pair]
    distance = np.pi * on_a_line(*(p(MIDDLES) * np.sin(np.pi * MIDDLES) for p in pair))
    return Case(maker(shape.points, shape.regular_faces), *ends, _steps(rng), distance)


def round_a_corner(rng: Generator, kind: str) -> tuple[list[Density], list[np.ndarray]]:
    """Two blobs that the middle of an L hides from each other, and their masses on [−1, 1]."""
    power = POWERS[kind]
    centres = rng.uniform((0.84, 0.345), (0.865, 0.365), (2, 2))
    ends = ball(centres[0], 0.13, power), ball(centres[1, ::-1], 0.13, power)
    x = (np.indices((1500, 1500)).reshape(2, -1) + 0.5) / 1500
    masses = (
        np.histogram(side * np.hypot(*(x - 0.5)), 4000, (-1, 1), weights=rho(x))[0]
        for side, rho in zip((-1, 1), ends, strict=True)
    )
    return list(ends), list(masses)


def corner(rng: Generator, kind: str) -> Case:
    """Every path bends at the corner of an L, so this is transport on a line through that."""
    ends, masses = round_a_corner(rng, kind)
    n = 2 * int(between(rng, 10, 32))
    if rng.random() < 0.5:
        mesh = fvot.mesh.read(MESHES / "lshape.geo", size=1.5 / n, **ALONE)
    else:
        mesh = fvot.mesh.box((0, 0), (1, 1), (n, n), mask=lambda x: x.min(axis=0) < 0.5)
    return Case(mesh, *ends, _steps(rng), 2 * on_a_line(*masses))


def cube(rng: Generator, kind: str) -> Case:
    """A box in three dimensions."""
    return product(rng, fvot.mesh.box([0] * 3, [1] * 3, [int(between(rng, 8, 20))] * 3), kind)


def solid(rng: Generator, kind: str) -> Case:
    """The cut cells of a turned cube."""
    shape = pyvista.ImageData(dimensions=(3, 3, 3), spacing=[0.5] * 3).to_tetrahedra()
    turn = Rotation.from_rotvec(rng.normal(size=3)).as_matrix()
    shape.points = np.array(shape.points, float) @ turn.T
    with tempfile.TemporaryDirectory() as folder:
        shape.save(path := f"{folder}/solid.vtu")
        mesh = fvot.mesh.read(path, size=1 / between(rng, 8, 18), **ALONE)
    return product(rng, mesh, kind, turn)


FAMILIES = (line, histogram, box, triangles, dual, shift, sphere, corner, cube, solid, far)
KINDS = ("wavy", "smooth", "sharp")


def case(seed: int) -> tuple[str, Case]:
    """A description and a case. Any 33 seeds in a row have every family with every kind."""
    family, kind = FAMILIES[seed % len(FAMILIES)], KINDS[seed % len(KINDS)]
    found = family(np.random.default_rng(seed), kind)
    return f"{family.__name__}, {kind}, {len(found.mesh.volumes)} cells, {found.steps} steps", found


def _steps(rng: Generator) -> int:
    return int(rng.choice([2, 3, 4, 8, 16, 16, 32]))


def ball(centre: Any, radius: float, power: int) -> Density:
    """(1 − r²/radius²)^power."""

    def density(x: np.ndarray) -> np.ndarray:
        left = 1 - ((x.T - centre) ** 2).sum(axis=1) / radius**2
        return (left > 0) * abs(left) ** power

    return density
