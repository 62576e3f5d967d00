"""Coarser networks for multigrid, by joining cells in pairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.linalg.graphs.network import Neighbours, Network
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import kernel
from fvot.runtime.lanes import Indices, Reals, indices, rows

_TIE = 1.001  # Faces this close in strength count as equal, so rounding cannot scramble a grid.
_STALLED = 0.75  # A level that keeps this share of the cells costs more than it gains.


class Coarsening(NamedTuple):
    """Aggregates of cells, numbered in the order of their first cells.

    Attributes:
        group: The aggregate of each cell.
        face: The coarse face that each face is part of, or −1 inside an aggregate.
        network: The aggregates.
        strength: The sum of the strengths in each coarse face.
    """

    group: Array
    face: Array
    network: Network
    strength: Array

    @property
    def stalled(self) -> bool:
        """Whether it hardly reduces the cells, as on a domain of many small pieces."""
        return self.network.size > _STALLED * len(self.group)


def coarsen(network: Network, strength: Array, rounds: int) -> Coarsening:
    """Aggregates of about 2^rounds cells, which follow the faces of greatest `strength`."""
    result = _joined(network, strength, _pairs(network, strength))
    for _ in range(rounds - 1):
        result = _joined(network, strength, _pairs(result.network, result.strength)[result.group])
    return result


def _pairs(network: Network, strength: Array) -> Array:
    group = np.full(network.size, -1, np.int32)
    _pair(network.neighbours, strength, group)
    return group


def _joined(network: Network, strength: Array, group: Array) -> Coarsening:
    count = int(group.max()) + 1
    left, right = group[network.left].astype(np.int64), group[network.right].astype(np.int64)
    between = left != right
    keys = (np.minimum(left, right) * count + np.maximum(left, right))[between]
    keys, numbers = np.unique(keys, return_inverse=True)
    face = np.full(len(left), -1)
    face[between] = numbers
    sums = np.bincount(numbers, strength[between], len(keys)).astype(float)
    return Coarsening(group, indices(face), Network(*np.divmod(keys, count), count), sums)


@kernel
def _pair(graph: Neighbours, strength: Reals, group: Indices) -> None:
    """Join each free cell, in order, to its most strongly joined free neighbour."""
    count = 0
    for cell in rows(group):
        if group[cell] < 0:
            partner, strongest = cell, 0.0
            for side in range(graph.starts[cell], graph.starts[cell + 1]):
                if group[graph.cells[side]] < 0 and strength[graph.faces[side]] > _TIE * strongest:
                    partner, strongest = graph.cells[side], strength[graph.faces[side]]
            group[cell] = group[partner] = count
            count += 1
