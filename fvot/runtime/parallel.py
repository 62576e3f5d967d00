"""Communicators, and how an error reaches every rank."""

from __future__ import annotations

import builtins
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from fvot import errors
from fvot.runtime.backend import MPI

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
