"""Threads within a rank. They run kernels and NumPy, which let go of Python's lock.

They never call MPI, PETSc or a user's function, and none outlives its `using` block. Work is cut
so that every sum is taken in the same order, however many threads there are.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from queue import SimpleQueue
from typing import Any

import numpy as np

from fvot.runtime.arrays import Array

Job = Callable[[], object]

# Numbers in a field for each thread that works on it. To wake one takes a pass over as many.
_WORTH_A_THREAD = 40_000
# From this many cells on a mesh is cut in two, and with each eight times as many in two again.
_LEAST_CUT, _MOST_CUTS = 3000, 3


class _Team(threading.local):
    """The threads that this one may call on. They start when they first have work."""

    def __init__(self) -> None:
        self.size = 1
        self.workers: list[tuple[threading.Thread, SimpleQueue[Any]]] = []


_team = _Team()
os.register_at_fork(after_in_child=lambda: vars(_team).update(size=1, workers=[]))


@contextmanager
def using(size: int) -> Iterator[None]:
    """A block whose work is shared among this many threads, counting the caller's."""
    before = _team.size, _team.workers
    _team.size, _team.workers = size, []
    try:
        yield
    finally:
        workers, (_team.size, _team.workers) = _team.workers, before
        for _, inbox in workers:
            inbox.put(None)
        for thread, _ in workers:
            thread.join()


def count() -> int:
    """How many threads share the work now."""
    return _team.size


def spread(jobs: Sequence[Job]) -> None:
    """Run jobs that do not depend on each other, and wait for all. A failure is raised here."""
    if _team.size == 1 or len(jobs) < 2:  # As in most calls, which should not pay for a queue.
        for job in jobs:
            job()
        return
    shares = [jobs[run.start : run.stop] for run in cut(range(len(jobs)), _team.size)]
    done: SimpleQueue[BaseException | None] = SimpleQueue()
    if len(_team.workers) < len(shares) - 1 and not _hire(len(shares) - 1):
        return spread(jobs)
    for (_, inbox), share in zip(_team.workers, shares[1:], strict=False):
        inbox.put((share, done))
    try:
        for job in shares[0]:
            job()
    finally:
        failures = [done.get() for _ in shares[1:]]
    for failure in filter(None, failures):
        raise failure


def cut(numbers: range, most: int) -> list[range]:
    """At least one run and at `most` so many, of nearly equal lengths."""
    parts = max(min(most, len(numbers)), 1)
    return [numbers[a:b] for a, b in pairwise(k * len(numbers) // parts for k in range(parts + 1))]


def blocks(rows: range, numbers: int) -> list[range]:
    """A run for each thread that a field of so many `numbers` can keep busy."""
    return cut(rows, min(_team.size, numbers // _WORTH_A_THREAD))


def by_rows(function: Callable[..., object], *arrays: Array) -> None:
    """Call a function that works row by row on blocks of some arrays."""

    def job(run: range) -> Job:
        return lambda: function(*(array[run.start : run.stop] for array in arrays))

    spread([*map(job, blocks(range(len(arrays[0])), arrays[0].size))])


def parts_of(cells: int) -> int:
    """Into how many parts to cut a mesh, where the cut changes the rounding or the iteration."""
    return 2 ** sum(cells >= _LEAST_CUT * 8**k for k in range(_MOST_CUTS))


def _hire(needed: int) -> bool:
    """Start threads. If the system allows no more, make do with those that there are."""
    while len(_team.workers) < needed:
        inbox: SimpleQueue[Any] = SimpleQueue()
        thread = threading.Thread(target=_serve, args=[inbox], name="fvot", daemon=True)
        try:
            thread.start()
        except RuntimeError:
            _team.size = len(_team.workers) + 1
            return False
        _team.workers.append((thread, inbox))
    return True


def _serve(inbox: SimpleQueue[Any]) -> None:
    np.seterr(all="ignore")  # As in the solve that this serves.
    for jobs, done in iter(inbox.get, None):
        failure = None
        try:
            for job in jobs:
                job()
        except BaseException as error:
            failure = error
        jobs = job = None  # They hold arrays.
        done.put(failure)
