"""Ranks that lend their cores to a neighbour, which runs threads on them.

A kernel works on eight time steps at once, and takes nearly as long for two. So where ranks have
that few each, one in four takes the steps of all four, and its threads share space instead.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from fvot.runtime.backend import MPI
from fvot.runtime.lanes import WIDTH, padded
from fvot.runtime.sharing import threads

GROUP = 4


@contextmanager
def borrowing(comm: MPI.Comm, intervals: int) -> Iterator[MPI.Comm | None]:
    """If it pays, the communicator of the ranks that borrow, or `COMM_NULL` on the others.

    Within the block a borrower has the threads of its whole group. Collective.
    """
    if comm.size < GROUP * (padded(intervals) // WIDTH) or not hasattr(os, "sched_setaffinity"):
        yield None
        return
    node, own = comm.Split_type(MPI.COMM_TYPE_SHARED), os.sched_getaffinity(0)
    place, everyone = node.rank, node.allgather((own, threads.count()))
    node.Free()
    masks, counts = zip(*everyone[place - place % GROUP :][:GROUP], strict=True)
    cores, borrowers = set().union(*masks), MPI.COMM_NULL
    try:
        with suppress(OSError):  # A launcher binds ranks to cores. A scheduler may enforce that.
            os.sched_setaffinity(0, cores)
        if not comm.allreduce(len(masks) == GROUP and os.sched_getaffinity(0) == cores, MPI.LAND):
            os.sched_setaffinity(0, own)
            yield None
            return
        borrowers = comm.Split(MPI.UNDEFINED if place % GROUP else 0)
        with threads.using(sum(counts), least_parts=GROUP):
            yield borrowers
    finally:
        os.sched_setaffinity(0, own)
        if borrowers != MPI.COMM_NULL:
            borrowers.Free()
