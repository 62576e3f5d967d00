"""Who owns which time slices, and their way into the kernels' lanes and back."""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.kernels import kernel
from fvot.runtime.lanes import (
    WIDTH,
    WIDTHS,
    Doubles,
    Reals,
    lane_count,
    padded,
    rows,
    scalars,
    zeros,
)

_TILE = 64  # Cells that are transposed together, so that both sides stay in the nearest cache.
_NARROW_CELLS = 5000  # On fewer cells, empty lanes cost less than compiling narrower kernels.


class TimeSlices:
    """A share of the time steps for each rank.

    Node k is the time k/steps, and interval k runs from node k to node k + 1. A rank owns a run of
    intervals and the unknown nodes that close them. Ranks beyond the number of steps own nothing.

    Several paths lie one after another on this axis, and end in one free node. Each holds a copy of
    that, and `tie` keeps the copies equal.

    Args:
        comm, steps: The ranks, and the number of intervals in a path.
        cells: The size of a slice.
        free_end: Whether the last node is an unknown, as the inner ones are.
        weights: Those of the paths, which add up to 1.

    Attributes:
        intervals: This rank's intervals, which carry the potential.
        nodes: This rank's unknown nodes, which carry the density.
        interval_count, node_count: Their numbers on all ranks.
        own_paths, own_weights: The path of each owned interval, and its weight.
        first_lanes, last_lanes: The owned intervals that begin a path, and the nodes that end one.
        width: Of the vectors that the kernels work on.
        lanes: The length of the time axis in kernels' arrays. Lane k holds the k-th owned
            interval, or the node that closes it.
        all_time_lanes: The length of an axis that holds all ranks' intervals.
        live: (1, lanes) 1 in the lanes that hold an interval, and 0 in those left over.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        steps: int,
        cells: int,
        free_end: bool = False,
        weights: Array | None = None,
    ) -> None:
        self.comm, self.steps, self.free_end = comm, steps, free_end
        self.weights = np.ones(1) if weights is None else weights
        self.interval_count = total = steps * len(self.weights)
        self.node_count = count = total - 1 + free_end
        busy = min(comm.size, total)
        # Rounding down leaves a longer run to the last rank, which has one node fewer.
        edges = [min(rank, busy) * total // busy for rank in range(comm.size + 1)]
        self.all_intervals = [range(a, b) for a, b in zip(edges, edges[1:], strict=False)]
        self.all_nodes = [
            range(min(run.start, count) + 1, min(run.stop, count) + 1) for run in self.all_intervals
        ]
        self.intervals, self.nodes = self.all_intervals[comm.rank], self.all_nodes[comm.rank]
        self.own_paths = np.array(self.intervals, int) // steps
        self.own_weights = self.weights[self.own_paths]
        self.first_lanes, self.last_lanes = (
            np.flatnonzero(np.array(run, int) % steps == 0) for run in (self.intervals, self.nodes)
        )
        longest = max(map(len, self.all_intervals))
        width = min(w for w in WIDTHS if w == WIDTH or (w >= longest and cells >= _NARROW_CELLS))
        self.width = width
        self.all_lanes = [padded(len(run), width) for run in self.all_intervals]
        self.lanes = self.all_lanes[comm.rank]
        self.all_time_lanes = width if total <= width else padded(total)
        self.live = zeros(1, self.lanes)
        self.live[:, : len(self.intervals)] = 1
        self._previous = comm.rank - 1 if 0 < comm.rank < busy else MPI.PROC_NULL
        self._next = comm.rank + 1 if comm.rank + 1 < busy else MPI.PROC_NULL

    def tie(self, by_time: Array) -> None:
        """Give each copy of the paths' shared node their weighted mean. Collective."""
        if len(self.weights) > 1:
            mean = self.own_weights[self.last_lanes] @ by_time[self.last_lanes]
            self.comm.Allreduce(MPI.IN_PLACE, mean)
            by_time[self.last_lanes] = mean

    def integral(self, values: Array) -> float:
        """Over all time and all paths, of a number for each owned interval or node. Collective."""
        return self.sum(np.sum(values * self.own_weights[: len(values)])) / self.steps

    def to_lanes(self, rows: Array, fill: float = 0.0) -> Array:
        """From (owned intervals or nodes, n) to (n, lanes), with `fill` in the lanes left over."""
        lanes = zeros(rows.shape[1], self.lanes)
        _transpose(np.ascontiguousarray(rows), fill, lanes)
        return lanes

    def from_lanes(self, lanes: Array, times: range) -> Array:
        """Undo `to_lanes`, for the owned `intervals` or `nodes`."""
        rows = np.empty((len(times), len(lanes)))
        _transpose_back(lanes, rows)
        return rows

    def from_previous(self, lanes: Array, start: Array) -> Array:
        """A field on nodes, at the node that opens this rank's first interval. Collective.

        Args:
            lanes: (n, lanes) the field.
            start: (n,) its value at time 0.
        """
        if not self.intervals:
            return start
        received = self._shift(lanes[:, len(self.intervals) - 1], self._next, self._previous)
        return received[0] if received else start

    def from_next(self, row: Array) -> list[Array]:
        """Pass a row to the rank before; get that of the rank after, if any. Collective."""
        return self._shift(row, self._previous, self._next)

    def _shift(self, row: Array, destination: int, source: int) -> list[Array]:
        received = np.empty(len(row))
        sent = received[:0] if destination == MPI.PROC_NULL else np.ascontiguousarray(row)
        self.comm.Sendrecv(sent, destination, recvbuf=received, source=source)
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


@kernel
def _transpose(by_time: Reals, fill: float, out: Doubles) -> None:
    for first in range(0, rows(out).stop, _TILE):
        tile = range(first, min(first + _TILE, rows(out).stop))
        for k in range(lane_count(out)):
            for cell in tile:
                scalars(out)[cell, k] = by_time[k, cell] if k < rows(by_time).stop else fill


@kernel
def _transpose_back(lanes: Doubles, out: Reals) -> None:
    for first in range(0, rows(lanes).stop, _TILE):
        tile = range(first, min(first + _TILE, rows(lanes).stop))
        for k in rows(out):
            for cell in tile:
                out[k, cell] = scalars(lanes)[cell, k]
