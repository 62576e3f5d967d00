"""A crowd leaves a building through its one door, and may never stand denser than a cap.

Nobody is told where to go. The end is free, and it costs dearly to be indoors at time 1. The cap
makes people queue, fill the corridor from wall to wall, and spread out in the yard.

    python demos/evacuation.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=4, help="cells to the metre")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

# One character a square metre: walls, people, and the yard on the right.
PLAN = """
oooooo#oooooo#..........
oooooo#oooooo#..........
oooooo#oooooo#..........
oooooo#oooooo#..........
##..#####..###..........
........................
........................
#####..#######..........
ooooooooooooo#..........
ooooooooooooo#..........
ooooooooooooo#..........
ooooooooooooo#..........
"""
plan = np.array([list(line) for line in PLAN.split()])[::-1].T
cells = plan.repeat(args.cells, axis=0).repeat(args.cells, axis=1)
mesh = fvot.mesh.box((0, 0), plan.shape, cells.shape, mask=cells != "#")
indoors = mesh.centers[:, 0] < 14

# Densities are in people to the square metre, since they are not normalised.
geodesic = fvot.solve(
    mesh,
    1.0 * (cells == "o"),
    None,
    terminal=fvot.Potential(500.0 * indoors),
    cap=3,
    steps=24,
    normalize=False,
    monitor=fvot.progress,
)

geodesic.plot(args.output / "evacuation.png", times=9, limits=(0, 3))
geodesic.save(args.output / "evacuation.vtkhdf")
if MPI.COMM_WORLD.rank == 0:
    before, after = (geodesic.density(t) * indoors @ mesh.volumes for t in (0, 1))
    print(f"indoors: {before:.2f} before and {after:.2f} after")
    print(f"peak: {max(geodesic.density(k / 24).max() for k in range(25)):.6f}")
