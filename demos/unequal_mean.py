"""The mean of three patches whose masses differ, and of which one has an outlying speck.

With `growth`, what is near moves together, and what is far from all else fades. A plain barycentre
would scale all to one mass, and drag a share of it towards the speck.

    python demos/unequal_mean.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=48, help="along a side")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh = fvot.mesh.box((0, 0), (1, 1), (args.cells,) * 2)


def patch(centre: tuple[float, float], radius: float) -> np.ndarray:
    """Of height 1."""
    return np.maximum(1 - ((mesh.centers - centre) ** 2).sum(axis=1) / radius**2, 0)


speck = patch((0.87, 0.87), 0.1)
given = [patch((0.2, 0.25), 0.12), patch((0.42, 0.28), 0.22), patch((0.27, 0.45), 0.16) + speck]
mean = fvot.barycenter(mesh, given, growth=0.13, steps=8)

mean.plot(args.output / "unequal_mean.png")
if MPI.COMM_WORLD.rank == 0:
    print("masses:", *(f"{rho @ mesh.volumes:.4f}" for rho in (*given, mean.density)))
    print(f"left of the speck: {mean.density @ (speck > 0) / speck.sum():.4f}")  # (1/3)²
