"""A flux on a spanning tree: it meets any demand exactly, with no solve."""

from __future__ import annotations

import numpy as np

from fvot.linalg.graphs.network import Neighbours, Network
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import kernel
from fvot.runtime.lanes import Indices, Reals, indices, rows


def tree_flux(cells: Network, conductance: Array, demand: Array, roots: Array) -> Array:
    """A flux from the roots, one a piece, that brings each other cell its `demand`.

    It runs on the spanning tree of the best-conducting faces, told apart to a factor 2.
    """
    exponents = np.frexp(np.fmax(conductance, 1e-300))[1]
    grades = indices(exponents - exponents.min(initial=0))
    queues = np.full((grades.max(initial=0) + 1, 2), -1, np.int32)
    behind = np.empty(len(cells.neighbours.cells), np.int32)
    reached, inlet = np.empty(cells.size, np.int32), np.full(cells.size, -2, np.int32)
    _grow(cells.neighbours, grades, indices(roots), queues, behind, reached, inlet)
    flux = np.zeros(len(conductance))
    _carry(cells.left, cells.right, reached, inlet, np.array(demand, dtype=float), flux)
    return flux


@kernel
def _grow(
    graph: Neighbours,
    grades: Indices,
    roots: Indices,
    queues: Indices,
    behind: Indices,
    reached: Indices,
    inlet: Indices,
) -> None:
    """Prim's algorithm, with one queue of waiting neighbours for each grade of face.

    Args:
        graph, grades, roots: The cells, the grade of each face, and where to start.
        queues: The head and the tail of each queue; all −1.
        behind: Space for the neighbour that waits behind each.
        reached: Gets the cells, in the order that the tree reaches them.
        inlet: All −2. Gets the face by which each cell is reached, or −1 for a root.
    """
    count = 0
    for piece in rows(roots):
        cell, face, best = roots[piece], -1, 0
        while best >= 0:
            if inlet[cell] == -2:
                inlet[cell], reached[count] = face, cell
                count += 1
                for side in range(graph.starts[cell], graph.starts[cell + 1]):
                    if inlet[graph.cells[side]] == -2:
                        grade = grades[graph.faces[side]]
                        if queues[grade, 0] < 0:
                            queues[grade, 0] = side
                        else:
                            behind[queues[grade, 1]] = side
                        queues[grade, 1], behind[side], best = side, -1, max(best, grade)
            while best >= 0 and queues[best, 0] < 0:
                best -= 1
            if best >= 0:
                side = queues[best, 0]
                cell, face, queues[best, 0] = graph.cells[side], graph.faces[side], behind[side]


@kernel
def _carry(
    left: Indices, right: Indices, reached: Indices, inlet: Indices, demand: Reals, flux: Reals
) -> None:
    """From the leaves inwards, pass each cell's demand on to the cell that feeds it."""
    for number in range(rows(reached).stop - 1, -1, -1):
        cell = reached[number]
        face = inlet[cell]
        if face >= 0:
            flux[face] = demand[cell] if right[face] == cell else -demand[cell]
            demand[left[face] + right[face] - cell] += demand[cell]
