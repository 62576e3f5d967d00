"""A gas seeps through porous ground, round two islands of rock.

The porous-medium equation ∂ρ/∂t = Δρ² is the Wasserstein gradient flow of the energy ∫ρ². Unlike
heat, the gas has a sharp front. It slows as it thins, so the steps grow. The front crosses
several cells in each, and the second order would leave ripples behind it.

    python demos/porous.py [--size H] [--steps N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--size", type=float, default=0.025, help="the length of an edge")
parser.add_argument("--steps", type=int, default=32)
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh = fvot.mesh.read(Path(__file__).parents[1] / "meshes" / "bay.geo", size=args.size)
spill = np.maximum(1 - ((mesh.centers - (0.35, 0.6)) ** 2).sum(axis=1) / 0.15**2, 0)
times = 0.5 * np.linspace(0, 1, args.steps + 1) ** 3
flow = fvot.gradient_flow(mesh, spill, fvot.Power(1, 2), times, order=1, monitor=fvot.progress)

flow.plot(args.output / "porous.png", times=times[:: max(args.steps // 8, 1)], limits=(0, 2.5))
flow.save(args.output / "porous.vtkhdf")
if MPI.COMM_WORLD.rank == 0:
    print(flow)
    print(f"energy: {flow.energies[-1]:.6f}")
    print(f"at rest: {1 / mesh.volumes.sum():.6f}")
