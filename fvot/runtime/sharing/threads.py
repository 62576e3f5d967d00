"""Threads within a rank. They run kernels, which need nothing of Python.

They never call MPI, PETSc or a user's function, and none outlives its `using` block. Work is cut
so that every sum is taken in the same order, however many threads there are.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from typing import TypeVar

from fvot.runtime.machine import Call
from fvot.runtime.sharing.board import Board

T = TypeVar("T")

# Numbers in a field for each thread that works on it. To hand it over takes a pass over as many.
_WORTH_A_THREAD = 6000
# From this many cells on a mesh is cut in two, and with each eight times as many in two again.
_LEAST_CUT, _MOST_CUTS = 3000, 3


class _Team(threading.local):
    """The threads that this one may call on. They start when they first have work."""

    def __init__(self) -> None:
        self.size, self.least_parts, self.board = 1, 1, Board(1)
        self.workers: list[threading.Thread] | None = None


_team = _Team()
os.register_at_fork(after_in_child=lambda: vars(_team).update(vars(_Team())))


@contextmanager
def using(size: int, least_parts: int = 1) -> Iterator[None]:
    """A block whose work is shared among this many threads, counting the caller's.

    `least_parts` is the least answer of `parts_of`.
    """
    before = vars(_team).copy()
    vars(_team).update(size=size, least_parts=least_parts, board=Board(size), workers=None)
    try:
        yield
    finally:
        _team.board.close()
        workers: list[threading.Thread] = _team.workers or []
        vars(_team).update(before)
        for thread in workers:
            thread.join()


def count() -> int:
    """How many threads share the work now."""
    return _team.size


def together(calls: Sequence[Call], after: Sequence[Call] = ()) -> Call:
    """One call for some that do not depend on each other, and for any that must follow them."""
    if len(calls) + len(after) == 1:
        return [*calls, *after][0]
    if _team.workers is None and len(calls) > 1:
        _hire()
    return _team.board.leading(calls, after)


def in_turn(calls: Sequence[Call]) -> Call:
    """One call for some that follow one another."""
    return together((), calls)


def mapped(work: Callable[[range, threading.Event], T], numbers: range) -> list[T]:
    """Do a long piece of Python's work on a run of the numbers in each thread.

    The event is set when one fails or is interrupted, and the others should then return.
    """
    runs, given_up = cut(numbers, _team.size), threading.Event()
    with ExitStack() as stack:
        later = {}
        with suppress(RuntimeError):  # If the system refuses a thread, this one does the rest.
            for run in runs[1:]:
                pool = stack.enter_context(ThreadPoolExecutor(1, "fvot"))
                stack.callback(given_up.set)  # Before the pool waits for its thread.
                later[run] = pool.submit(work, run, given_up)
        own = {run: work(run, given_up) for run in runs if run not in later}
        return [later[run].result() if run in later else own[run] for run in runs]


def cut(numbers: range, most: int) -> list[range]:
    """At least one run and at `most` so many, of nearly equal lengths."""
    parts = max(min(most, len(numbers)), 1)
    return [numbers[a:b] for a, b in pairwise(k * len(numbers) // parts for k in range(parts + 1))]


def blocks(rows: range, numbers: int) -> list[range]:
    """A run for each thread that a field of so many `numbers` can keep busy."""
    return cut(rows, min(_team.size, numbers // _WORTH_A_THREAD))


def parts_of(cells: int) -> int:
    """Into how many parts to cut a mesh, where the cut changes the rounding or the iteration."""
    return max(2 ** sum(cells >= _LEAST_CUT * 8**k for k in range(_MOST_CUTS)), _team.least_parts)


def _hire() -> None:
    """If the system allows no more threads, the others take their work."""
    _team.workers = []
    with suppress(RuntimeError):
        for number in range(1, _team.size):
            thread = threading.Thread(target=_team.board.serving(number), name="fvot", daemon=True)
            thread.start()
            _team.workers.append(thread)
