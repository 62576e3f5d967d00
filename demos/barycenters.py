"""Barycentres of three shapes.

A plain average of three pictures shows three ghosts. The Wasserstein barycentre is one shape, which
has something of each in its place and in its form.

    python demos/barycenters.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=80, help="along a side")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh = fvot.mesh.box((0, 0), (1, 1), (args.cells, args.cells))
a, b, c = (mesh.centers @ (1, 1j) - centre for centre in (0.3 + 0.3j, 0.7 + 0.3j, 0.5 + 0.7j))
ring = abs(abs(a) - 0.19) < 0.05
cross = (np.minimum(abs(b.real), abs(b.imag)) < 0.07) & (
    np.maximum(abs(b.real), abs(b.imag)) < 0.24
)
star = abs(c) < 0.18 + 0.08 * np.sin(5 * np.angle(c))

for name, weights in (("even", (1, 1, 1)), ("uneven", (1, 1, 4))):
    mean = fvot.barycenter(mesh, [ring, cross, star], weights, steps=8)
    mean.plot(args.output / f"barycenters_{name}.png")
    if MPI.COMM_WORLD.rank == 0:
        x, y = (mean.density * mesh.volumes) @ mesh.centers
        print(f"{name}: cost {mean.cost:.6f} centre {x:.4f} {y:.4f}")
