"""One picture flows into another: a ring becomes a star and a dot.

    python demos/images.py [--cells N] [--output DIR]

Once it has drawn the two pictures, `fvot solve` and `fvot plot` could do the rest.
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI
from PIL import Image, ImageDraw

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=96, help="cells along the longer side")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

if MPI.COMM_WORLD.rank == 0:
    ring, star = Image.new("L", (600, 400)), Image.new("L", (600, 400))
    ImageDraw.Draw(ring).ellipse((40, 70, 320, 350), outline="white", width=45)
    corners = [(390 + 200j) - (170, 75)[k % 2] * 1j * np.exp(0.2j * np.pi * k) for k in range(10)]
    ImageDraw.Draw(star).polygon([(z.real, z.imag) for z in corners], fill="white")
    ImageDraw.Draw(star).ellipse((50, 30, 130, 110), fill="white")
    ring.save(args.output / "a.png")
    star.save(args.output / "b.png")
MPI.COMM_WORLD.barrier()

mesh = fvot.mesh.box([0, 0], [1, 2 / 3], [args.cells, args.cells * 2 // 3])
rho0, rho1 = (fvot.read_density(args.output / name, mesh) for name in ("a.png", "b.png"))
geodesic = fvot.solve(mesh, rho0, rho1, monitor=fvot.progress)

geodesic.plot(args.output / "images.png", times=6)
geodesic.animate(args.output / "images.gif", frames=17)
if MPI.COMM_WORLD.rank == 0:
    print(f"distance: {geodesic.distance:.9f}")
