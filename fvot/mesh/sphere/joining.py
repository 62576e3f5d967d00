"""The thin cells near a globe's poles, joined along their parallels for the path solver.

In cells many times higher than wide, the solver's iterations multiply: a globe of 2° would take a
hundred times longer. Ocean and weather models have the same cure, the reduced grid. No group is
wider than its row is high, so the resolution stays what it is at the equator.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvot.mesh.core import Mesh
from fvot.mesh.links import components
from fvot.mesh.sphere.graticule import Graticule
from fvot.mesh.volumes import ControlVolumes
from fvot.runtime.arrays import Array

_FEW = 1000  # Cells. So few are solved in a moment as they are.
# Groups are from this many times as high as wide to twice that. With 3, iterations rise by half.
_SLENDER = 1.5
_SHOWN = 0.5  # Of the difference between two densities, what must be left after joining.


class Joined(NamedTuple):
    """Groups of a mesh's cells.

    Attributes:
        cells: The groups as control volumes.
        group: (n,) that of each cell.
        means: (groups, n) takes the mean over each.
        ramps: (n, groups) interpolates between their centres, along each parallel.
    """

    cells: ControlVolumes
    group: Array
    means: sparse.csr_matrix
    ramps: sparse.csr_matrix


def joined(mesh: Mesh, ends: Array) -> Joined | None:
    """The groups, unless there are none, or they would hide what has to move.

    Args:
        mesh: With the distances of any terrain.
        ends: (k, n) the densities that the mass moves between.
    """
    if not isinstance(shape := mesh.geometry, Graticule) or len(mesh.volumes) <= _FEW:
        return None
    (widths, heights), (columns, rows) = shape.sides.T, shape.places.T
    slender = np.minimum(heights, widths.max()) / widths
    slender = np.bincount(rows, slender)[rows] / np.bincount(rows)[rows]
    sizes = 2 ** np.floor(np.log2(slender / _SLENDER)).clip(0).astype(int)
    blocks = np.minimum(columns // sizes, np.maximum(np.rint(shape.mask.shape[0] / sizes) - 1, 0))
    (west, east), along = mesh.faces.T, np.equal(*rows[mesh.faces.T])
    inner = along & (blocks[west] == blocks[east]) & (columns[west] < columns[east])
    if not inner.any():
        return None
    group = components(west[inner], east[inner], len(rows))
    volumes = np.bincount(group, mesh.volumes)
    means = sparse.csr_matrix((mesh.volumes / volumes[group], (group, np.arange(len(group)))))
    changes = (ends[1:] - ends[0]).T
    if (volumes @ abs(means @ changes) < _SHOWN * (mesh.volumes @ abs(changes))).any():
        return None

    # How far each cell's centre lies east of its group's.
    order, gaps = np.lexsort((columns, group)), np.zeros(len(group))
    gaps[east[inner]] = mesh.distances[inner].sum(axis=1)
    offsets = np.empty(len(group))
    offsets[order] = gaps[order].cumsum()
    offsets -= (means @ offsets)[group]
    distances = mesh.distances + along[:, None] * offsets[mesh.faces] * (1, -1)
    outer = group[west] != group[east]
    pairs, face = np.unique(group[mesh.faces[outer]], axis=0, return_inverse=True)
    areas, face = mesh.areas[outer], face.ravel()
    total = np.bincount(face, areas)
    depths = np.column_stack([total / np.bincount(face, areas / d) for d in distances[outer].T])
    cells = ControlVolumes(means @ mesh.centers, volumes, pairs, total, depths)
    links = outer & along
    ramps = _ramps(group, offsets, group[mesh.faces[links]], distances[links].sum(axis=1))
    return Joined(cells, group, means, ramps)


def _ramps(group: Array, offsets: Array, pairs: Array, lengths: Array) -> sparse.csr_matrix:
    """From the groups that follow each other eastward, and the lengths between their centres."""
    count, cells = group.max() + 1, np.arange(len(group))
    beside, apart = np.tile(np.arange(count), (2, 1)), np.full((2, count), np.inf)
    for side in (0, 1):
        beside[side, pairs[:, 1 - side]], apart[side, pairs[:, 1 - side]] = pairs[:, side], lengths
    eastward = (offsets > 0).astype(int)
    shares = abs(offsets) / apart[eastward, group]
    places = np.r_[cells, cells], np.r_[group, beside[eastward, group]]
    return sparse.csr_matrix((np.r_[1 - shares, shares], places), (len(group), count))
