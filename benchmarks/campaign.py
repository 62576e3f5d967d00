"""Solve seeded random problems with the default options, and count the Newton steps.

    python benchmarks/campaign.py [--count 200] [--first 0]

Under mpirun the ranks share the problems. The exit status is 1 if any solve fails.
"""

import argparse
import sys
import time
from typing import Any

import numpy as np
from mpi4py import MPI

import fvot


def random_mesh(rng: np.random.Generator) -> fvot.mesh.Mesh:
    """The square at level 1 to 3, with up to three walls that leave it in one piece."""
    square = fvot.mesh.unit_square(int(rng.integers(1, 4))).to_pyvista()
    triangles = square.cells.reshape(-1, 4)[:, 1:]
    centroids = square.points[triangles].mean(axis=1)[:, :2]
    while True:
        free = np.ones(len(triangles), dtype=bool)
        for _ in range(rng.choice([0, 0, 1, 2, 3])):
            across, along = centroids.T[rng.permutation(2)]
            reach = abs(along - rng.integers(2)) < rng.uniform(0.4, 0.8)
            free &= ~(reach & (abs(across - rng.uniform(0.15, 0.85)) < rng.uniform(0.03, 0.08)))
        mesh = fvot.mesh.from_arrays(square.points, triangles[free])
        if mesh.pieces().max() == 0:
            return mesh


def random_density(rng: np.random.Generator, mesh: fvot.mesh.Mesh) -> tuple[str, np.ndarray]:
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


def problem(seed: int) -> tuple[str, tuple[Any, ...], dict[str, Any]]:
    """A description, and the arguments and options of `fvot.solve`."""
    rng = np.random.default_rng(seed)
    mesh = random_mesh(rng)
    (first, rho0), (last, rho1) = random_density(rng, mesh), random_density(rng, mesh)
    options = {
        "steps": int(np.exp(rng.uniform(np.log(2), np.log(49)))),
        "enriched": seed % 2 == 0,
        "reconstruction": ("harmonic", "linear")[seed // 2 % 2],
    }
    scheme = " ".join(f"{name}={value}" for name, value in options.items())
    return f"{len(rho0)} cells, {first} to {last}, {scheme}", (mesh, rho0, rho1), options


def main() -> int:
    """Run the campaign."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args = parser.parse_args()
    comm, steps, failures = MPI.COMM_WORLD, [], 0
    for seed in range(args.first + comm.rank, args.first + args.count, comm.size):
        description, arguments, options = problem(seed)
        start = time.perf_counter()
        try:
            geodesic = fvot.solve(*arguments, **options, comm=MPI.COMM_SELF)
        except fvot.ConvergenceError as error:
            failures += 1
            print(f"{seed:4d} FAILED {description}: {error}", flush=True)
            continue
        steps.append(geodesic.newton_steps)
        routes = "".join(step.linear_solver[0] for step in geodesic.history)
        seconds = time.perf_counter() - start
        print(
            f"{seed:4d} {steps[-1]:3d} steps {seconds:5.1f} s  {description}  {routes}", flush=True
        )
    steps, failures = comm.allreduce(steps), comm.allreduce(failures)
    if comm.rank == 0:
        print(f"{failures} failures; Newton steps: median {np.median(steps):g}, worst {max(steps)}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
