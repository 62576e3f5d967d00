"""Fit a tilted blob to data with `jax.grad`, through the transport solve.

The model is written in JAX, and `fvot.autodiff.cost` is one more function in the chain. Its
gradient pulls the blob towards data that it does not yet touch, and then shapes it.

    python demos/fit_jax.py [--cells N] [--output DIR]
"""

import argparse
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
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
jax.config.update("jax_enable_x64", True)
warnings.simplefilter("ignore", fvot.ResolutionWarning)  # A misfit need not be accurate.

mesh = fvot.mesh.box([0, 0], [1, 1], [args.cells, args.cells])
# The centre, and the entries xx, yx and yy of the matrix that stretches a round bump.
truth, guess = np.array([0.66, 0.64, 0.26, 0.14, 0.16]), np.array([0.22, 0.24, 0.16, 0, 0.16])


def blob(parameters: jax.Array) -> jax.Array:
    """A smooth bump."""
    x, y, xx, yx, yy = parameters
    u = (mesh.centers[:, 0] - x) / xx
    v = (mesh.centers[:, 1] - y - yx * u) / yy
    return jnp.maximum(1 - u**2 - v**2, 0) ** 3


def misfit(parameters: jax.Array) -> jax.Array:
    """W₂²/2 from the model to the data."""
    return fvot.autodiff.cost(mesh, blob(parameters), blob(truth), steps=4, tol=1e-4)


limits = [(0.1, 0.9), (0.1, 0.9), (0.1, 0.3), (-0.2, 0.2), (0.1, 0.3)]
both = jax.jit(jax.value_and_grad(misfit))
fit = minimize(both, guess, jac=True, method="L-BFGS-B", bounds=limits).x

if MPI.COMM_WORLD.rank == 0:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    shown = {"guess": guess, "fit": fit, "truth": truth}
    for axes, (name, parameters) in zip(figure.subplots(1, 3), shown.items(), strict=True):
        print(f"{name}: " + " ".join(f"{value:.4f}" for value in parameters))
        axes.imshow(mesh.to_grid(blob(parameters)).T, origin="lower", extent=(0, 1, 0, 1))
        axes.set_title(name)
    figure.savefig(args.output / "fit_jax.png", dpi=100)
