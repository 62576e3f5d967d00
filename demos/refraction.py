"""A front is refracted where it enters slow ground.

On the right, the speed is half that on the left. Mass takes the quickest way, as light does, and so
obeys Snell's law: the sines of its angles to the normal are in the ratio of the speeds.

    python demos/refraction.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=96, help="along a side")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh = fvot.mesh.box((0, 0), (1, 1), (args.cells, args.cells))


def front(centre: complex, heading: float, length: float, depth: float) -> np.ndarray:
    """An oblong bump across the direction in which it goes."""
    offset = (mesh.centers @ (1, 1j) - centre) * np.exp(-1j * heading)
    return np.maximum(1 - (offset.real / depth) ** 2 - (offset.imag / length) ** 2, 0)


rho0, rho1 = front(0.2 + 0.2j, 0.98, 0.14, 0.08), front(0.85 + 0.81j, 0.43, 0.18, 0.06)
speed = np.where(mesh.centers[:, 0] < 0.5, 1, 0.5)
geodesic = fvot.solve(mesh, rho0, rho1, speed=speed, steps=24)

geodesic.plot(args.output / "refraction.png", times=9)
if MPI.COMM_WORLD.rank == 0:
    before, after = (geodesic.density(t) @ geodesic.velocity(t) for t in (0.15, 0.8))
    print(f"time of travel: {geodesic.distance:.6f}")
    print(
        f"ratio of the sines: {before[1] / np.hypot(*before) / (after[1] / np.hypot(*after)):.3f}"
    )
