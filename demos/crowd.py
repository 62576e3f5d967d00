"""A crowd goes through a door, with and without a dislike of crowding.

Plain transport packs people against the door's posts as tightly as it likes. With the running cost
weight·ρ²/2 they use its whole width, and some hurry ahead while others wait.

    python demos/crowd.py [--size H] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--size", type=float, default=0.04, help="the length of an edge")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

# Two rooms, with a door from y = 0.4 to 0.6 in the wall between them.
lower_half = [(0, 0), (0.95, 0), (0.95, 0.4), (1.05, 0.4), (1.05, 0), (2, 0)]
mesh = fvot.mesh.polygon(lower_half + [(2 - x, 1 - y) for x, y in lower_half], size=args.size)
x, y = mesh.centers.T
rho0, rho1 = (np.hypot((x - middle) / 0.25, (y - 0.5) / 0.4) < 1 for middle in (0.45, 1.55))

for name, energy in (("free", None), ("congested", fvot.Congestion(0.1))):
    geodesic = fvot.solve(mesh, rho0, rho1, steps=16, energy=energy)
    geodesic.plot(args.output / f"crowd_{name}.png", times=6, limits=(0, 12))
    if MPI.COMM_WORLD.rank == 0:
        peak = geodesic.density(0.5).max()
        print(f"{name}: peak {peak:.2f} distance {geodesic.distance:.6f} cost {geodesic.cost:.6f}")
