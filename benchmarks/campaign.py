"""Solve seeded random problems with the default options, and count the Newton steps.

    python benchmarks/campaign.py [KIND] [--count 1000] [--first 0]

`draws.py` has the kinds. Under mpirun the ranks share the problems. The exit status is 1 if any
solve fails.
"""

import argparse
import sys
import time
import warnings
from collections import Counter

import numpy as np
from draws import KINDS
from mpi4py import MPI

import fvot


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


def main() -> int:
    """Run the campaign."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kind", nargs="?", default="transport", choices=KINDS)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    args, comm = parser.parse_args(), MPI.COMM_WORLD
    warnings.simplefilter("ignore")  # Rough data are drawn on purpose.
    seeds = range(args.first + comm.rank, args.first + args.count, comm.size)
    outcomes = comm.allreduce([attempt(args.kind, seed) for seed in seeds])
    failures, (steps, routes) = outcomes.count(None), zip(*filter(None, outcomes), strict=True)
    if comm.rank == 0:
        print(f"{failures} failures; Newton steps: median {np.median(steps):g}, worst {max(steps)}")
        print("; ".join(f"{route}: {count}" for route, count in Counter(routes).most_common()))
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
