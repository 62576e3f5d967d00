"""The times of a problem: its nodes, where the density lives, and the intervals between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.sharing.slices import TimeSlices

# From one slice's density to a convex f, f' and f'' in each cell.
Cost = Callable[[Array], tuple[Array, Array, Array]]


class Node(NamedTuple):
    """A time: fixed if it has a `density`, and else free, perhaps at a `cost`.

    The `shared` nodes of all paths are one unknown. Each ends its path.
    """

    density: Array | None = None
    cost: Cost | None = None
    shared: bool = False


class Path(NamedTuple):
    """Nodes, of which the first is fixed; the `lengths` between them; and its weight in the cost.

    Time may run either way, so a path from a free node is the reverse of one that leads to it.
    """

    nodes: Sequence[Node]
    lengths: Array
    weight: float = 1.0

    @classmethod
    def even(cls, steps: int, first: Array, last: Node, weight: float = 1.0) -> Path:
        """In equal steps from time 0 to time 1."""
        return cls([Node(first), *[Node()] * (steps - 1), last], np.full(steps, 1 / steps), weight)


class Timeline(TimeSlices):
    """Some paths, one after another on one axis. Each has its own copy of a shared node.

    A *leg* runs from a fixed node to the next, or to its path's end. Names with `all_` are for
    all ranks' intervals, and the others for this rank's. Calls that take rows are collective.

    Attributes:
        fixed: (fixed nodes, cells) their densities, in order.
        first, last: The lanes that fixed nodes open, or close, and the numbers of those nodes.
        rate: 1/τ, for the mean length τ of an interval. Each equation is divided by τ.
        half, all_half, weights: (1, lanes) half of each interval's length over τ; and its weight.
        costs, spans, has_costs: Each unknown node's cost and share of time over τ; if any has one.
        last_rows, has_open_end: The unknown nodes that end a path, and whether any rank has one.
        all_loose: The last two lanes before each such end.
        all_shared, shares: The lanes of the shared node, and their weights in its equation.
        all_legs, durations, leg_weights: The fixed nodes at each leg's ends, or −1; and so on.
        leg_of, legs, progress: Each unknown node's leg, the ends of that, and how far along it is.
        floats, pinned: Whether a leg between fixed nodes leaves a constant in φ free; and the lanes
            to fix such constants in, if mass is kept. A shared node fixes that of one path only.
    """

    def __init__(self, comm: MPI.Comm, paths: Sequence[Path], cells: int) -> None:
        nodes = [node for path in paths for node in path.nodes]
        counts = [len(path.lengths) for path in paths]
        is_fixed = np.array([node.density is not None for node in nodes])
        # For each interval: its first node, both nodes' numbers among the fixed ones or else −1,
        # and whether it ends a path.
        opener = np.arange(sum(counts)) + np.arange(len(paths)).repeat(counts)
        opens, closes = sides = (is_fixed * is_fixed.cumsum() - 1)[opener + [[0], [1]]]
        ends = np.diff(opener, append=-1) != 1
        shared = np.array([nodes[k + 1].shared for k in opener])
        if (opens[np.roll(ends, 1)] < 0).any() or (shared & ~(ends & (closes < 0))).any():
            raise ValueError("A path must begin at a fixed node, and a shared one must end it.")
        super().__init__(comm, sides < 0, cells)
        self.fixed = np.array([node.density for node in nodes if node.density is not None])
        self.first, self.last = ((np.flatnonzero(n >= 0), n[n >= 0]) for n in map(self.own, sides))

        lengths = np.concatenate([path.lengths for path in paths])
        weights = np.repeat([path.weight for path in paths], counts)
        self.rate, self.weights = float(weights.sum() / (weights @ lengths)), self.own(weights)
        (self.half,), (self.all_half,) = self.as_rows([lengths * self.rate / 2], 0.5)
        self.spans = self.at_nodes((lengths + np.roll(lengths, -1) * ~ends) * self.rate / 2)
        self.costs = [nodes[k + 1].cost for k in self.at_nodes(opener)]
        self.has_costs = any(node.cost is not None for node in nodes)

        open_ends = ends & (closes < 0)
        self.last_rows, self.has_open_end = np.flatnonzero(self.at_nodes(open_ends)), any(open_ends)
        self.all_loose = np.flatnonzero(open_ends | np.roll(open_ends, -1) & ~ends)
        self.all_shared, shares = np.flatnonzero(shared), weights / (weights @ shared or 1)
        self.shares, lanes = shares[shared], np.flatnonzero(self.own(shared))
        self._ties = lanes, self.own(shares)[lanes]
        self._find_legs(opens, closes, shared, lengths, weights)

    def _find_legs(
        self, opens: Array, closes: Array, shared: Array, lengths: Array, weights: Array
    ) -> None:
        starts, leg = np.flatnonzero(opens >= 0), np.cumsum(opens >= 0) - 1
        self._breaks, self._leg, stops = starts[1:], self.own(leg), np.r_[starts[1:], 0] - 1
        self._floating, self.floats = closes[stops] >= 0, any(closes[stops] >= 0)
        self.all_legs, self.leg_of = np.array([opens[starts], closes[stops]]), self.at_nodes(leg)
        self.durations, self.leg_weights = np.bincount(leg, lengths), weights[starts]
        self.legs = self.all_legs[:, self.leg_of]
        self.progress = self.at_nodes(self._running(lengths) / self.durations[leg])
        pinned = starts[self._floating | shared[stops] & (shared[stops].cumsum() > 1)]
        self.pinned = np.flatnonzero(np.isin(self.intervals, pinned))

    def tie(self, rows: Array, by_node: bool = False) -> None:
        """Give each copy of the shared node their weighted mean. Rows are by lane, or `by_node`."""
        if len(self.all_shared):
            lanes, shares = self._ties
            own = np.searchsorted(self.node_lanes, lanes) if by_node else lanes
            self.comm.Allreduce(MPI.IN_PLACE, mean := shares @ rows[own])
            rows[own] = mean

    def integral(self, values: Array, lanes: Array | None = None) -> float:
        """Over all paths, of a number for each interval, or each of some lanes. Each weighs τ."""
        weights = self.weights if lanes is None else self.weights[lanes]
        return self.sum(np.dot(values, weights)) / self.rate

    def gained(self, rates: Array) -> Array:
        """From a row for each interval, τ times its sum along the leg, up to each unknown node."""
        sums = self._running(self.gather(rates)) / self.rate
        sums[self.all_shared] = self.shares @ sums[self.all_shared]
        return self.at_nodes(sums)

    def constants(self, steps: Array) -> Array:
        """From a row for each unknown node, one for each interval that falls by τ times it there.

        It is 0 beyond an open end, and at the start of any other leg.
        """
        rows = np.zeros((len(self.intervals), steps.shape[1]))
        rows[self.node_lanes] = steps
        parts = zip(np.split(self.gather(rows), self._breaks), self._floating, strict=True)
        found = [own - own.cumsum(0) if free else own[::-1].cumsum(0)[::-1] for own, free in parts]
        return self.own(np.vstack(found)) / self.rate

    def free_constants(self, means: Array) -> Array:
        """From a row for each of the `first` lanes, that of each interval's leg, if it `floats`."""
        return (self.gather(means) * self._floating[:, None])[self._leg]

    def _running(self, rows: Array) -> Array:
        return np.concatenate([own.cumsum(axis=0) for own in np.split(rows, self._breaks)])
