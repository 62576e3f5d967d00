"""A bloom drifts and spreads, and clouds hide half of each picture but the first and last.

One path through all the pictures fills their gaps: what is hidden must have come from somewhere,
and go on to where it is seen next. A mean of the pictures before and after would show two ghosts.

    python demos/clouds.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=48, help="along a side")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh, days = fvot.mesh.box((0, 0), (1, 1), (args.cells,) * 2), np.array([0, 2, 3, 5, 8])
(x, y), way = mesh.centers.T, days[:, None] / 8
true = np.exp(-((x - 0.22 - 0.56 * way) ** 2 + (y - 0.3 - 0.4 * way) ** 2) / (0.01 + 0.006 * way))
true /= (true @ mesh.volumes)[:, None]
seen = true + np.random.default_rng(0).normal(0, 0.3, true.shape)
seen[[0, -1]] = true[[0, -1]]
for k in (1, 2, 3):
    seen[k, np.sin(14 * x + 2 * k + 3 * np.sin(5 * y)) > 0] = np.nan

# The larger the noise, the more the path trusts its own smoothness, and the less the pictures.
path = fvot.interpolate(mesh, seen, days, noise=20, steps=6, monitor=fvot.progress)

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(10, 4.3), layout="constrained")
    rows = {"seen": seen, "filled in": [path.density(day) for day in days]}
    for panels, (name, pictures) in zip(figure.subplots(2, 5), rows.items(), strict=True):
        for axes, day, picture in zip(panels, days, pictures, strict=True):
            axes.imshow(mesh.to_grid(picture).T, origin="lower", vmin=0, vmax=true.max())
            axes.set(title=f"{name}, day {day}", xticks=[], yticks=[])
    figure.savefig(args.output / "clouds.png")
    errors = abs(np.array(rows["filled in"]) - true).sum(axis=1) / true.sum(axis=1)
    print(f"{path}\nworst error: {errors.max():.3f}")
