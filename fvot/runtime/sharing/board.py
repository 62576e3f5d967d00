"""A board on which one thread posts calls, and from which all take them, in machine code.

A solve hands work over thousands of times, and to wake a thread through Python takes longer than
most of those calls. So the workers watch the board, and nap only once it has been empty for a
while. The leader takes whatever they have not, and so never waits for one that has no core.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fvot.runtime.lanes import WIDTH, Words, atomic_add, atomic_read, atomic_swap, call, rows
from fvot.runtime.machine import Call, MachineCode, pack, parameters

THREADS = MachineCode("kernels for threads", [WIDTH])

MOST_CALLS = 128  # On the board at once.
_WATCHES = 4000  # Looks at an empty board before the first nap. They take a millisecond or two.
# In microseconds. Each nap adds a sixteenth to the time asleep, so a worker is never late by more.
_SHORTEST_NAP, _LONGEST_NAP = 50, 5000
# The rows of the counters, each on a cache line of its own.
_POSTED, _UNFINISHED, _BUSY, _CLOSED = range(4)


class _Shared(NamedTuple):
    """`calls` has the `Call.addresses`. The second becomes 0 when a thread takes the call."""

    counters: Words
    calls: Words
    threads: int
    give_way: int  # The addresses of the C library's sched_yield and usleep.
    sleep: int


class Board:
    """One for so many threads, counting the leader."""

    def __init__(self, threads: int) -> None:
        library = ctypes.CDLL(None)
        functions = library.sched_yield, library.usleep
        addresses = (ctypes.cast(own, ctypes.c_void_p).value or 0 for own in functions)
        arrays = np.zeros((4, 16), np.int64), np.zeros((MOST_CALLS, 2), np.int64)
        self._shared, self._words = _Shared(*arrays, threads, *addresses), list[int]()
        pack(parameters(_Shared), self._shared, self._words)

    def leading(self, together: Sequence[Call], after: Sequence[Call]) -> Call:
        """A call that shares out the first calls, and when all are done runs the others in turn."""
        calls = [*together, *after]
        table = np.array([own.addresses for own in calls], np.int64).reshape(-1, 2)
        return self._bound(_lead, calls, table, len(together) if self._shared.threads > 1 else 0)

    def serving(self, number: int) -> Call:
        """A call that does the work of the thread with this number, until the board is closed."""
        return self._bound(_serve, None, number)

    def close(self) -> None:
        """Let the workers go."""
        self._shared.counters[_CLOSED, 0] = 1

    def _bound(self, function: Callable[..., None], holds: object, *arguments: Any) -> Call:
        pack(parameters(function)[1:], arguments, words := self._words.copy())
        return Call(THREADS.load()[function], words, (self, holds, arguments))


@THREADS.export
def _lead(board: _Shared, calls: Words, together: int) -> None:
    """If this is itself a call from the board, it shares nothing."""
    first = 0
    if together > 1 and atomic_swap(board.counters, (_BUSY, 0), 1) == 0:
        while first < together:
            count = min(together - first, MOST_CALLS)
            atomic_swap(board.counters, (_UNFINISHED, 0), count)
            for k in range(count):
                board.calls[k, 0] = calls[first + k, 0]
                atomic_swap(board.calls, (k, 1), calls[first + k, 1])
            atomic_swap(board.counters, (_POSTED, 0), count)
            _take(board, 0)
            while atomic_read(board.counters, (_UNFINISHED, 0)):
                call(board.give_way, 0)
            first += count
        atomic_swap(board.counters, (_BUSY, 0), 0)
    for k in range(first, rows(calls).stop):
        call(calls[k, 0], calls[k, 1])


@THREADS.export
def _serve(board: _Shared, number: int) -> None:
    watched = slept = 0
    while not atomic_read(board.counters, (_CLOSED, 0)):
        if _take(board, number):
            watched = slept = 0
        elif watched < _WATCHES:
            watched += 1
            call(board.give_way, 0)
        else:
            nap = min(max(slept >> 4, _SHORTEST_NAP), _LONGEST_NAP)
            slept += nap
            call(board.sleep, nap)
            if atomic_read(board.counters, (_BUSY, 0)):
                watched = 0


@THREADS.inline
def _take(board: _Shared, number: int) -> bool:
    """Run the calls that no thread has taken, and return whether there were any.

    Each thread starts at its own place, so that it meets the same rows each time.
    """
    count, found = atomic_read(board.counters, (_POSTED, 0)), False
    k = number * count // board.threads
    for _ in range(count):
        if atomic_read(board.calls, (k, 1)):
            arguments = atomic_swap(board.calls, (k, 1), 0)
            if arguments:
                call(board.calls[k, 0], arguments)
                atomic_add(board.counters, (_UNFINISHED, 0), -1)
                found = True
        k = k + 1 if k + 1 < count else 0
    return found
