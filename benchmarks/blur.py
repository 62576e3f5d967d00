"""The error of the density halfway through a translation, by a solve and by a plan.

python benchmarks/blur.py
"""

import warnings
from collections.abc import Callable

import numpy as np

import fvot

START, SHIFT = np.array((0.2, 0.25)), np.array((0.6, 0.45))
SHAPES = {
    "A bump of radius 0.15": lambda r: 1 + np.cos(np.pi * np.minimum(r / 0.15, 1) ** 2),
    "A bell with σ = 0.05": lambda r: np.exp(-((r / 0.05) ** 2) / 2),
}
RUNS = [(64, 16), (128, 16), (128, 32)]


def at(shape: Callable[[np.ndarray], np.ndarray], t: float) -> Callable[[np.ndarray], np.ndarray]:
    """The exact density."""
    return lambda x: shape(np.linalg.norm(x.T - START - t * SHIFT, axis=1))


def row(name: str, cells: int, steps: int) -> str:
    """A line of the table."""
    mesh = fvot.mesh.box((0, 0), (1, 1), (cells, cells))
    first, middle, last = (at(SHAPES[name], t)(mesh.centers.T) for t in (0, 0.5, 1))
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always", fvot.ResolutionWarning)
        path = fvot.solve(mesh, first, last, steps=steps, tol=1e-4)
    results = path, fvot.plan(mesh, first, last)
    off = [abs(own.density(0.5) * mesh.volumes - middle / middle.sum()).sum() for own in results]
    distance = path.distance / np.linalg.norm(SHIFT) - 1
    figures = f"{distance:.1%} | {off[0]:.0%} | {'yes' if told else 'no'} | {off[1]:.1%}"
    return f"| {name} | {cells}² | {steps} | {figures} |"


if __name__ == "__main__":
    print("| Moved by 0.75 | Cells | Steps | A solve's distance | Its density | Warns | A plan's |")
    print("| --- " * 7 + "|")
    for name in SHAPES:
        for run in RUNS:
            print(row(name, *run), flush=True)
