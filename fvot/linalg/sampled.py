"""An approximate Cholesky factor of a graph's Laplacian, for any weights, in about linear time.

Eliminating a node would join all its neighbours to each other. Instead, each is joined to one
heavier neighbour, drawn at random so that the mean is right (Kyng and Sachdeva 2016; Gao, Kyng and
Spielman 2023). No piece is cut apart and nothing is subtracted, so weak links keep their effect. It
needs no symbolic step, which suits a graph that is used once.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.kernels import PLANS
from fvot.runtime.lanes import Indices, Reals, lane_count

# Nodes go in rounds, each of a random share of those that are left. So neighbours seldom go
# together, which would fill in, and each round still runs through memory in order.
_ROUND = 0.2
_MANY = (8 * 1.15 ** np.arange(100)).astype(
    int
)  # A node waits a round for each that it has more edges than.
_ENTRIES = 3  # At first, room for this many in the factor for each edge.
_GOLDEN = 0.6180339887498949  # Its multiples fill [0, 1) evenly, and serve as the random draws.


class Edges(NamedTuple):
    """Of a graph. A pair of nodes may have several."""

    tails: Indices
    heads: Indices
    weights: Reals


class Factor(NamedTuple):
    """L D Lᵀ.

    Attributes:
        order: The nodes, as they are eliminated.
        first, nodes, shares: The k-th hands `shares` of its load on to `nodes`, from `first[k]` on.
        pivots: D, in the same order.
    """

    order: Indices
    first: Indices
    nodes: Indices
    shares: Reals
    pivots: Reals


def factor(edges: Edges, leak: Array) -> Factor:
    """Of the Laplacian with a positive `leak` added to its diagonal. Every run gives the same."""
    count, room = len(leak), _ENTRIES * len(edges.weights) + len(leak)
    order, rank = _order(edges, count)
    while True:
        first, nodes = np.zeros(count + 1, np.int32), np.empty(room, np.int32)
        found = Factor(order, first, nodes, np.empty(room), np.empty(count))
        own = Edges(*(array.copy() for array in edges))
        _eliminate(
            own, leak.copy(), rank, np.full((2, count), -1, np.int32), np.empty(count), found
        )
        if first[-1] >= 0:
            return found
        room *= 2


@PLANS.inline
def solve(factor: Factor, values: Reals) -> None:
    """In place. For kernels."""
    for k in range(lane_count(factor.order)):
        load = values[factor.order[k]]
        for entry in range(factor.first[k], factor.first[k + 1]):
            values[factor.nodes[entry]] += factor.shares[entry] * load
    for k in range(lane_count(factor.order) - 1, -1, -1):
        value = values[factor.order[k]] / factor.pivots[k]
        for entry in range(factor.first[k], factor.first[k + 1]):
            value += factor.shares[entry] * values[factor.nodes[entry]]
        values[factor.order[k]] = value


def _order(edges: Edges, count: int) -> tuple[Array, Array]:
    """Nodes with many edges wait for later rounds, when fewer are left."""
    degrees = np.bincount(edges.tails, minlength=count) + np.bincount(edges.heads, minlength=count)
    rounds = _rounds(1 << count.bit_length())[:count] + np.searchsorted(_MANY, degrees).astype(
        np.int16
    )
    order, rank = np.argsort(rounds, kind="stable").astype(np.int32), np.empty(count, np.int32)
    rank[order] = np.arange(count)
    return order, rank


@lru_cache(maxsize=32)
def _rounds(count: int) -> Array:
    return np.random.default_rng(0).geometric(_ROUND, count).astype(np.int16)


@PLANS.kernel
def _eliminate(
    edges: Edges, leak: Reals, rank: Indices, work: Indices, sums: Reals, found: Factor
) -> None:
    """Each edge waits in a linked list at its earlier end, and `tails` turn into the links."""
    links, draw, count = edges.tails, 0.5, lane_count(leak)
    for edge in range(lane_count(edges.weights)):
        _file(edges, rank, work, edge, edges.tails[edge], edges.heads[edge])
    for k in range(count):
        node, start = found.order[k], found.first[k]
        edge, stop, total = work[0, node], start, 0.0
        while edge >= 0:
            other, weight = edges.heads[edge], edges.weights[edge]
            if work[1, other] < start:
                if stop == lane_count(found.nodes):
                    found.first[count] = -1
                    return
                work[1, other], found.nodes[stop], found.shares[stop] = stop, other, 0.0
                stop += 1
            found.shares[work[1, other]] += weight
            edge, total = links[edge], total + weight
        _sort(found.shares, found.nodes, start, stop)

        pivot, free, heavier = total + leak[node], work[0, node], 0.0
        for entry in range(stop - 1, start - 1, -1):
            weight, other = found.shares[entry], found.nodes[entry]
            if entry < stop - 1:
                draw += _GOLDEN - (draw + _GOLDEN >= 1)
                chosen, high = entry + 1, stop - 1  # The last whose sum is over the draw.
                while chosen < high:
                    middle = (chosen + high + 1) >> 1
                    over = sums[middle - start] > draw * heavier
                    chosen, high = (middle, high) if over else (chosen, middle - 1)
                edge, free = free, links[free]
                edges.weights[edge] = weight * (heavier / pivot)
                _file(edges, rank, work, edge, other, found.nodes[chosen])
            found.shares[entry], heavier = weight / pivot, heavier + weight
            sums[entry - start] = heavier
            leak[other] += leak[node] * (weight / pivot)
        found.first[k + 1], found.pivots[k] = stop, pivot


@PLANS.inline
def _file(edges: Edges, rank: Indices, work: Indices, edge: int, a: int, b: int) -> None:
    if rank[b] < rank[a]:
        a, b = b, a
    edges.tails[edge], edges.heads[edge] = work[0, a], b
    work[0, a] = edge


@PLANS.inline
def _sort(keys: Reals, items: Indices, start: int, stop: int) -> None:
    """Shell's sort, in rising order."""
    gap = 1
    while 9 * gap < stop - start:
        gap = 3 * gap + 1
    while gap > 0:
        for i in range(start + gap, stop):
            key, item, j = keys[i], items[i], i
            while j - gap >= start and keys[j - gap] > key:
                keys[j], items[j] = keys[j - gap], items[j - gap]
                j -= gap
            keys[j], items[j] = key, item
        gap //= 3
