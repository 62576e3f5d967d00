"""The paper's geodesic from a cross to the same cross turned by 45°.

Each arm splits in two, and the halves move to the neighbouring arms of the turned cross.

    mpirun -n 2 python demos/cross.py [--level L] [--output DIR] [-fvot_snes_monitor ...]
"""

import argparse
from pathlib import Path

from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--level", type=int, default=4, help="14·4^L triangles and 2^L time steps")
parser.add_argument("--output", type=Path, default="output", help="the folder for the figure")
args, _ = parser.parse_known_args()  # The rest is for PETSc.
args.output.mkdir(parents=True, exist_ok=True)

mesh = fvot.mesh.unit_square(args.level)
cross = fvot.gallery.cross
geodesic = fvot.solve(mesh, cross.rho0, cross.rho1, steps=2**args.level, monitor=fvot.progress)

if MPI.COMM_WORLD.rank == 0:
    print(f"distance: {geodesic.distance:.9f}")
    print("bounds: {:.9f} {:.9f}".format(*geodesic.bounds))
    print(f"Newton steps: {geodesic.newton_steps}, Krylov iterations: {geodesic.krylov_steps}")
    print(f"figure: {args.output / 'cross.png'}", flush=True)
geodesic.plot(args.output / "cross.png", times=9)
