"""Fit a blob's position and width to data that the first guess does not even touch.

While the two do not overlap, a least-squares misfit cannot tell which way to move. W₂²/2 can, and
`Geodesic.gradient` hands its derivative to L-BFGS.

    python demos/fit.py [--cells N] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from scipy.optimize import minimize

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--cells", type=int, default=32, help="cells along a side")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

mesh = fvot.mesh.box([0, 0], [1, 1], [args.cells, args.cells])
truth, guess = np.array([0.72, 0.66, 0.22]), np.array([0.2, 0.25, 0.15])  # x, y, radius


def blob(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A smooth bump of mass 1, and its derivatives by the three parameters."""
    offset, radius = mesh.centers - parameters[:2], parameters[2]
    square = (offset**2).sum(axis=1) / radius**2
    height = np.maximum(1 - square, 0)
    bump = height**3
    slopes = 6 * height**2 * np.vstack([offset.T / radius**2, square / radius])
    mass = bump @ mesh.volumes
    return bump / mass, (slopes - np.outer(slopes @ mesh.volumes, bump) / mass) / mass


data, previous = blob(truth)[0], None


def wasserstein(parameters: np.ndarray) -> tuple[float, np.ndarray]:
    """W₂²/2 and its gradient. Each solve starts from the last."""
    global previous
    model, slopes = blob(parameters)
    previous = fvot.solve(mesh, model, data, steps=6, tol=1e-4, initial=previous)
    return previous.cost, slopes @ previous.gradient()[0]


def least_squares(parameters: np.ndarray) -> tuple[float, np.ndarray]:
    """Half the squared L² distance, and its gradient."""
    model, slopes = blob(parameters)
    return (model - data) ** 2 @ mesh.volumes / 2, slopes @ ((model - data) * mesh.volumes)


limits = [(0.1, 0.9), (0.1, 0.9), (0.1, 0.25)]
fits = {
    misfit.__name__: minimize(misfit, guess, jac=True, method="L-BFGS-B", bounds=limits).x
    for misfit in (wasserstein, least_squares)
}

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(12, 3.3), layout="constrained")
    shown = {"truth": truth, "guess": guess} | fits
    for axes, (name, parameters) in zip(figure.subplots(1, 4), shown.items(), strict=True):
        print(f"{name}: " + " ".join(f"{value:.4f}" for value in parameters))
        axes.imshow(mesh.to_grid(blob(parameters)[0]).T, origin="lower", extent=(0, 1, 0, 1))
        axes.set_title(name.replace("_", " "))
    figure.savefig(args.output / "fit.png", dpi=100)
