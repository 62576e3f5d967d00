"""Who owns which time slices, and their way into the kernels' lanes and back."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.kernels import shared
from fvot.runtime.lanes import (
    WIDTH,
    WIDTHS,
    Doubles,
    Indices,
    Reals,
    empty,
    indices,
    lane_count,
    padded,
    rows,
    scalars,
    zeros,
)

_TILE = 64  # Cells that are transposed together, so that both sides stay in the nearest cache.
_NARROW_CELLS = 5000  # On fewer cells, empty lanes cost less than compiling narrower kernels.


class TimeSlices:
    """A run of the time intervals for each rank. Ranks beyond their number own nothing.

    Args:
        comm: The ranks.
        unknown: (2, intervals) whether the node that opens each is an unknown, and the one that
            closes it. A rank owns the nodes that close its intervals.
        cells: The size of a slice.

    Attributes:
        intervals, all_intervals: This rank's, and those of each rank.
        nodes, all_nodes, node_count: The same for the unknown nodes, and their number.
        node_lanes: The lanes of this rank's.
        unknown, all_unknown: The argument, as `as_rows` gives it.
        width: Of the vectors that the kernels work on.
        lanes, all_lanes: The length of the time axis in kernels' arrays, here and on each rank.
            Lane k holds the k-th owned interval, or the node that closes it.
        all_time_lanes: The length of an axis that holds all ranks' intervals.
    """

    def __init__(self, comm: MPI.Comm, unknown: Array, cells: int) -> None:
        count = unknown.shape[1]
        self.comm, self.interval_count, busy = comm, count, min(comm.size, count)
        # Rounding down leaves a longer run to the last rank, whose last node is often fixed.
        edges = [min(rank, busy) * count // busy for rank in range(comm.size + 1)]
        self.all_intervals = [range(a, b) for a, b in pairwise(edges)]
        self.intervals = self.all_intervals[comm.rank]
        longest = max(map(len, self.all_intervals))
        width = min(w for w in WIDTHS if w == WIDTH or (w >= longest and cells >= _NARROW_CELLS))
        self.width = width
        self.all_lanes = [padded(len(run), width) for run in self.all_intervals]
        self.lanes = self.all_lanes[comm.rank]
        self.all_time_lanes = width if count <= width else padded(count)
        self._previous = comm.rank - 1 if 0 < comm.rank < busy else MPI.PROC_NULL
        self._next = comm.rank + 1 if comm.rank + 1 < busy else MPI.PROC_NULL

        before = np.r_[0, np.cumsum(unknown[1])]
        self.all_nodes = [range(before[run.start], before[run.stop]) for run in self.all_intervals]
        self.nodes, self.node_count = self.all_nodes[comm.rank], int(before[-1])
        self.node_lanes = np.flatnonzero(self.own(unknown[1]))
        self.unknown, self.all_unknown = self.as_rows(unknown, 0)

    def own(self, values: Array) -> Array:
        """This rank's, of a value for every interval."""
        return values[self.intervals.start : self.intervals.stop]

    def at_nodes(self, values: Array) -> Array:
        """Those of the intervals that this rank's unknown nodes close."""
        return self.own(values)[self.node_lanes]

    def as_rows(
        self, rows: Array | Sequence[Array], fill: float
    ) -> tuple[list[Array], list[Array]]:
        """Each row of values for every interval as (1, lanes), and as (1, `all_time_lanes`)."""

        def filled(values: Array, lanes: int) -> Array:
            row = zeros(1, lanes)  # Kernels may read just past it.
            row[0] = np.r_[values, np.full(lanes - len(values), fill)]
            return row

        here = [filled(self.own(row), self.lanes) for row in rows]
        return here, [filled(row, self.all_time_lanes) for row in rows]

    def to_lanes(self, rows: Array, fill: float = 0.0, places: Array | None = None) -> Array:
        """From (rows, n) to (n, lanes). Rows go to their `places`, by default the first lanes."""
        lanes, sources = empty(rows.shape[1], self.lanes), np.full(self.lanes, -1, np.int32)
        sources[slice(len(rows)) if places is None else places] = np.arange(len(rows))
        _transpose(np.ascontiguousarray(rows), sources, fill, lanes)
        return lanes

    def from_lanes(self, lanes: Array, places: Array | None = None) -> Array:
        """Undo `to_lanes`, by default for the owned intervals."""
        places = np.arange(len(self.intervals)) if places is None else places
        _transpose_back(lanes, indices(places), rows := np.empty((len(places), len(lanes))))
        return rows

    def nodes_to_lanes(self, rows: Array, fill: float = 0.0) -> Array:
        """As `to_lanes`, for the unknown nodes."""
        return self.to_lanes(rows, fill, self.node_lanes)

    def nodes_from_lanes(self, lanes: Array) -> Array:
        """Undo that."""
        return self.from_lanes(lanes, self.node_lanes)

    def from_previous(self, lanes: Array) -> list[Array]:
        """Pass the last owned lane on; get that of the rank before, if any. Collective."""
        last = lanes[:, len(self.intervals) - 1] if self.intervals else lanes[:0].ravel()
        return self._shift(last, self._next, self._previous)

    def from_next(self, row: Array) -> list[Array]:
        """Pass a row to the rank before; get that of the rank after, if any. Collective."""
        return self._shift(row, self._previous, self._next)

    def _shift(self, row: Array, destination: int, source: int) -> list[Array]:
        if self.comm.size == 1:
            return []
        received = np.empty(len(row))
        sent = received[:0] if destination == MPI.PROC_NULL else np.ascontiguousarray(row)
        self.comm.Sendrecv(sent, destination, recvbuf=received, source=source)
        return [] if source == MPI.PROC_NULL else [received]

    def gather(self, rows: Array) -> Array:
        """Stack the rows of all ranks, in order of time, on every rank."""
        if self.comm.size == 1:
            return np.array(rows, dtype=float)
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


@shared("out")
def _transpose(by_time: Reals, sources: Indices, fill: float, out: Doubles) -> None:
    for first in range(rows(out).start, rows(out).stop, _TILE):
        tile = range(first, min(first + _TILE, rows(out).stop))
        for k in range(lane_count(out)):
            for cell in tile:
                scalars(out)[cell, k] = by_time[sources[k], cell] if sources[k] >= 0 else fill


@shared("lanes")
def _transpose_back(lanes: Doubles, places: Indices, out: Reals) -> None:
    for first in range(rows(lanes).start, rows(lanes).stop, _TILE):
        tile = range(first, min(first + _TILE, rows(lanes).stop))
        for k in rows(out):
            for cell in tile:
                out[k, cell] = scalars(lanes)[cell, places[k]]
