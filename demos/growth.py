"""A blob moves and grows, beside one that fades.

The two densities have different masses. With `growth` = δ, mass may be made or destroyed at a
price, and travels at most πδ. The second blob is further than that from all final mass, so it fades
in place.

    python demos/growth.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=64, help="along the shorter side")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh = fvot.mesh.box((0, 0), (2, 1), (2 * args.cells, args.cells))


def blob(centre: tuple[float, float], radius: float) -> np.ndarray:
    """Of height 1."""
    return np.maximum(1 - ((mesh.centers - centre) ** 2).sum(axis=1) / radius**2, 0)


moving, fading, grown = blob((0.25, 0.35), 0.14), blob((1.78, 0.5), 0.18), blob((0.6, 0.6), 0.24)
geodesic = fvot.solve(mesh, moving + fading, grown, growth=0.22)

geodesic.plot(args.output / "growth.png", times=6)
if MPI.COMM_WORLD.rank == 0:
    print(f"distance: {geodesic.distance:.6f}")
    print("masses: {:.4f} {:.4f}".format(*geodesic.masses))
    left = geodesic.density(0.5) @ (fading > 0) / fading.sum()
    print(f"left of the fading blob at half time: {left:.4f}")  # √ρ is linear in time
