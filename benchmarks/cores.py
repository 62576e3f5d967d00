"""What many cores would give, from processor times that a small machine can measure.

    python benchmarks/cores.py [WORKLOAD ...]

Each rank runs its threads' calls one after another, and times each by the processor's clock. The
calls are then dealt out as the threads would take them, which gives the busiest thread's time in
kernels. The time outside kernels is measured on one rank and on two, and taken to be a fixed part
and a shared one. The model adds the two. It leaves out messages and contention for memory.
"""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Sequence
from typing import Any

import workloads
from mpi4py import MPI

import fvot
from fvot.problems import base
from fvot.runtime.lanes import WIDTH, padded
from fvot.runtime.machine import Call
from fvot.runtime.sharing import loans, threads

run_call, spent = Call.__call__, {"kernels": 0.0, "busiest": 0.0}


class Dealt:
    """In place of `threads.together`."""

    def __init__(self, calls: Sequence[Any], after: Sequence[Any] = ()) -> None:
        self.calls, self.after = calls, after

    def __call__(self) -> None:
        book(self)


def span(call: Any) -> float:
    """Run a call, and return the busiest thread's time."""
    if not isinstance(call, Dealt):
        start = time.thread_time()
        run_call(call)
        spent["kernels"] += (seconds := time.thread_time() - start)
        return seconds
    loads = [0.0] * threads.count()
    for part in call.calls:
        loads[loads.index(min(loads))] += span(part)
    return max(loads) + sum(map(span, call.after))


def book(call: Any) -> None:
    """In place of running a call."""
    spent["busiest"] += span(call)


def measure(name: str, count: int) -> None:
    """Print the largest figures over these ranks, each of which has so many threads."""
    warnings.simplefilter("ignore", fvot.ResolutionWarning)
    mesh, *ends, steps = workloads.load(name)
    fvot.solve(*workloads.load("cross:3")[:3], steps=8)  # Loads the libraries.
    threads.together, Call.__call__ = Dealt, book
    base.using = lambda size: threads.using(count, least_parts=count)
    start = time.perf_counter()
    fvot.solve(mesh, *ends, steps=steps, threads=1)
    figures = {**spent, "outside": time.perf_counter() - start - spent["kernels"]}
    figures = {key: MPI.COMM_WORLD.allreduce(value, MPI.MAX) for key, value in figures.items()}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(figures))


def on(name: str, ranks: int, count: int = 1) -> dict[str, float]:
    """`measure`, in processes of its own."""
    command = ["timeout", 1800, "mpirun", "-n", ranks, sys.executable, __file__, "-", name, count]
    return json.loads(subprocess.check_output([*map(str, command)], text=True).splitlines()[-1])


def report(name: str) -> None:
    """A line for each size of job."""
    one, two = on(name, 1), on(name, 2)
    whole, vectors = one["kernels"] + one["outside"], padded(workloads.load(name).steps) // WIDTH
    fixed = min(max(2 * two["outside"] - one["outside"], 0), one["outside"])
    print(f"| {name} | 1 | 1 × 1 | 1 | {one['outside'] / whole:.0%} is outside kernels |")
    for cores in (8, 64):
        count = loans.GROUP if cores >= loans.GROUP * vectors else 1
        busiest = on(name, ranks := cores // count, count)["busiest"]
        modelled = busiest + fixed + (one["outside"] - fixed) / ranks
        share, gain = busiest / one["kernels"], whole / modelled
        print(f"| {name} | {cores} | {ranks} × {count} | {share:.2f} | {gain:.1f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["-"]:
        measure(sys.argv[2], int(sys.argv[3]))
    else:
        print("| Case | Ranks | At work × threads | Busiest in kernels | Modelled gain |")
        print("| --- " * 5 + "|")
        for workload in sys.argv[1:] or ("cross:4", "shapes:128", "cross:5"):
            report(workload)
