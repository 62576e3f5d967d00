"""An iterate on disk, in the mesh's numbering, so that any number of ranks can resume from it.

Rank 0 alone touches the file, and holds one slice of the others' at a time.
"""

from __future__ import annotations

import os
import warnings
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.io import hdf
from fvot.runtime.arrays import Array
from fvot.runtime.parallel import collective, on_root
from fvot.scheme.equations import Equations, Iterate
from fvot.scheme.space import OrderedCells

# Two problems are one if their arrays agree to the first share of each value, or to the second of
# the largest. A job may resume on a machine that rounds otherwise.
_SAME, _NOISE = 1e-9, 1e-12


class Checkpoint:
    """The checkpoint file of the problem that has a given `Formulation.identity`. Collective."""

    def __init__(
        self, path: str | os.PathLike[str], equations: Equations, identity: dict[str, Array]
    ) -> None:
        self._path, self._identity = path, identity
        self._layout, self._comm = equations.layout(), equations.time.comm
        self._version = (
            3 if equations.time.has_open_end or equations.admissible.cap is not None else 1
        )
        self._warned = False

    def write(self, iterate: Iterate) -> None:
        """Replace the file. If that fails, warn once: the solve is worth more than its backup."""
        rows, failure = self._gathered(iterate), None
        if self._comm.rank == 0:
            try:
                with hdf.writing(self._path, "checkpoint", self._version) as file:
                    group = file["fvot"]
                    group.create_group("problem").update(self._identity)
                    group.attrs["barrier"] = iterate.barrier
                    for name, shape, k, row in rows:
                        group.require_dataset(name, shape, "f8")[k] = row
            except InputError as error:
                failure = str(error)
        deque(rows, maxlen=0)  # The other ranks' part, and what a failure has left over.
        if (failure := self._comm.bcast(failure)) is not None and not self._warned:
            self._warned = True
            message = f"{failure} The solve goes on, and tries the checkpoint again at each step."
            with collective(self._comm):
                warnings.warn(message, stacklevel=2)

    def read(self) -> Iterate | None:
        """The saved iterate, or None if there is no file yet."""
        comm = self._comm
        if (barrier := on_root(comm, self._check)) is None:
            return None
        parts = {}
        for name, cells, runs in self._layout:
            parts[name] = np.empty((len(runs[comm.rank]), cells.size))
            for owner, run in enumerate(runs):
                for k, number in enumerate(run):
                    row = on_root(comm, lambda: self._row(name, number, cells))  # noqa: B023
                    if comm.rank == owner:
                        parts[name][k] = row
        return Iterate(**parts, barrier=barrier)

    def _gathered(self, iterate: Iterate) -> Iterator[tuple[str, tuple[int, int], int, Array]]:
        """On rank 0, each slice in turn, after its array's name and shape and its number."""
        comm = self._comm
        for name, cells, runs in self._layout:
            rows = iter(getattr(iterate, name))
            owners = [rank for rank, run in enumerate(runs) for _ in run]
            for k, owner in enumerate(owners):
                sent = comm.gather(cells.to_mesh(next(rows)) if comm.rank == owner else None)
                if sent is not None:
                    yield name, (len(owners), len(cells.number)), k, sent[owner]

    def _row(self, name: str, k: int, cells: OrderedCells) -> Array:
        with hdf.reading(self._path, "checkpoint") as file:
            row = cells.from_mesh(file["fvot"][name][k])
            if not np.isfinite(row).all() or (name != "potential" and row.min() <= 0):
                raise ValueError(f"bad values of the {name}")
            return row

    def _check(self) -> float | None:
        """The saved barrier parameter, if the file exists and is of this problem."""
        if not os.path.exists(self._path) or os.path.getsize(self._path) == 0:
            return None
        with hdf.reading(self._path, "checkpoint") as file:
            saved = file["fvot/problem"]
            for what in [*sorted(set(saved) ^ set(self._identity)), *self._identity]:
                if not _same(self._identity.get(what), saved.get(what)):
                    raise InputError(
                        f"The checkpoint {self._path} is of another problem: it has a different "
                        f"{what}. Delete it, or name another file."
                    )
            return float(file["fvot"].attrs["barrier"])


def _same(ours: Array | None, theirs: Any) -> bool:
    if ours is None or theirs is None or theirs.shape != ours.shape:
        return False
    return np.allclose(theirs[()], ours, _SAME, _NOISE * np.abs(ours).max(initial=0))
