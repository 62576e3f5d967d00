"""Two DOLFINx functions in, and the midpoint of their geodesic back on the same distributed mesh.

DOLFINx's square has right triangles, so fvot puts a Voronoi cell on each vertex, and P1 functions
go in and out with no loss.

    mpirun -n 3 python demos/dolfinx_interop.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

# isort: split
import dolfinx  # After fvot, which hands PETSc the options on the command line.

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=32, help="squares along a side")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

domain = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, args.cells, args.cells)
space = dolfinx.fem.functionspace(domain, ("Lagrange", 1))
rho0, rho1 = dolfinx.fem.Function(space), dolfinx.fem.Function(space)
rho0.interpolate(lambda x: np.exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.3) ** 2) / 0.05))
rho1.interpolate(lambda x: np.exp(-((x[0] - 0.7) ** 2 + (x[1] - 0.7) ** 2) / 0.05))

mesh = fvot.mesh.from_dolfinx(domain)
geodesic = fvot.solve(mesh, rho0, rho1)
geodesic.plot(args.output / "dolfinx_interop.png", times=3)

with dolfinx.io.XDMFFile(domain.comm, args.output / "midpoint.xdmf", "w") as file:
    file.write_mesh(domain)
    file.write_function(geodesic.to_dolfinx(0.5))
if domain.comm.rank == 0:
    print(mesh)
    print(f"distance: {geodesic.distance:.9f}")
