"""How many threads a rank should use."""

from __future__ import annotations

import multiprocessing
import os
import threading

from fvot import limits
from fvot.errors import InputError
from fvot.runtime.arrays import whole_number
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective

VARIABLE = "FVOT_NUM_THREADS"
# Beyond this many, the parts of a solve that run on one thread leave nothing to gain.
_MOST_BY_DEFAULT = 8


def thread_count(given: int | None, comm: MPI.Comm) -> int:
    """The `threads` option, or the environment's, or this rank's share of the cores. Collective."""
    own = _allowed_cores()
    cores, ranks = on_node(comm, own)
    with collective(comm):
        if given is not None:
            return whole_number(given, "threads", 1)
        if text := os.environ.get(VARIABLE, "").strip():
            if not (text.isdecimal() and int(text) > 0):
                raise InputError(f"{VARIABLE} must be a whole number, at least 1, not {text!r}.")
            return int(text)
    if multiprocessing.parent_process() or threading.current_thread() != threading.main_thread():
        return 1  # It is a worker of a pool, which has shared out the cores already.
    share = min(len(own), min(len(set().union(*cores)), limits.processor_quota()) / ranks)
    # Schedulers and pools that start processes in other ways say so here.
    openmp = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return max(int(min(share, int(openmp) if openmp.isdecimal() else share, _MOST_BY_DEFAULT)), 1)


def is_chosen(given: int | None) -> bool:
    """Whether the user has set the number, by the option or by the variable."""
    return given is not None or bool(os.environ.get(VARIABLE, "").strip())


def on_node(comm: MPI.Comm, value: set[int] | None = None) -> tuple[list[set[int]], int]:
    """The values of its ranks on this machine, and the job's number of ranks there. Collective."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    values = node.allgather(value)
    node.Free()
    return values, max(len(values), min(limits.ranks_on_node(), MPI.COMM_WORLD.size))


def _allowed_cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))
