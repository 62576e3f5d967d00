"""Work that rank 0 leads, and in which it calls on all ranks now and then.

Only one rank decides what comes next, so the ranks cannot drift apart, however they round.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from fvot.runtime.backend import MPI
from fvot.runtime.parallel import guarded, stop_if_asked, users_code

T = TypeVar("T")


class Crew:
    """Some ranks, and by name the tasks that each can do. A task gets their `comm` first."""

    def __init__(self, comm: MPI.Comm, tasks: Mapping[str, Callable[..., Any]]) -> None:
        self.comm, self._tasks = comm, tasks

    def lead(self, work: Callable[[], T]) -> T:
        """Run `work` on rank 0 while the others serve it. All get its result, or its error."""
        results = []
        with guarded(self.comm):
            with users_code(self.comm):
                if self.comm.rank == 0:
                    results.append(work())
                while self._next(None) is not None:  # On rank 0 this dismisses the others.
                    pass
            return (self.comm.bcast(results) if self.comm.size > 1 else results)[0]

    def ask(self, task: str, *arguments: Any) -> list[Any]:
        """Have every rank do a task, and return their results. For rank 0, within `lead`."""
        return self._next((task, arguments)) or []

    def _next(self, order: tuple[str, tuple[Any, ...]] | None) -> list[Any] | None:
        if self.comm.size == 1:
            return None if order is None else [self._tasks[order[0]](self.comm, *order[1])]
        stop_if_asked(self.comm)  # The others nap here, and hear of any failure.
        with guarded(self.comm):
            order = self.comm.bcast(order)
            if order is None:
                return None
            with users_code(self.comm):
                result = self._tasks[order[0]](self.comm, *order[1])
            return self.comm.gather(result) or []
