"""Sightings that move round a coast: how far, who goes where, and by which ways.

    python demos/sightings.py [--size 3] [--output DIR]

The sightings are made up. Each is a point, with the number of animals as its weight.
"""

import argparse
from pathlib import Path

import numpy as np
import shapely
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--size", type=float, default=3, help="the length of an edge, in km")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

# The sea, in km. A cape reaches out from the north, and there is an island off its tip.
cape = [(104, 96), (97, 70), (90, 48), (80, 38), (72, 46), (68, 72), (56, 90)]
coast = [(0, 0), (160, 0), (160, 84), (132, 100), *cape, (26, 100), (0, 88)]
island = [(70, 22), (80, 16), (92, 20), (88, 27), (76, 28)]
sea = fvot.mesh.polygon(coast, [island], size=args.size)

rng = np.random.default_rng(0)


def sightings(*herds: tuple[float, float]) -> fvot.Points:
    """Groups of up to five animals round each place."""
    places = np.vstack([rng.normal(herd, 6, (400, 2)) for herd in herds])
    return fvot.Points(places, rng.integers(1, 6, len(places)))


spring, autumn = sightings((36, 72), (28, 24)), sightings((128, 72), (134, 24))
found = fvot.plan(sea, spring, autumn)

north, south = shapely.box(0, 48, 160, 100), shapely.box(0, 0, 160, 48)
shares = found.between([north, south])
if MPI.COMM_WORLD.rank == 0:
    print(f"distance: {found.distance:.1f} km")
    print(f"from the north to the north and the south: {shares[0, 0]:.3f} {shares[0, 1]:.3f}")
found.plot(args.output / "sightings.png", routes=True)
