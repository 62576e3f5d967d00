"""A blob finds its way through a maze that Gmsh meshes.

Mass cannot cross a wall, so the distance is that of the way round: nearly twice the straight line.

    python demos/maze.py [--size H] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--size", type=float, default=0.03, help="the length of an edge")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh = fvot.mesh.read(Path(__file__).parents[1] / "meshes" / "maze.geo", size=args.size)
start, end = np.array([0.15, 0.17]), np.array([0.85, 0.83])
rho0, rho1 = (
    np.maximum(1 - ((mesh.centers - c) ** 2).sum(axis=1) / 0.13**2, 0) for c in (start, end)
)
geodesic = fvot.solve(mesh, rho0, rho1, steps=16, monitor=fvot.progress)

geodesic.plot(args.output / "maze.png", times=9, scale="log", velocity=True)
geodesic.save(args.output / "maze.vtkhdf")
arrival = geodesic.transport([start])[0]
if MPI.COMM_WORLD.rank == 0:
    print(mesh)
    print(f"distance: {geodesic.distance:.9f}")
    print(f"straight line: {np.linalg.norm(end - start):.3f}")
    print(f"the blob's centre arrives at ({arrival[0]:.3f}, {arrival[1]:.3f})")
