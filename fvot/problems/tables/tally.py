"""Ranks that work on separate tasks, and learn how the others fare without waiting for them."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fvot.runtime import signals
from fvot.runtime.backend import MPI

_NAP = 2e-3  # Seconds between the looks of a rank that has no more to do.


class Abandoned(Exception):
    """Raised in the midst of a task, to give it up because another rank has failed."""


class Tally:
    """A chain of sums over the ranks. Each rank joins the next when it finds the last complete.

    Attributes:
        done: This rank's tasks so far. It counts them itself.
        others: Those of the other ranks, when last heard of.
        failed: Whether any rank had failed by then.
    """

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm, self.done, self.others, self.failed = comm, 0, 0, False
        self._own, self._sums = np.zeros((2, 3), np.int64)
        self._request: MPI.Request | None = None
        self._over = False

    def update(self, busy: bool = True, failed: bool = False) -> bool:
        """Exchange news if the others are ready; return whether all have ended or one failed."""
        if not self._over and self._request is not None and self._request.Test():
            self._request, self.others = None, int(self._sums[0] - self._own[0])
            self.failed = bool(self._sums[2])
            self._over = self.failed or not self._sums[1]
        if not self._over and self._request is None:
            self._own[:] = self.done, busy, failed
            self._request = self._comm.Iallreduce(self._own, self._sums)
        return self._over


@contextmanager
def tallied(comm: MPI.Comm) -> Iterator[Tally]:
    """A block of separate work that calls `update` often. All ranks leave it at about one time.

    A rank that fails keeps its exception. Put a `collective` block round this one to pass it on.
    """
    tally, failed = Tally(comm), False
    try:
        yield tally
    except Abandoned:
        pass
    except BaseException:
        failed = True
        raise
    finally:
        with signals.handled(defer=True):
            while not tally.update(False, failed or signals.pending() is not None):
                time.sleep(_NAP)
