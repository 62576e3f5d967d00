"""One timed run, printed as a line of JSON. `speed.py` starts it under mpirun.

    python benchmarks/case.py NAME LEVEL [OPTIONS_AS_JSON]

The time is that of the call alone, without imports and meshing. The memory is the sum of the
ranks' peak resident sizes.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import fvot

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import hard_cases

GAUSSIANS = hard_cases.gaussian(0.3, 0.3, 0.05), hard_cases.gaussian(0.7, 0.7, 0.05)


def transport(name: str, level: int, options: dict[str, Any]) -> Callable[[], dict[str, Any]]:
    """A solve with 2^level time steps; the cube has 2^(level + 1) cells a side."""
    if name == "cube":
        mesh = fvot.mesh.box([0] * 3, [1] * 3, [2 ** (level + 1)] * 3)
        squares = [((mesh.centers - c) ** 2).sum(axis=1) for c in (0.3, 0.7)]
        ends = [np.maximum(1 - square / 0.09, 0) ** 2 for square in squares]
    elif name == "maze":
        mesh, ends = hard_cases.maze(level), hard_cases.CASES["maze"][-2:]
    else:
        mesh, case = fvot.mesh.unit_square(level), getattr(fvot.gallery, name, None)
        ends = GAUSSIANS if name == "gaussians" else (case.rho0, case.rho1)

    def run() -> dict[str, Any]:
        found = fvot.solve(mesh, *ends, steps=2**level, **options)
        routes = " then ".join(dict.fromkeys(step.linear_solver for step in found.history))
        return {
            "distance": found.distance,
            "newton": found.newton_steps,
            "krylov": found.krylov_steps,
            "route": routes,
        }

    return run


def network_simplex(level: int) -> Callable[[], dict[str, Any]]:
    """POT's exact solver between the Gaussians' masses at the same cell centres."""
    import ot

    mesh = fvot.mesh.unit_square(level)
    a, b = (rho(mesh.centers.T) * mesh.volumes for rho in GAUSSIANS)

    def run() -> dict[str, Any]:
        cost, log = ot.emd2(
            a / a.sum(), b / b.sum(), ot.dist(mesh.centers), numItermax=2**62, log=True
        )
        assert log["warning"] is None, log["warning"]
        return {"distance": float(np.sqrt(cost))}

    return run


def acute_repair() -> Callable[[], dict[str, Any]]:
    """The repair of Gmsh's mesh of the bay, at some 50,000 triangles."""
    from fvot.mesh import cleaning, generate, halfedges, repair

    bay = Path(__file__).parents[1] / "meshes" / "bay.geo"
    points, triangles, _ = cleaning.clean(*generate.open_with_gmsh(bay, 0.009))

    def run() -> dict[str, Any]:
        before = halfedges.largest_angles(points, triangles).max()
        after = halfedges.largest_angles(*repair.repair(points, triangles)).max()
        return {"route": f"{len(triangles):,} triangles, {before:.1f}° to {after:.1f}°"}

    return run


if __name__ == "__main__":
    name, level, comm = sys.argv[1], int(sys.argv[2]), MPI.COMM_WORLD
    if name == "pot":
        task = network_simplex(level)
    elif name == "repair":
        task = acute_repair()
    else:
        task = transport(name, level, json.loads(sys.argv[3]) if sys.argv[3:] else {})
    comm.barrier()
    start = time.perf_counter()
    figures = task() | {"seconds": time.perf_counter() - start}
    figures["GB"] = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9)
    if comm.rank == 0:
        print(json.dumps(figures))
