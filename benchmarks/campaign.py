"""Solve seeded random problems with the default options, and count the Newton steps.

    python benchmarks/campaign.py [KIND] [--count 1000] [--first 0]

`draws.py` has the kinds; "plan" compares plans with solves instead. Under mpirun the ranks share
the problems. The exit status is 1 if any solve fails.
"""

import argparse
import sys
import time
import warnings
from collections import Counter

import numpy as np
from draws import KINDS, plain
from mpi4py import MPI

import fvot

PLAN_MEMORY = 3e8  # Rough data take all that they are given, and the time goes with it.


def attempt(kind: str, seed: int) -> tuple[int, str] | None:
    """The Newton steps and the route of one problem, or None if it fails."""
    problem, history = KINDS[kind](seed), []
    start = time.perf_counter()
    try:
        problem.call(
            *problem.arguments, **problem.options, comm=MPI.COMM_SELF, monitor=history.append
        )
    except fvot.Error as error:
        print(f"{seed:4d} FAILED {problem.description}: {error}", flush=True)
        return None
    seconds, steps = time.perf_counter() - start, max((s.number for s in history), default=0)
    route = " then ".join(dict.fromkeys(step.linear_solver for step in history))
    print(
        f"{seed:4d} {steps:3d} steps {seconds:5.1f} s  {problem.description}; {route}", flush=True
    )
    return steps, route


def compare(seed: int) -> tuple[bool, float] | None:
    """Whether a plan warned, and its gap to a solve over their two estimates; None if it fails."""
    problem, start = plain(seed), time.perf_counter()
    options = problem.options | {"comm": MPI.COMM_SELF}
    try:
        found = fvot.plan(*problem.arguments, **options, max_memory=PLAN_MEMORY)
    except fvot.Error as error:
        print(f"{seed:4d} FAILED {problem.description}: {error}", flush=True)
        return None
    seconds, path = time.perf_counter() - start, fvot.solve(*problem.arguments, **options, tol=1e-3)
    gap = abs(found.distance - path.distance) / max(found.error + path.mesh_error, 1e-300)
    error = found.error / max(found.distance, 1e-300)
    print(
        f"{seed:4d} {seconds:5.1f} s  error {error:.1e}, gap {gap:.2f}  {problem.description}",
        flush=True,
    )
    return error > 1e-3, gap


def main() -> int:
    """Run the campaign."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", nargs="?", default="transport", choices=[*KINDS, "plan"])
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args, comm = parser.parse_args(), MPI.COMM_WORLD
    warnings.simplefilter("ignore")  # Rough data are drawn on purpose.
    seeds = range(args.first + comm.rank, args.first + args.count, comm.size)
    if args.kind == "plan":
        found = comm.allreduce([compare(seed) for seed in seeds])
        warned, gaps = np.transpose([outcome for outcome in found if outcome])
        if comm.rank == 0:
            print(f"{found.count(None)} failures; {warned.sum():.0f} short of the accuracy")
            print(f"{(gaps > 1).sum()} gaps over both estimates, at worst {gaps.max():.2f} times")
        return int(None in found)
    outcomes = comm.allreduce([attempt(args.kind, seed) for seed in seeds])
    failures, (steps, routes) = outcomes.count(None), zip(*filter(None, outcomes), strict=True)
    if comm.rank == 0:
        print(f"{failures} failures; Newton steps: median {np.median(steps):g}, worst {max(steps)}")
        print("; ".join(f"{route}: {count}" for route, count in Counter(routes).most_common()))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
