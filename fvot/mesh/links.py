"""Groups of things that are linked in pairs."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fvot.runtime.arrays import Array


def components(first: Array, second: Array, count: int) -> Array:
    """The connected component of each of `count` things, where each `first` has its `second`."""
    graph = sparse.coo_matrix((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]
