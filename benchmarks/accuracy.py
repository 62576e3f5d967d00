"""Set `mesh_error` and `converge` against true distances, on the cases of `known.py`.

    python benchmarks/accuracy.py estimate [--first 1000] [--count 99] [--output DIR]
    python benchmarks/accuracy.py converge [--first 1000] [--count 99] [--max-memory GB]

Seeds below 1000 were used to choose the estimate's weights, and no others. Under mpirun the ranks
share the cases. The exit status is 1 if an error is underrated threefold, or `converge` is wrong.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import known
import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI

import fvot

ACCURACY, SMALLEST = 0.01, 1e-4  # Errors below the second are not judged.
MOST_LINEAR = 15_000  # Cells times steps. The linear mean ends on MUMPS, and is slow above this.


class Row(NamedTuple):
    """The error and its estimate, relative to the distance."""

    seed: int
    mean: str
    error: float
    estimate: float


def estimates(seed: int) -> list[Row]:
    """One case with both means."""
    text, (*arguments, steps, exact) = known.case(seed)
    rows = []
    for mean in ("harmonic", "linear")[: 1 + (len(arguments[0].volumes) * steps <= MOST_LINEAR)]:
        found = fvot.solve(*arguments, steps=steps, reconstruction=mean, comm=MPI.COMM_SELF)
        error, estimate = np.array([found.distance - exact, found.mesh_error]) / found.distance
        print(f"{seed:4d} {text:48} {mean:8} {error:+.1e} {estimate:.1e}", flush=True)
        rows.append(Row(seed, mean, abs(error), estimate))
    return rows


def judge(rows: list[Row], path: Path) -> bool:
    """Print the ratios, draw them, and return whether none is under a third."""
    figure = Figure(figsize=(5.2, 4.6), layout="constrained")
    axes, span = figure.subplots(), np.array([SMALLEST, 1])
    axes.fill_between(span, span / 3, 10 * span, color="0.92", label="from a third to ten times")
    axes.loglog(span, span, "k", linewidth=0.7)
    rows = [row for row in rows if row.error > SMALLEST]
    for mean, marker in (("harmonic", "o"), ("linear", "^")):
        error, estimate = np.array([row[2:] for row in rows if row.mean == mean]).T
        ratio = estimate / error
        print(
            f"{mean}: {len(ratio)} cases; estimate over error from {ratio.min():.2f} to "
            f"{ratio.max():.0f}, median {np.median(ratio):.1f}; "
            f"{np.mean(ratio <= 10):.0%} within 10"
        )
        axes.plot(error, estimate, marker, markersize=4, alpha=0.75, label=f"{mean} mean")
    axes.set(xlabel="true error / distance", ylabel="mesh_error / distance", xlim=span, ylim=span)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=100)
    return all(row.estimate >= row.error / 3 for row in rows)


def converged(seed: int, memory: float | None) -> float | None:
    """The relative error that `converge` leaves, or None if memory runs out."""
    text, (*arguments, steps, exact) = known.case(seed)
    options, start = {"steps": steps, "max_memory": memory}, time.perf_counter()
    try:
        found, fits = fvot.converge(*arguments, ACCURACY, **options, comm=MPI.COMM_SELF), True
    except fvot.ConvergenceError as failure:
        if "needs about" not in str(failure):
            raise
        found, fits = failure.geodesic, False
    error = found.distance / exact - 1
    print(
        f"{seed:4d} {text:48} {error:+.2%} on {len(found.mesh.volumes)} cells, "
        f"{found.options['steps']} steps, {time.perf_counter() - start:.0f} s"
        + ("" if fits else "; out of memory"),
        flush=True,
    )
    return abs(error) if fits else None


def main() -> bool:
    """Run one of the two checks, and return whether it passes."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", choices=("estimate", "converge"))
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=99)
    parser.add_argument("--max-memory", type=float, help="GB for each case")
    parser.add_argument("--output", type=Path, default="output")
    args, comm = parser.parse_args(), MPI.COMM_WORLD
    warnings.simplefilter("ignore")
    seeds = range(args.first + comm.rank, args.first + args.count, comm.size)
    if args.check == "estimate":
        rows = comm.allreduce([row for seed in seeds for row in estimates(seed)])
        args.output.mkdir(parents=True, exist_ok=True)
        return comm.rank > 0 or judge(rows, args.output / "accuracy.png")
    memory = args.max_memory and 1e9 * args.max_memory
    errors = comm.allreduce([converged(seed, memory) for seed in seeds])
    reached = [error for error in errors if error is not None]
    if comm.rank == 0:
        print(
            f"{len(reached)} of {len(errors)} fit in memory; the worst error is {max(reached):.2%}"
        )
    return max(reached) <= ACCURACY


if __name__ == "__main__":
    sys.exit(not main())
