"""Nodes that a file repeats, as along the seams between its pieces."""

from __future__ import annotations

import numpy as np
import scipy

from fvot.mesh.links import components
from fvot.runtime.arrays import Array

_SEAM = 1e-5  # Nodes this share of the scale apart are one, printed twice with few digits.


def coincident(points: Array, nodes: Array, scale: float) -> Array:
    """For each point, the first of `nodes` that lies at it, or else its own number.

    `scale` is a length that is surely no rounding error, such as a mesh's shortest edge.
    """
    pairs = scipy.spatial.cKDTree(points[nodes]).query_pairs(_SEAM * scale, output_type="ndarray")
    group = components(pairs[:, 0], pairs[:, 1], len(nodes))
    number = np.arange(len(points))
    number[nodes] = nodes[np.unique(group, return_index=True)[1]][group]
    return number
