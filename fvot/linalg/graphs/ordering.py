"""The reverse Cuthill-McKee order of a graph, the same on every processor.

SciPy's own starts from the first cell of an unstable sort, which changes with the processor's
instructions. Iteration counts would change with it.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from fvot.runtime.arrays import Array


def along_a_front(faces: Array, piece: Array) -> Array:
    """The cells, in the reverse of the order in which a front reaches them.

    In each piece it starts from the first cell with the fewest neighbours, such as a corner.

    Args:
        faces: (m, 2) the cells that are neighbours.
        piece: (n,) the connected piece of each cell.
    """
    count = len(piece)
    by_degree = np.argsort(np.bincount(faces.ravel(), minlength=count), kind="stable")
    rank = np.empty(count, int)
    rank[by_degree] = np.arange(count)
    starts = np.unique(piece[by_degree], return_index=True)[1]
    # One more node leads to all the starts. The search takes neighbours by their rank.
    left, right = rank[faces.T]
    links = np.r_[left, right, np.full(len(starts), count)], np.r_[right, left, starts]
    graph = sparse.csr_matrix((np.ones(len(links[0])), links), (count + 1, count + 1))
    return by_degree[breadth_first_order(graph, count, return_predecessors=False)[:0:-1]]


def along_strong_lines(faces: Array, piece: Array, strength: Array) -> Array:
    """As `along_a_front`, but the front takes 1/`strength` to cross a face.

    It runs through a stack of thin cells at once, so the cuts between strips leave those whole.
    """
    front, count = along_a_front(faces, piece)[::-1], len(piece)
    starts = front[np.unique(piece[front], return_index=True)[1]]
    graph = sparse.csr_matrix((1 / strength, tuple(faces.T)), (count, count))
    arrival = dijkstra(graph, directed=False, indices=starts, min_only=True)
    return front[np.argsort(arrival[front], kind="stable")][::-1]
