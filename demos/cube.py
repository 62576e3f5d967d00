"""A ball moves across a cube. The exact distance is the length of its shift.

mpirun -n 2 python demos/cube.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=20, help="N³ cells and N/2 time steps")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh = fvot.mesh.box([0, 0, 0], [1, 1, 1], [args.cells] * 3)
start, end = np.array([0.3, 0.35, 0.3]), np.array([0.7, 0.65, 0.7])
rho0, rho1 = (
    np.maximum(1 - ((mesh.centers - c) ** 2).sum(axis=1) / 0.3**2, 0) ** 2 for c in (start, end)
)
geodesic = fvot.solve(mesh, rho0, rho1, steps=args.cells // 2, monitor=fvot.progress)

geodesic.plot(args.output / "cube.png", times=3)
if MPI.COMM_WORLD.rank == 0:
    print(f"distance: {geodesic.distance:.9f}")
    print(f"exact: {np.linalg.norm(end - start):.9f}")
