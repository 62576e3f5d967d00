"""Strips of space with whole time lines: the layout of the Krylov route's preconditioner.

Its incomplete factorisation works because it runs through all of time. Cutting time among the ranks
weakens it; cutting space hardly does. Cells are numbered along a front, so a strip and the cells
near it are each one run of numbers.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.kernels import shared
from fvot.runtime.lanes import Indices, Window, rows
from fvot.runtime.sharing.slices import TimeSlices

Runs = Sequence[range]  # One for each rank.


def runs(edges: Array) -> list[range]:
    """The runs between rising edges."""
    return [range(a, b) for a, b in zip(edges.tolist(), edges[1:].tolist(), strict=False)]


def hull(*parts: range) -> range:
    """The shortest run that holds all the parts."""
    full = [part for part in parts if part] or [parts[0]]
    return range(min(part.start for part in full), max(part.stop for part in full))


def common(a: range, b: range) -> range:
    """The numbers in both runs."""
    return range(max(a.start, b.start), min(a.stop, b.stop))


class Halo:
    """Fills the rows that a rank `wants` of a window from the ranks that `own` them."""

    def __init__(self, comm: MPI.Comm, owned: Runs, wanted: Runs) -> None:
        self._comm = comm
        others = [rank for rank in range(comm.size) if owned[rank] != owned[comm.rank]]
        self._sends = [(rank, common(owned[comm.rank], wanted[rank])) for rank in others]
        self._receives = [(rank, common(owned[rank], wanted[comm.rank])) for rank in others]

    def filling(self, window: Window) -> list[Callable[[], None]]:
        """A call that fills `window` together with other ranks, if this one takes part."""
        sent, received = (
            {rank: window.part(run).values for rank, run in parts if run}
            for parts in (self._sends, self._receives)
        )
        return [partial(_exchange, self._comm, sent, received)] if sent or received else []


def to_strips(time: TimeSlices, lanes: Array, wanted: Runs, out: Window) -> None:
    """From (all cells, own lanes) to (the `wanted` run of cells, all intervals). Collective."""
    sent, target = _cut(lanes, wanted), out.part(wanted[time.comm.rank]).values
    received = _parts(time, target, sent)
    _exchange(time.comm, sent, received)
    for run, part in zip(time.all_intervals, received.values(), strict=True):
        _copy(part, 0, target, run.start, len(run), len(run))


def from_strips(time: TimeSlices, window: Window, owned: Runs, out: Array) -> None:
    """From (the `owned` run of cells, all intervals) to (all cells, own lanes). Collective."""
    received, source = _cut(out, owned), window.part(owned[time.comm.rank]).values
    sent = _parts(time, source, received)
    for run, part in zip(time.all_intervals, sent.values(), strict=True):
        _copy(source, run.start, part, 0, len(run), part.shape[1])
    _exchange(time.comm, sent, received)


def _cut(lanes: Array, cells: Runs) -> dict[int, Array]:
    return {rank: lanes[run.start : run.stop] for rank, run in enumerate(cells)}


def _parts(time: TimeSlices, strip: Array, own: dict[int, Array]) -> dict[int, Array]:
    """Space for each rank's lanes of a strip. This rank has its `own` already."""
    return {
        rank: own[rank] if rank == time.comm.rank else np.empty((len(strip), lanes), strip.dtype)
        for rank, lanes in enumerate(time.all_lanes)
    }


def _copy(source: Array, first: int, target: Array, place: int, count: int, filled: int) -> None:
    """Copy `count` lanes from the `first` on to a `place`, and add 0s to make up so many."""
    if filled and len(target):
        words = source.itemsize // 4
        sizes = (words * lanes for lanes in (first, place, count, filled))
        _copy_words(source.view(np.int32), target.view(np.int32), *sizes)


@shared("target")
def _copy_words(
    source: Indices, target: Indices, first: int, place: int, count: int, filled: int
) -> None:
    for row in rows(target):
        for k in range(count):
            target[row, place + k] = source[row, first + k]
        for k in range(count, filled):
            target[row, place + k] = 0


def _exchange(comm: MPI.Comm, sent: dict[int, Array], received: dict[int, Array]) -> None:
    """Trade arrays with the other ranks that they are listed under."""
    requests = [
        start(part, rank)
        for start, parts in ((comm.Irecv, received), (comm.Isend, sent))
        for rank, part in parts.items()
        if part.size and rank != comm.rank
    ]
    MPI.Request.Waitall(requests)
