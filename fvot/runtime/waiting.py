"""A sign of life from work that may take long, such as meshing."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fvot.runtime.backend import MPI

FIRST_LINE = (
    3.0  # Seconds. Each later line waits as long again as all before it, up to the longest.
)
_LONGEST = 30.0
_hushed = ContextVar("hushed", default=False)


@contextmanager
def hushed(quiet: bool) -> Iterator[None]:
    """If `quiet`, no work within the block says that it goes on."""
    token = _hushed.set(quiet)
    try:
        yield
    finally:
        _hushed.reset(token)


@contextmanager
def waiting(what: str) -> Iterator[Callable[[str], None]]:
    """If the block takes long, say so now and then on rank 0's standard error.

    The block gets a function to which it may tell how far it has come.
    """
    done, start, notes = threading.Event(), time.perf_counter(), [""]

    def speak() -> None:
        while not done.wait(min(max(time.perf_counter() - start, FIRST_LINE), _LONGEST)):
            seconds = time.perf_counter() - start
            print(f"fvot: {what}, {seconds:.0f} s so far{notes[0]}", file=sys.stderr, flush=True)

    def note(text: str) -> None:
        notes[0] = f": {text}"

    speaker = threading.Thread(target=speak, daemon=True)
    if MPI.COMM_WORLD.rank == 0 and not _hushed.get():
        speaker.start()
    try:
        yield note
    finally:
        done.set()
        if speaker.is_alive():
            speaker.join()
