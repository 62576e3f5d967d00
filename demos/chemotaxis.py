"""Cells follow a scent that they give off themselves: the Keller-Segel model.

Diffusion spreads them, and the scent draws them together. Below the critical mass 8π diffusion
wins; above it they collapse. Either way the second moment changes at the rate 4M (1 − M/8π).

    python demos/chemotaxis.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=96, help="along a side")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh, times = fvot.mesh.box((-3, -3), (3, 3), (args.cells,) * 2), np.linspace(0, 0.15, 16)
colonies = sum(
    np.exp(-3 * ((mesh.centers - c) ** 2).sum(axis=1)) for c in ((-0.7, -0.3), (0.7, 0.3))
)
energy = fvot.Entropy(1) + fvot.Interaction(lambda r: np.log(r) / (2 * np.pi))
figure = Figure(figsize=(10, 5), layout="constrained")

for panels, share in zip(figure.subplots(2, 4), (0.5, 1.75), strict=True):
    mass = share * 8 * np.pi
    start = mass * colonies / (colonies @ mesh.volumes)
    flow = fvot.gradient_flow(mesh, start, energy, times, normalize=False)
    flow.plot(times=times[::5], ax=panels, limits=(0, 2 * start.max()))
    moments = flow.densities @ ((mesh.centers**2).sum(axis=1) * mesh.volumes)
    if MPI.COMM_WORLD.rank == 0:
        rate = (moments[5] - moments[0]) / times[5]
        exact = 4 * mass * (1 - share)
        print(f"rate and exact rate at {share} of the critical mass: {rate:.2f} {exact:.2f}")

if MPI.COMM_WORLD.rank == 0:
    figure.savefig(args.output / "chemotaxis.png")
