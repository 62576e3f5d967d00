"""Communicators, and how a failure on one rank ends the call on all.

Work goes in one of three kinds of block. At the end of each, the ranks vote on whether any has
failed. They vote on a communicator of its own, so a rank that leaves a block early meets the others
at their next vote, whichever that is. If they cannot get there without it, it aborts the job.
"""

from __future__ import annotations

import builtins
import os
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any, NoReturn, TypeVar

import numpy as np

from fvot import errors
from fvot.runtime import signals
from fvot.runtime.backend import MPI, petsc_errors

T = TypeVar("T")

DEADLINE = 5.0  # Seconds that a rank which has failed waits for the others to vote.
_SPIN, _NAP = 2e-3, 2e-4  # Seconds. After the first, a waiting rank leaves its core to others.
_LAST_WORDS = 0.3  # Seconds for mpirun to pass on the cause, before an abort stops it.
_LAST_TAG = 32767  # The highest that every MPI allows, and so unlikely to be a program's own.

_BALLOTS = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, ballots: ballots.Free())


class _Blocks(threading.local):
    """How many blocks are open; the error that is leaving them, and how many ranks share it."""

    depth = 0
    shared: tuple[BaseException | None, int] = (None, 0)


_blocks = _Blocks()


def communicator(comm: MPI.Comm | None) -> MPI.Comm:
    """The mpi4py communicator that a `comm` argument stands for."""
    if comm is None:
        return MPI.COMM_WORLD
    if hasattr(comm, "tompi4py"):
        comm = comm.tompi4py()
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise errors.InputError(f"comm must be an MPI communicator of this rank, not {comm!r}.")
    return comm


def collective(comm: MPI.Comm) -> AbstractContextManager[None]:
    """A block that does not communicate. If it raises on one rank, it raises on all.

    A rank that failed keeps its own exception. The others get the first one's message, in the
    closest class among fvot's and Python's own.
    """
    return _block(comm, patient=True, defer=False)


def guarded(comm: MPI.Comm) -> AbstractContextManager[None]:
    """A block that communicates. A failure raises on all ranks if they can vote, and else aborts.

    Signals wait for a vote. Collective clean-up belongs outside, where all ranks or none arrive.
    """
    return _block(comm, patient=False, defer=True)


def users_code(comm: MPI.Comm) -> AbstractContextManager[None]:
    """As `guarded`, for a call that may or may not communicate. Signals interrupt it."""
    return _block(comm, patient=False, defer=False)


def stop_if_asked(comm: MPI.Comm) -> None:
    """A vote in the midst of long work, so that a signal need not wait for its end."""
    if comm.size > 1:
        with guarded(comm):
            pass


def on_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run `task` on rank 0, and give every rank its result or its error."""
    with guarded(comm):
        with collective(comm):
            result = task() if comm.rank == 0 else None
        return comm.bcast(result)


@contextmanager
def _block(comm: MPI.Comm, patient: bool, defer: bool) -> Iterator[None]:
    if comm.size == 1:
        with signals.handled(defer=False), petsc_errors():
            yield
        return
    with signals.handled(defer=True):
        if comm.Get_attr(_BALLOTS) is None:
            comm.Set_attr(_BALLOTS, comm.Dup())
        ballots: Any = comm.Get_attr(_BALLOTS)
        _blocks.depth += 1
        try:
            with signals.handled(defer=defer), petsc_errors():
                yield
            signals.raise_pending()
        except GeneratorExit:
            raise
        except BaseException as error:
            if not (_blocks.shared[0] is error and _blocks.shared[1] >= comm.size):
                _vote(ballots, error, patient)
            raise
        else:
            _vote(ballots, None, patient)
        finally:
            _blocks.depth -= 1
            if _blocks.depth == 0:
                _blocks.shared = None, 0


def _vote(ballots: MPI.Comm, failure: BaseException | None, patient: bool) -> None:
    """Find whether any rank has failed. If so, raise on those that have not."""
    first = np.array([ballots.size if failure is None else ballots.rank], np.int32)
    _wait(ballots.Iallreduce(MPI.IN_PLACE, first, MPI.MIN), failure, patient)
    if first[0] == ballots.size:
        return
    report = ballots.bcast(None if failure is None else _report(failure), root=int(first[0]))
    shared = _rebuilt(*report) if failure is None else failure
    _blocks.shared = shared, ballots.size
    if failure is None:
        raise shared


def _wait(request: MPI.Request, failure: BaseException | None, patient: bool) -> None:
    """Wait for the other ranks. With a reason to stop, abort if they are not in time.

    A `patient` rank knows that they will come, and hurries only for a signal.
    """
    start = calm = time.perf_counter()
    stopped = isinstance(failure, KeyboardInterrupt | signals.Terminated)
    urgent = failure if stopped or not patient else None
    while not request.Test():
        now, reason = time.perf_counter(), signals.pending() if urgent is None else urgent
        if reason is None:
            calm = now
        elif now - calm > DEADLINE:
            _abort(reason, "".join(traceback.format_exception(reason)))
        if now - start > _SPIN:
            time.sleep(_NAP)
        else:
            os.sched_yield()  # With more ranks than cores, the one that is late needs this core.


def _report(failure: BaseException) -> tuple[list[str], str]:
    names, rank = [kind.__name__ for kind in type(failure).__mro__], MPI.COMM_WORLD.rank
    if isinstance(failure, SystemExit):  # With a message, the others' status is 1.
        return names, f"fvot: rank {rank} called sys.exit({failure.code!r})."
    return names, str(failure)


def _rebuilt(names: list[str], message: str) -> BaseException:
    modules = errors, signals, builtins
    kinds = (getattr(module, name, None) for name in names for module in modules)
    for kind in filter(None, kinds):
        with suppress(TypeError):  # Some, such as the Unicode errors, need more than a message.
            return kind(message)
    return BaseException(message)


def _abort(cause: BaseException, details: str = "") -> NoReturn:
    with suppress(OSError, ValueError):
        print(
            f"{details}fvot: rank {MPI.COMM_WORLD.rank} has stopped ({type(cause).__name__}: "
            f"{cause}), and the others cannot be told. Aborting the job.",
            file=sys.stderr,
            flush=True,
        )
        sys.stdout.flush()
    time.sleep(_LAST_WORDS)
    MPI.COMM_WORLD.Abort(1)


def _ending_the_job(hook: Callable[..., Any]) -> Callable[..., None]:
    """An uncaught exception on one rank would leave it in MPI_Finalize, and the rest waiting."""

    def ending(kind: type[BaseException], error: BaseException, trace: Any) -> None:
        hook(kind, error, trace)
        if MPI.Is_finalized() or sys.flags.inspect or hasattr(sys, "ps1"):
            return
        with signals.handled(defer=True):
            if not _all_arrive(MPI.COMM_WORLD):
                _abort(error)

    return ending


def _all_arrive(comm: MPI.Comm) -> bool:
    """A barrier with a deadline. MPI's own could be matched by another collective call."""
    start = time.perf_counter()
    for shift in (2**k for k in range((comm.size - 1).bit_length())):
        messages = [
            comm.Isend(b"", (comm.rank + shift) % comm.size, _LAST_TAG),
            comm.Irecv(bytearray(), (comm.rank - shift) % comm.size, _LAST_TAG),
        ]
        while not MPI.Request.Testall(messages):
            if time.perf_counter() - start > DEADLINE:
                return False
            time.sleep(_NAP)
    return True


if MPI.COMM_WORLD.size > 1:
    sys.excepthook = _ending_the_job(sys.excepthook)
