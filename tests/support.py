"""Helpers that several test files use."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import pyvista
import shapely
from scipy.sparse.csgraph import dijkstra

import fvot
from fvot.model.options import Options
from fvot.model.scaling import ScaledProblem
from fvot.problems.base import BarrierProblem
from fvot.problems.formulation import Formulation
from fvot.runtime.backend import MPI
from fvot.scheme.space import Space
from fvot.solver.barrier import start
from fvot.solver.barrier.newton import Newton
from fvot.solver.linear.fallbacks import fallbacks
from fvot.solver.linear.mumps import ACCURACIES

ROOT = Path(__file__).parents[1]
HEADLAND = [(0, 0), (12, 0), (12, 8), (6.5, 8), (6.5, 2), (5.5, 2), (5.5, 8), (0, 8)]

all_schemes = pytest.mark.parametrize(
    "scheme",
    [{"enriched": e, "reconstruction": r} for e in (False, True) for r in ("linear", "harmonic")],
    ids=lambda scheme: ("enriched-" if scheme["enriched"] else "plain-") + scheme["reconstruction"],
)
both_routes = pytest.mark.parametrize("route", ["mumps", "krylov"])


def command(*arguments, ranks=1):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def environment():
    """With no display, and without what MPI's start-up added behind Python's back."""
    return {name: value for name, value in os.environ.items() if name != "DISPLAY"}


def python(*arguments, ranks=1, cwd=None, status=0, timeout=300):
    """Run Python, under mpirun if `ranks` is over 1, and check its exit status."""
    result = subprocess.run(
        ["timeout", str(timeout), *command(*arguments, ranks=ranks)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=environment(),
        stdin=subprocess.DEVNULL,
    )
    assert status is None or result.returncode == status, result.stdout + result.stderr
    return result


def printed(result, label):
    """The numbers on the one line of output that starts with `label:`."""
    (line,) = (line for line in result.stdout.splitlines() if line.startswith(label + ":"))
    return [float(word) for word in line.split(":")[1].split() if not word.isalpha()]


def random_pair(mesh, seed=0):
    """Two positive densities of different masses."""
    return np.random.default_rng(seed).uniform(0.2, 2, (2, len(mesh.volumes)))


def bump(center, radius):
    """A smooth density with compact support, in any dimension."""
    return lambda x: np.maximum(1 - ((x.T - center) ** 2).sum(axis=1) / radius**2, 0) ** 2


def right_triangles(n, jitter=0.0, seed=0):
    """The unit square in 2n² right triangles; `jitter` moves the inner vertices."""
    i, j = np.indices((n + 1, n + 1)).reshape(2, -1)
    points = np.column_stack([i, j]) / n
    inner = (i % n > 0) & (j % n > 0)
    points[inner] += np.random.default_rng(seed).uniform(-jitter, jitter, (inner.sum(), 2)) / n
    corner = np.flatnonzero((i < n) & (j < n))[:, None]
    return points, np.vstack([corner + (0, n + 1, n + 2), corner + (0, n + 2, 1)])


def small_mesh(kind):
    """One of each of the `MESH_KINDS`, within about the unit cube."""
    if kind in ("sphere", "dual sphere"):
        sphere = pyvista.Icosphere(0.5, (0.5, 0.5, 0.5), nsub=1 + (kind == "dual sphere"))
        maker = fvot.mesh.from_arrays if kind == "sphere" else fvot.mesh.voronoi
        return maker(np.array(sphere.points, float), sphere.regular_faces)
    return {
        "line": lambda: fvot.mesh.box(0, 1, 24),
        "walls": lambda: fvot.mesh.box([0, 0], [1, 1], [9, 8], lambda x: abs(x - 0.5).max(0) > 0.2),
        "pieces": lambda: fvot.mesh.box([0, 0], [1, 1], [8, 9], lambda x: abs(x[1] - 0.4) > 0.05),
        "triangles": lambda: fvot.mesh.unit_square(1),
        "dual": lambda: fvot.mesh.voronoi(*right_triangles(7, jitter=0.2)),
        "cube": lambda: fvot.mesh.box([0] * 3, [1] * 3, [5, 4, 4]),
    }[kind]()


MESH_KINDS = ("line", "walls", "pieces", "triangles", "dual", "sphere", "dual sphere", "cube")

# For ranks, the kinds differ in their pieces, their enrichment, and the solver of their slices.
every_mesh = pytest.mark.parametrize(
    "kind",
    [
        kind
        if kind in ("pieces", "triangles", "cube")
        else pytest.param(kind, marks=pytest.mark.serial)
        for kind in MESH_KINDS
    ],
)


def pleats(n, gap, jitter=0.0):
    """The unit square folded in four pleats that rise by `gap`; and the map back to the square."""
    points, triangles = right_triangles(n, jitter)
    points[:, 0] = np.round(points[:, 0] * n) / n
    across = np.sqrt(1 - gap**2) * abs((4 * points[:, 0] + 1) % 2 - 1) / 4
    mesh = fvot.mesh.voronoi(np.column_stack([across, points[:, 1], gap * points[:, 0]]), triangles)
    return mesh, lambda x: np.array([x[2] / gap, x[1]])


def taut_lengths(domain, starts, ends):
    """The exact lengths between points of a Shapely polygon, by the graph of its corners."""
    corners, roomy = shapely.get_coordinates(domain.simplify(1e-7)), domain.buffer(1e-6)
    shapely.prepare(roomy)

    def direct(a, b):
        lines = np.stack(np.broadcast_arrays(a[:, None], b), axis=2)
        lengths = np.linalg.norm(a[:, None] - b, axis=2)
        return np.where(shapely.covers(roomy, shapely.linestrings(lines)), lengths, np.inf)

    between = dijkstra(np.maximum(direct(corners, corners), 2e-8))
    to_corners = (direct(starts, corners)[:, :, None] + between).min(axis=1)
    return np.minimum(direct(starts, ends), (to_corners[:, :, None] + direct(corners, ends)).min(1))


def gaussian(x, mean, variance):
    """The normal density on a line."""
    return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def quantile_distance(x, first, last):
    """W₂ between two densities sampled finely on a line: the L² distance of their quantiles."""
    share = (np.arange(100_000) + 0.5) / 100_000
    masses = [np.cumsum(density) - density / 2 for density in (first, last)]
    a, b = (np.interp(share, mass / mass[-1], x) for mass in masses)
    return np.sqrt(np.mean((a - b) ** 2))


class NoSolver:
    """The poorest solver of slices: it corrects nothing."""

    def update(self, point):
        pass

    def solve(self, values, accuracy):
        values[:] = 0


@contextmanager
def newton_for(mesh, rho0, rho1, **options):
    """The solver's inner parts, and a random interior point to try them at."""
    with fvot.TransportProblem(mesh, rho0, rho1, **options) as problem:
        equations = ScaledProblem(problem._problem, MPI.COMM_WORLD).equations
        methods = fallbacks(options.get("linear_solver", "mumps"), 0, 0, ACCURACIES)
        newton = Newton(problem.snes, equations, methods)
        rng, time, space = np.random.default_rng(1), equations.time, equations.space
        potential = rng.normal(0, 0.02, (time.interval_count, space.fine.size))[time.intervals]
        density = rng.uniform(0.5, 2, (time.interval_count + 1, space.coarse.size))[1:][time.nodes]
        try:
            yield newton, start.lifted(equations, potential, density, 0.1)
        finally:
            newton.destroy()


def world(degrees, mask=None, radius=1.0):
    """A whole globe of even cells, with edges on the prime meridian and on the poles."""
    ticks = (np.arange(start + degrees / 2, stop, degrees) for start, stop in ((0, 360), (-90, 90)))
    return fvot.mesh.globe(*ticks, mask, radius)


def great_circles(starts, ends):
    """Between (…, 2) places on the unit sphere, by pyproj."""
    import pyproj

    a, b = np.broadcast_arrays(np.asarray(starts, float), np.asarray(ends, float))
    return pyproj.Geod(a=1, b=1).inv(a[..., 0], a[..., 1], b[..., 0], b[..., 1])[2]


def cap(centre, degrees=20):
    """A smooth density round a place on a globe."""
    return lambda x: np.maximum(1 - (great_circles(centre, x.T) / np.radians(degrees)) ** 2, 0) ** 2


def solved(mesh, pose, comm, route):
    """The `Outcome` of the `Equations` that `pose(space, comm)` gives, on a mesh of volume 1."""

    class Posed(Formulation):
        def __init__(self, comm):
            self.equations = pose(space, comm)

        def identity(self):
            return {}

        def reported(self, cost):
            return cost

        def result(self, outcome):
            return outcome

    enriched = mesh.subdivision is not None
    space = Space(mesh, enriched, np.ones((1, len(mesh.volumes))))
    with BarrierProblem(mesh, Options(enriched=enriched, linear_solver=route), comm) as problem:
        problem._formulate = Posed
        return problem.solve()
