"""Compare `fvot.plan` and its `error` with true distances.

    python benchmarks/plans.py [known|bent] [--count N] [--first 0] [--accuracy 1e-3]

`known.py` and `bent.py` have the cases. Each may take 1 GB. Under mpirun the ranks share them. The
exit status is 1 if an `error` is under a third of the true one.
"""

import argparse
import sys
import time
import warnings
from collections import defaultdict

import bent
import known
import numpy as np
from mpi4py import MPI

import fvot

COUNTS = {"known": 99, "bent": 48}
EXACT = 3e-5  # The true values are no better than this.


def case(source: str, seed: int) -> tuple[str, bent.Case]:
    """A description and a case."""
    if source == "bent":
        return bent.case(seed)
    text, (mesh, rho0, rho1, _, distance) = known.case(seed)
    if text.startswith("sphere"):  # A plan's domain is the polyhedron, which is a little smaller.
        distance *= np.sqrt(mesh.volumes.sum() / (4 * np.pi))
    return text.rsplit(",", 1)[0], bent.Case(mesh, rho0, rho1, {}, distance)


def attempt(source: str, seed: int, accuracy: float) -> tuple[str, float, float, float, bool]:
    """A case's family, its relative error, the estimate of that, the seconds, and any warning."""
    text, (mesh, rho0, rho1, options, distance) = case(source, seed)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always", fvot.ResolutionWarning)
        start = time.perf_counter()
        found = fvot.plan(mesh, rho0, rho1, accuracy, **options, max_memory=1e9, comm=MPI.COMM_SELF)
        seconds = time.perf_counter() - start
    error, estimate = found.distance / distance - 1, found.error / distance
    note = " with a warning" * bool(given)
    print(
        f"{seed:4d} off {error:+.1e} of {estimate:.1e} {seconds:5.2f} s  {text}{note}", flush=True
    )
    return text.split(",")[0], abs(error), estimate, seconds, bool(given)


def main() -> int:
    """Run the cases, and print a row for each family."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", nargs="?", default="known", choices=COUNTS)
    parser.add_argument("--count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--accuracy", type=float, default=1e-3)
    args, comm = parser.parse_args(), MPI.COMM_WORLD
    seeds = range(args.first, args.first + (args.count or COUNTS[args.source]))
    own = [attempt(args.source, seed, args.accuracy) for seed in seeds[comm.rank :: comm.size]]
    families, lines, least = defaultdict(list), [], np.inf
    for family, *figures in comm.allreduce(own):
        families[family].append(figures)
    for family, rows in families.items():
        errors, estimates, seconds, warned = np.transpose(rows)
        least = min(least, ratio := (np.maximum(estimates, EXACT) / errors).min())
        figures = (
            f"{errors.max():.1e} | {ratio:.2g} | {np.median(seconds):.2f} | {warned.sum():.0f}"
        )
        lines.append(f"| {family} | {len(rows)} | {figures} |")
    if comm.rank == 0:
        print("| Family | Cases | Worst error | Least estimate over error | Seconds | Warnings |")
        print(*lines, sep="\n")
    return int(least < 1 / 3)


if __name__ == "__main__":
    sys.exit(main())
