"""A polar cap spreads into a ring, on the unit sphere.

Both densities depend on the latitude alone, so mass moves along meridians, and the exact distance
is that between the two distributions of the polar angle: the L² distance of their quantiles.

    python demos/sphere.py [--level L] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
import pyvista
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--level", type=int, default=4, help="20·4^L triangles and 2^L time steps")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)


def cap(angle: np.ndarray) -> np.ndarray:
    """The first density, by the angle from the north pole."""
    return np.exp(-((angle / 0.4) ** 2))


def ring(angle: np.ndarray) -> np.ndarray:
    """The last density."""
    return np.exp(-(((angle - 1.1) / 0.25) ** 2))


sphere = pyvista.Icosphere(nsub=args.level)
mesh = fvot.mesh.from_arrays(sphere.points, sphere.regular_faces)
polar = np.arctan2(np.hypot(*mesh.centers.T[:2]), mesh.centers[:, 2])
geodesic = fvot.solve(mesh, cap(polar), ring(polar), steps=2**args.level, monitor=fvot.progress)
geodesic.plot(args.output / "sphere.png", times=4, scale="panel")

angle, share = np.linspace(0, np.pi, 20_001), (np.arange(20_000) + 0.5) / 20_000
masses = [np.cumsum(density(angle) * np.sin(angle)) for density in (cap, ring)]
first, last = (np.interp(share, mass / mass[-1], angle) for mass in masses)
if MPI.COMM_WORLD.rank == 0:
    print(mesh)
    print(f"distance: {geodesic.distance:.9f}")
    print(f"exact: {np.sqrt(np.mean((last - first) ** 2)):.9f}")
