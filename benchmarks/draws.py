"""Seeded random problems for the campaigns. A seed always gives the same problem."""

import tempfile
from collections.abc import Callable
from typing import Any, NamedTuple

import grading
import numpy as np
import pyvista
from mpi4py import MPI
from numpy.random import Generator
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

import fvot
from fvot.mesh import Mesh

LEAST_CELLS, MOST_CELLS, MOST_STEPS = 300, 5000, 32
# Cells times steps, for the linear mean. It ends on MUMPS, and larger ones would take minutes each.
MOST_LINEAR = 12_000


class Problem(NamedTuple):
    """A line about it, and the call that solves it."""

    description: str
    call: Callable[..., Any]
    arguments: tuple[Any, ...]
    options: dict[str, Any]


def between(rng: Generator, least: float, most: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def walls(rng: Generator, places: np.ndarray) -> np.ndarray:
    """Which of some places in the unit square or cube are clear of up to three walls."""
    free = np.ones(len(places), dtype=bool)
    for _ in range(rng.choice([0, 0, 1, 2, 3])):
        across, along = places.T[rng.permutation(places.shape[1])[:2]]
        reach = abs(along - rng.integers(2)) < rng.uniform(0.4, 0.8)
        free &= ~(reach & (abs(across - rng.uniform(0.15, 0.85)) < rng.uniform(0.03, 0.08)))
    return free


def triangles(rng: Generator, cells: float) -> Mesh:
    """The paper's square, with walls."""
    square = fvot.mesh.unit_square(int(np.log2(cells / 14) / 2 + 0.4)).geometry
    free = walls(rng, square.points[square.triangles].mean(axis=1))
    return fvot.mesh.from_arrays(square.points, square.triangles[free])


def polygon(rng: Generator, cells: float) -> Mesh:
    """Repaired triangles in a star, round an island."""
    count = rng.integers(6, 14)
    turn = np.exp(2j * np.pi * (np.arange(count) + rng.uniform(0, 0.5, count)) / count)
    loops = (rng.uniform(*radii, count) * turn for radii in ((0.5, 1), (0.1, 0.3)))
    outline, hole = (np.column_stack([loop.real, loop.imag]) for loop in loops)
    return fvot.mesh.polygon(outline, [hole], size=np.sqrt(4 / cells), comm=MPI.COMM_SELF)


def dual(rng: Generator, cells: float) -> Mesh:
    """The Voronoi cells of shaken points, with walls."""
    n = int(np.sqrt(cells))
    points = np.indices((n, n)).reshape(2, -1).T / (n - 1)
    inner = (points % 1 > 0).all(axis=1)
    points[inner] += rng.uniform(-0.4, 0.4, (inner.sum(), 2)) / n
    corners = Delaunay(points).simplices
    return fvot.mesh.voronoi(points, corners[walls(rng, points[corners].mean(axis=1))])


def box(rng: Generator, cells: float) -> Mesh:
    """A grid in one to three dimensions, with walls and cells up to twice as long as wide."""
    d = rng.choice([1, 2, 2, 2, 3])
    n = int(min(cells ** (1 / d), 1000))
    places = (np.indices([n] * d).reshape(d, -1).T + 0.5) / n
    free = None if d == 1 else walls(rng, places)
    return fvot.mesh.box([0] * d, rng.uniform(1, 2, d), [n] * d, mask=free)


def surface(rng: Generator, cells: float) -> Mesh:
    """A sphere of acute triangles, or the dual of a bumpy one, with slits."""
    acute = rng.random() < 0.4
    sphere = pyvista.Icosphere(nsub=int(np.log2(cells / (20 if acute else 10)) / 2 + 0.4))
    points, corners = np.array(sphere.points, float), sphere.regular_faces
    corners = corners[walls(rng, (1 + points[corners].mean(axis=1)) / 2)]
    if acute:
        return fvot.mesh.from_arrays(points, corners)
    bumps = 1 + 0.25 * np.sin(points @ rng.normal(0, 3, 3))
    return fvot.mesh.voronoi(points * bumps[:, None] * rng.uniform(0.5, 1, 3), corners)


def solid(rng: Generator, cells: float) -> Mesh:
    """The cut cells of a turned cube with walls."""
    cube = pyvista.ImageData(dimensions=(11, 11, 11), spacing=(0.1, 0.1, 0.1))
    kept = cube.extract_cells(np.flatnonzero(walls(rng, np.array(cube.cell_centers().points))))
    kept = kept.triangulate()
    kept.points = Rotation.from_rotvec(rng.normal(size=3)).apply(np.array(kept.points, float))
    with tempfile.TemporaryDirectory() as folder:
        kept.save(path := f"{folder}/solid.vtu")
        return fvot.mesh.read(path, size=(1.4 / cells) ** (1 / 3), comm=MPI.COMM_SELF)


def layer(rng: Generator, cells: float) -> Mesh:
    """A boundary layer on one wall, or on all four."""
    n = int(np.sqrt(cells))
    return grading.graded(n) if rng.random() < 0.3 else grading.layer(n, rng.uniform(3, 7))


def ring(rng: Generator, cells: float) -> Mesh:
    """One round an obstacle."""
    return grading.ring(int(np.sqrt(cells)), rng.uniform(2, 6), rng.uniform(0.03, 0.2))


def sized(rng: Generator, cells: float) -> Mesh:
    """Triangles whose sizes span up to two and a half decades."""
    return grading.sized(int(np.sqrt(cells)), rng.uniform(0, 1, 2), between(rng, 20, 300))


def adaptive(rng: Generator, cells: float) -> Mesh:
    """A quadtree."""
    return grading.adaptive(int(np.sqrt(cells)), rng.uniform(0.05, 0.4), rng.integers(3, 6))


MAKERS = (box, dual, triangles, surface, box, polygon, solid)


def connected(rng: Generator, make: Callable[[], Mesh]) -> Mesh:
    """Draw until the walls leave the domain in one piece, with no pinched corner."""
    while True:
        try:
            if (mesh := make()).pieces().max() == 0:
                return mesh
        except fvot.MeshError:
            if rng.random() < 0.02:  # Fifty draws in a row are no bad luck.
                raise


def density(rng: Generator, mesh: Mesh) -> tuple[str, np.ndarray]:
    """A kind of density, and one of that kind."""
    count = len(mesh.volumes)
    distance = np.linalg.norm(mesh.centers - mesh.centers[rng.integers(count)], axis=1)
    kinds = {
        "disc": distance < rng.uniform(0.05, 0.3),
        "cell": distance == 0,
        "speckle": (rng.random(count) < rng.uniform(0.02, 0.3)) | (distance == 0),
        "gaussian": np.exp(-(distance**2) / 10 ** rng.uniform(-3, -1)),
        "decades": 10 ** rng.uniform(-12, 0, count),
        "noise": rng.random(count),
    }
    kind = str(rng.choice(list(kinds)))
    return kind, kinds[kind] * 10 ** rng.uniform(-20, 20)


def energy(rng: Generator, mesh: Mesh) -> fvot.Energy:
    """One or two running costs, from slight to as large as the action."""
    volume = mesh.volumes.sum()
    waves = np.sin(mesh.centers @ rng.normal(0, 4, mesh.centers.shape[1]))
    terms = [
        fvot.Congestion(between(rng, 1e-4, 1e-1) * volume),
        fvot.Entropy(between(rng, 1e-4, 1e-1)),
        fvot.Potential(between(rng, 1e-2, 1) * waves),
    ]
    return sum(terms[k] for k in rng.permutation(3)[: rng.integers(1, 3)])


def setting(seed: int, makers: tuple = MAKERS) -> tuple[Generator, Mesh, dict[str, Any], str]:
    """What all kinds of problem draw first: a mesh, a scheme, and their description."""
    rng, maker = np.random.default_rng(seed), makers[seed % len(makers)]
    cells = between(rng, LEAST_CELLS, MOST_CELLS)
    mesh = connected(rng, lambda: maker(rng, cells))
    options = {
        "steps": int(between(rng, 4, MOST_STEPS + 1)) if rng.random() < 0.9 else 2 + seed % 2,
        "reconstruction": "linear" if rng.random() < 0.25 else "harmonic",
        "enriched": mesh.subdivision is not None and rng.random() < 0.7,
    }
    if options["reconstruction"] == "linear":
        options["steps"] = min(options["steps"], max(MOST_LINEAR // len(mesh.volumes), 2))
    scheme = f"{options['steps']} steps, {options['reconstruction']}"
    shape = f"{maker.__name__} {mesh.dimension}D, {len(mesh.volumes)} cells"
    return rng, mesh, options, f"{shape}, {scheme}" + ", enriched" * options["enriched"]


def transport(seed: int, makers: tuple = MAKERS) -> Problem:
    """Two fixed ends on any kind of mesh; three in ten have an energy."""
    rng, mesh, options, text = setting(seed, makers)
    (first, rho0), (last, rho1) = density(rng, mesh), density(rng, mesh)
    text += f", {first} to {last}"
    if rng.random() < 0.3:
        options["energy"] = energy(rng, mesh)
        text += f", {options['energy']}"
    return Problem(text, fvot.solve, (mesh, rho0, rho1), options)


def graded(seed: int) -> Problem:
    """The same on graded meshes."""
    return transport(seed, (layer, ring, sized, adaptive))


def cap(rng: Generator, mesh: Mesh, *ends: np.ndarray) -> np.ndarray:
    """From barely over the densities to far over them; level, or low away from the mass."""
    most = np.max([end / (end @ mesh.volumes) for end in ends], axis=0)
    if rng.random() < 0.5:
        return np.full(len(most), most.max() * (1 + between(rng, 0.01, 10)))
    return most * (1 + between(rng, 0.01, 1)) + between(rng, 0.3, 5) / mesh.volumes.sum()


def goal(rng: Generator, mesh: Mesh) -> fvot.Energy:
    """A bowl round some cell, alone or with a term that spreads the mass."""
    volume, place = mesh.volumes.sum(), mesh.centers[rng.integers(len(mesh.volumes))]
    bowl = fvot.Potential(between(rng, 0.1, 10) * ((mesh.centers - place) ** 2).sum(axis=1))
    exponent = rng.uniform(1.2, 4)
    spreading = [
        fvot.Entropy(between(rng, 1e-3, 1e-1)),
        fvot.Power(between(rng, 1e-3, 1e-1) * volume ** (exponent - 1), exponent),
    ]
    return bowl + spreading[k] if (k := rng.integers(3)) < 2 else bowl


def free(seed: int) -> Problem:
    """In turn: a cap between fixed ends, a free end, both, and a gradient flow."""
    rng, mesh, options, text = setting(seed)
    (first, rho0), (last, rho1) = density(rng, mesh), density(rng, mesh)
    if seed % 4 == 0:
        options["cap"] = cap(rng, mesh, rho0, rho1)
        return Problem(f"{text}, {first} to {last}, cap", fvot.solve, (mesh, rho0, rho1), options)
    cost, capped = goal(rng, mesh), seed % 4 == 2 or (seed % 4 == 3 and rng.random() < 0.5)
    aim = f", from {first}, {cost}" + ", cap" * capped
    options["cap"] = cap(rng, mesh, rho0) if capped else None
    if seed % 4 < 3:
        options |= {"terminal": cost, "energy": energy(rng, mesh) if rng.random() < 0.3 else None}
        return Problem(text + aim, fvot.solve, (mesh, rho0, None), options)
    times = np.r_[0, rng.uniform(0.5, 1.5, min(options.pop("steps"), 8)).cumsum()]
    options |= {"order": int(rng.integers(1, 3)), "reconstruction": "linear"}
    arguments = mesh, rho0, cost, between(rng, 1e-3, 1) * times
    shape, cells, *_ = text.split(", ")
    text = f"{shape}, {cells}, a flow of order {options['order']}{aim}"
    return Problem(text, fvot.gradient_flow, arguments, options)


def periodic(rng: Generator, cells: int) -> Mesh:
    """A box that is joined along x, and perhaps along its other axes."""
    d = int(rng.choice([1, 2, 2, 3]))
    shape, joined = [int(min(cells ** (1 / d), 1000))] * d, rng.random(d) < 0.7
    return fvot.mesh.box([0] * d, [1] * d, shape, periodic=joined | (np.arange(d) == 0))


def terrain(rng: Generator, mesh: Mesh) -> np.ndarray:
    """A speed in smooth waves, or in stripes."""
    waves = np.sin(mesh.centers @ rng.normal(0, 5, mesh.centers.shape[1]))
    return between(rng, 1.2, 10) ** (waves if rng.random() < 0.5 else waves > 0)


def plain(seed: int) -> Problem:
    """What a plan takes. One in ten is in a periodic box, and one in ten has terrain."""
    rng, mesh, _, text = setting(seed)
    text, options = ", ".join(text.split(", ")[:2]), {}
    if seed % 10 == 8:
        mesh = periodic(rng, len(mesh.volumes))
        text = f"periodic {mesh.dimension}D, {len(mesh.volumes)} cells"
    (first, rho0), (last, rho1) = density(rng, mesh), density(rng, mesh)
    if seed % 10 == 9:
        options, text = {"speed": terrain(rng, mesh)}, f"{text}, terrain"
    return Problem(f"{text}, {first} to {last}", fvot.plan, (mesh, rho0, rho1), options)


def extended(seed: int) -> Problem:
    """In turn: growth, a barycentre, terrain, and any of these in a periodic box."""
    rng, mesh, options, text = setting(seed)
    kind = seed % 4
    if kind == 3:
        kind = int(rng.integers(3))
        mesh = periodic(rng, len(mesh.volumes))
        text = f"{mesh}, {options['steps']} steps, {options['reconstruction']}"
        options["enriched"] = False
    count = int(rng.integers(2, 6)) if kind == 1 else 2
    names, densities = zip(*(density(rng, mesh) for _ in range(count)), strict=True)
    text += f", {' and '.join(names)}"
    if kind == 2 or rng.random() < 0.2:
        options["speed"] = terrain(rng, mesh)
        text += ", terrain"
    if kind == 1:
        options["steps"] = max(options["steps"] // count, 2)
        text += f", {options['steps']} steps each"
        weights = 10 ** rng.uniform(-2, 0, count)
        return Problem(f"{text}, barycentre", fvot.barycenter, (mesh, densities, weights), options)
    if kind == 0:
        first, last = (rho / (rho @ mesh.volumes) for rho in densities)
        densities = first, last * (between(rng, 0.01, 100) if rng.random() < 0.9 else 0)
        options["growth"] = between(rng, 0.01, 10)
        text += f", growth {options['growth']:.2g}"
    return Problem(text, fvot.solve, (mesh, *densities), options)


def small(seed: int) -> Problem:
    """The paper's square at level 1 to 3, in all four schemes, with up to 48 steps."""
    rng = np.random.default_rng(seed)
    cells = 14 * 4 ** int(rng.integers(1, 4))
    mesh = connected(rng, lambda: triangles(rng, cells))
    (first, rho0), (last, rho1) = density(rng, mesh), density(rng, mesh)
    options = {
        "steps": int(between(rng, 2, 49)),
        "enriched": seed % 2 == 0,
        "reconstruction": ("harmonic", "linear")[seed // 2 % 2],
    }
    text = f"{len(rho0)} cells, {first} to {last}, {options}"
    return Problem(text, fvot.solve, (mesh, rho0, rho1), options)


KINDS = {kind.__name__: kind for kind in (transport, graded, free, extended, small)}
