"""One timed run, printed as a line of JSON. `speed.py` starts it under mpirun.

    python benchmarks/case.py TASK WORKLOAD [OPTIONS_AS_JSON]

TASK is "solve", "plan", "series", "again" (a solve after the first in a process), "table", "loop",
"pot", "pots", "repair", or the name of one of `variants.py`. The time is that of the call alone,
without imports and meshing. The memory is the sum of the ranks' peak resident sizes.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import variants
import workloads
from mpi4py import MPI

import fvot

Figures = dict[str, Any]


def solve(name: str, **options: Any) -> Callable[[], Figures]:
    """A solve by fvot."""
    mesh, rho0, rho1, steps = workloads.load(name)
    steps = options.pop("steps", steps)

    def run() -> Figures:
        found = fvot.solve(mesh, rho0, rho1, steps=steps, **options)
        routes = " then ".join(dict.fromkeys(step.linear_solver for step in found.history))
        return {
            "size": len(mesh.volumes) * steps,
            "distance": found.distance,
            "newton": found.newton_steps,
            "krylov": found.krylov_steps,
            "route": routes,
        }

    return run


def plan(name: str, **options: Any) -> Callable[[], Figures]:
    """A plan by fvot."""
    mesh, rho0, rho1, _ = workloads.load(name)
    return lambda: {"distance": fvot.plan(mesh, rho0, rho1, **options).distance}


def series(name: str, legs: int, **options: Any) -> Callable[[], Figures]:
    """An interpolation of "orbit:n": a blob goes a twelfth of a circle on each leg."""
    mesh = fvot.mesh.box((0, 0), (1, 1), (int(name.split(":")[1]),) * 2)
    places = 0.5 + 0.5j + 0.28 * np.exp(1j * np.pi / 6 * np.arange(legs + 1))
    seen = np.exp(-(abs(mesh.centers @ (1, 1j) - places[:, None]) ** 2) / 0.01)

    def run() -> Figures:
        found = fvot.interpolate(mesh, seen, steps=8, **options)
        return {"newton": found.newton_steps, "krylov": found.krylov_steps}

    return run


def again(name: str) -> Callable[[], Figures]:
    """The fastest of twenty small solves in one process."""
    run = solve(name)
    return lambda: min((timed(run) for _ in range(20)), key=lambda figures: figures["seconds"])


def variant(kind: str, name: str, **options: Any) -> Callable[[], Figures]:
    """Another model on the same densities. A flow's figures are those of its mean step."""
    call = variants.call(kind, workloads.load(name))

    def run() -> Figures:
        history: list[fvot.Step] = []
        seconds = timed(lambda: {"result": call(monitor=history.append, **options)})["seconds"]
        solves = sum(step.number == 1 for step in history)
        return {
            "seconds": seconds / solves,
            "newton": round(len(history) / solves),
            "krylov": round(sum(step.krylov_steps for step in history) / solves),
            "route": " then ".join(dict.fromkeys(step.linear_solver for step in history)),
        }

    return run


def table(name: str, **options: Any) -> Callable[[], Figures]:
    """All pairs of `workloads.family`, by `fvot.distances`. The distance is their mean."""
    mesh, densities = workloads.family(name)
    pairs = np.triu_indices(len(densities), 1)
    return lambda: {"distance": fvot.distances(mesh, densities, **options)[pairs].mean()}


def loop(name: str) -> Callable[[], Figures]:
    """The same, one solve after another."""
    mesh, densities = workloads.family(name)
    pairs = list(combinations(densities, 2))
    return lambda: {"distance": np.mean([fvot.solve(mesh, *pair).distance for pair in pairs])}


def pot(name: str) -> Callable[[], Figures]:
    """POT's exact solver between the masses at the same cell centres, less those that are empty."""
    mesh, *ends, _ = workloads.load(name)
    a, b = ((rho(mesh.centers.T) if callable(rho) else rho.ravel()) * mesh.volumes for rho in ends)
    return partial(_by_pot(mesh), [(a, b)])


def pots(name: str) -> Callable[[], Figures]:
    """The same for all pairs of a family."""
    mesh, densities = workloads.family(name)
    return partial(_by_pot(mesh), list(combinations(densities, 2)))


def _by_pot(mesh: Any) -> Callable[[Any], Figures]:
    import ot

    def distance(a: np.ndarray, b: np.ndarray) -> float:
        costs = ot.dist(mesh.centers[a > 0], mesh.centers[b > 0])
        masses = a[a > 0] / a.sum(), b[b > 0] / b.sum()
        cost, log = ot.emd2(*masses, costs, numItermax=2**62, log=True)
        assert log["warning"] is None, log["warning"]
        return float(np.sqrt(cost))

    return lambda pairs: {"distance": np.mean([distance(*pair) for pair in pairs])}


def repair(name: str) -> Callable[[], Figures]:
    """The acute repair of Gmsh's mesh of the bay."""
    from fvot.mesh import halfedges
    from fvot.mesh.acute.repair import repair

    size = 2.4 / int(name.split(":")[1])
    rough = fvot.mesh.read(workloads.BAY, size=size, cells="voronoi").geometry

    def run() -> Figures:
        before = halfedges.largest_angles(rough.points, rough.triangles).max()
        after = halfedges.largest_angles(*repair(rough.points, rough.triangles)).max()
        return {"route": f"{len(rough.triangles):,} triangles, {before:.1f}° to {after:.1f}°"}

    return run


def timed(run: Callable[[], Figures]) -> Figures:
    """The figures of a run, with its seconds unless it has counted them itself."""
    MPI.COMM_WORLD.barrier()
    start = time.perf_counter()
    figures = run()
    return {"seconds": time.perf_counter() - start} | figures


if __name__ == "__main__":
    tasks = {f.__name__: f for f in (solve, plan, series, again, table, loop, pot, pots, repair)}
    task = tasks.get(sys.argv[1]) or partial(variant, sys.argv[1])
    result = timed(task(sys.argv[2], **json.loads(sys.argv[3]) if sys.argv[3:] else {}))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    result["GB"] = MPI.COMM_WORLD.allreduce(peak)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(result))
