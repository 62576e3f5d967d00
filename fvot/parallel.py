"""Who owns which time slices, and how an error reaches every rank."""

from __future__ import annotations

import builtins
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from fvot import errors
from fvot.arrays import Array
from fvot.backend import MPI

T = TypeVar("T")


def communicator(comm: MPI.Comm | None) -> MPI.Comm:
    """The mpi4py communicator that a `comm` argument stands for."""
    if comm is None:
        return MPI.COMM_WORLD
    if hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise errors.InputError(f"comm must be an MPI communicator of this rank, not {comm!r}.")
    return comm


@contextmanager
def collective(comm: MPI.Comm) -> Iterator[None]:
    """Run a block that does not communicate; if it raises on one rank, raise on all.

    A rank that failed keeps its own exception. The others get the first rank's message, in the
    closest class among fvot's and Python's own.
    """
    failure: BaseException | None = None
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        failure = error
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=MPI.MIN)
    if first == comm.size:
        return
    report = None
    if comm.rank == first:
        report = [kind.__name__ for kind in type(failure).__mro__], str(failure)
    names, message = comm.bcast(report, root=first)
    if failure is not None:
        raise failure
    known = (getattr(errors, name, None) or getattr(builtins, name, None) for name in names)
    # The Unicode errors cannot be built from a message alone.
    kind = next(kind for kind in known if kind and not issubclass(kind, UnicodeError))
    raise kind(message)


def on_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give every rank its result or its error."""
    with collective(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result)


class TimeSlices:
    """A share of the time steps for each rank.

    Node k is the time k/steps, and interval k runs from node k to node k + 1. A rank owns a run of
    intervals and the inner nodes that close them. Ranks beyond the number of steps own nothing.

    Attributes:
        intervals: This rank's intervals, which carry the potential.
        nodes: This rank's inner nodes, which carry the density.
        window: Its intervals and the next one: all those that touch its nodes.
    """

    def __init__(self, comm: MPI.Comm, steps: int) -> None:
        self.comm, self.steps = comm, steps
        busy = min(comm.size, steps)
        # Rounding down leaves a longer run to the last rank, which has one node fewer.
        edges = [min(rank, busy) * steps // busy for rank in range(comm.size + 1)]
        self.all_intervals = [range(a, b) for a, b in zip(edges, edges[1:], strict=False)]
        self.all_nodes = [
            range(min(run.start + 1, steps), min(run.stop + 1, steps)) for run in self.all_intervals
        ]
        self.intervals, self.nodes = self.all_intervals[comm.rank], self.all_nodes[comm.rank]
        self.window = range(self.intervals.start, min(self.intervals.stop + 1, steps))
        self._previous = comm.rank - 1 if 0 < comm.rank < busy else MPI.PROC_NULL
        self._next = comm.rank + 1 if comm.rank + 1 < busy else MPI.PROC_NULL

    def window_of_intervals(self, rows: Array) -> list[Array]:
        """Extend one row an owned interval to one row an interval of the window."""
        if not self.intervals:
            return []
        return [*rows, *self._shift(rows[0], self._previous, self._next)]

    def window_of_nodes(self, rows: Array, first: Array, last: Array) -> list[Array]:
        """Extend one row an owned node to all the nodes of the window, given the two ends."""
        if not self.intervals:
            return []
        closing = [*rows, last] if self.intervals.stop == self.steps else list(rows)
        before = self._shift(closing[-1], self._next, self._previous) or [first]
        return [*before, *closing, *self._shift(closing[0], self._previous, self._next)]

    def _shift(self, row: Array, destination: int, source: int) -> list[Array]:
        received = np.empty(len(row))
        self.comm.Sendrecv(np.ascontiguousarray(row), destination, recvbuf=received, source=source)
        return [] if source == MPI.PROC_NULL else [received]

    def gather(self, rows: Array) -> Array:
        """Stack the rows of all ranks, in order of time, on every rank."""
        counts = self.comm.allgather(rows.size)
        whole = np.empty(sum(counts))
        self.comm.Allgatherv(np.ascontiguousarray(rows), (whole, counts))
        return whole.reshape(-1, rows.shape[1])

    def sum(self, value: float) -> float:
        """The sum over ranks, rounded alike on all of them so that they decide alike."""
        return float(self.gather(np.array([[value]], dtype=float)).sum())

    def max(self, value: float) -> float:
        """The largest value over ranks; NaN if any is NaN."""
        return float(self.gather(np.array([[value]], dtype=float)).max())
