"""The paper's four midpoints between two radial waves: why the scheme is enriched.

With the potential on the triangles themselves, the density oscillates from cell to cell. On three
quadrilaterals a triangle it does not. The total variation in each title measures it.

    python demos/oscillations.py [--level L] [--output DIR]
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--level", type=int, default=3, help="14·4^L triangles and 2^L time steps")
parser.add_argument("--output", type=Path, default="output", help="the folder for the figure")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh, case = fvot.mesh.unit_square(args.level), fvot.gallery.sinusoids
midpoints = {}
for enriched, mean in product((False, True), ("linear", "harmonic")):
    geodesic = fvot.solve(
        mesh, case.rho0, case.rho1, steps=2**args.level, enriched=enriched, reconstruction=mean
    )
    variation = fvot.gallery.oscillation(geodesic)
    title = f"{'enriched' if enriched else 'plain'}, {mean}: variation {variation:.2f}"
    midpoints[title] = geodesic.density(0.5)

if MPI.COMM_WORLD.rank == 0:
    grid, values = mesh.to_pyvista(), np.array(list(midpoints.values()))
    triangles = *grid.points.T[:2], grid.cells.reshape(-1, 4)[:, 1:]
    figure = Figure(figsize=(8.5, 7.5), layout="constrained")
    for axes, (title, density) in zip(figure.subplots(2, 2).flat, midpoints.items(), strict=True):
        print(title)
        cells = axes.tripcolor(*triangles, facecolors=density, vmin=values.min(), vmax=values.max())
        axes.set(title=title, aspect=1, xticks=[], yticks=[], xlim=(0, 1), ylim=(0, 1))
    figure.colorbar(cells, ax=figure.axes, label="density at t = 1/2", shrink=0.8)
    figure.savefig(args.output / "oscillations.png", dpi=100)
