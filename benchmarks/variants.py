"""Other models on the densities of a workload, to be timed against its plain solve."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from workloads import Workload

import fvot

SOLVES = ("cap", "bottleneck", "free", "squeezed", "jam", "growth", "barycenter")
FLOWS = ("heat", "fokker-planck", "porous", "crowd")


def call(kind: str, workload: Workload) -> Callable[..., Any]:
    """The call that solves one of `SOLVES` or `FLOWS`, on a box of the unit square."""
    mesh, *ends, _ = workload
    first, last = (rho.ravel() / (rho.ravel() @ mesh.volumes) for rho in ends)
    top, bowl = max(first.max(), last.max()), ((mesh.centers - 0.7) ** 2).sum(axis=1)
    solve = partial(fvot.solve, mesh, first)

    def flow(energy: fvot.Energy, end: float, **options: Any) -> Callable[..., Any]:
        return partial(fvot.gradient_flow, mesh, first, energy, np.linspace(0, end, 11), **options)

    return {
        "cap": partial(solve, last, cap=1.05 * top),
        "bottleneck": partial(solve, last, cap=np.where(first + last > 0, 1.2, 0.4) * top),
        "free": partial(solve, None, terminal=fvot.Potential(2 * bowl) + fvot.Entropy(0.01)),
        "squeezed": partial(solve, None, terminal=fvot.Potential(bowl / 2)),
        "jam": partial(solve, None, terminal=fvot.Potential(bowl / 2), cap=1.5 * top),
        "growth": partial(solve, 1.5 * last, growth=0.2),
        "barycenter": partial(fvot.barycenter, mesh, [first, last, bowl < 0.2**2]),
        "heat": flow(fvot.Entropy(1), 0.01),
        "fokker-planck": flow(fvot.Potential(bowl) + fvot.Entropy(0.01), 0.5),
        "porous": flow(fvot.Power(1, 2), 0.002),
        "crowd": flow(fvot.Potential(np.sqrt(bowl)), 0.1, cap=1.2 * top),
    }[kind]
