"""The symbolic Cholesky factorisation of a network: an order, and the entries that it fills."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.linalg.graphs.network import Neighbours, Network, kept
from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc
from fvot.runtime.kernels import kernel
from fvot.runtime.lanes import Indices, Reals, indices, rows
from fvot.runtime.sharing import threads

ORDERING = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
PANEL = 16  # The most columns in a panel, so that two panels stay in the cache while they meet.


class Elimination(NamedTuple):
    """The pattern of a factor, below its diagonal.

    A panel is a run of columns with the same rows below it (part of a supernode). Its columns share
    one list of rows, and are addressed from its end: entry `starts[j + 1] - p` of column j lies in
    row `below[ends[j] - p]`.

    Attributes:
        order, position: The cell of each column, and the column of each cell.
        starts: The first entry of each column, and last the number of entries.
        below, ends: The lists of rows, and where each column's ends.
        panels: The first column of each panel, and last the number of columns.
        panel_of: The panel of each column.
        groups: As `panels`, for runs of four columns in one panel, and the columns left over.
    """

    order: Indices
    position: Indices
    starts: Indices
    below: Indices
    ends: Indices
    panels: Indices
    panel_of: Indices
    groups: Indices


class Subtrees(NamedTuple):
    """Parts of the elimination tree that threads can work on at once, and last its top.

    Attributes:
        part_of: The part of each panel.
        panels, groups: The numbers of each part's.
        top: The columns of the top.
        below: As in `Elimination`. But each other part has rows of its own in place of the top's,
            which follow the true ones.
    """

    part_of: Array
    panels: list[Array]
    groups: list[Array]
    top: Array
    below: Array


def subtrees(network: Network) -> Subtrees:
    """Parts with about as many entries each."""
    return _subtrees(network, threads.parts_of(network.size))


@kept
def _subtrees(network: Network, count: int) -> Subtrees:
    pattern = eliminate(network)
    lasts, ends = pattern.panels[1:] - 1, pattern.ends[pattern.panels[:-1]]
    rest = np.diff(pattern.starts)[lasts]  # Rows below a panel, of which the first is its parent's.
    parent = np.full(len(lasts), -1, np.int32)
    parent[rest > 0] = pattern.panel_of[pattern.below[(ends - rest)[rest > 0]]]
    weight = np.diff(pattern.starts[pattern.panels]) + 1.0
    limit, root = weight.sum() / count if count > 1 else 0, np.empty_like(parent)
    _find_roots(parent, limit, weight, root)
    loads, part = [0.0] * count, np.full(len(root) + 1, count if count > 1 else 0, np.int32)
    for own in sorted(np.unique(root[root >= 0]), key=lambda panel: -weight[panel]):
        part[own] = loads.index(min(loads))
        loads[part[own]] += weight[own]
    part_of, numbers = part[root], range(part[-1] + 1)
    top = np.flatnonzero(part_of[pattern.panel_of] == numbers[-1])
    place = np.full(network.size, -1)
    place[top] = np.arange(len(top))
    owner, row = part_of.repeat(np.diff(ends, prepend=0)), place[pattern.below]
    private = network.size + owner * len(top) + row
    below = np.where((owner < numbers[-1]) & (row >= 0), private, pattern.below)
    panels, groups = (
        [indices(np.flatnonzero(parts == k)) for k in numbers]
        for parts in (part_of, part_of[pattern.panel_of[pattern.groups[:-1]]])
    )
    return Subtrees(part_of, panels, groups, indices(top), indices(below))


@kept
def eliminate(network: Network) -> Elimination:
    """Order the cells by nested dissection, and find the pattern of the factor."""
    size, columns = network.size, np.arange(network.size)
    order = _nested_dissection(network)
    parent, counts = _tree(network, order)
    continues = np.r_[False, (parent[:-1] == columns[1:]) & (np.diff(counts) == -1)]
    in_supernode = columns - np.maximum.accumulate(np.where(continues, 0, columns))
    opens = in_supernode % PANEL == 0
    panels, panel_of = np.flatnonzero(opens), np.cumsum(opens) - 1
    ends, starts = np.cumsum(counts[panels]), np.r_[0, np.cumsum(counts)]

    below, lists = np.empty(ends[-1], np.int32), np.full(size, -1, np.int32)
    lists[panels] = ends - counts[panels]
    _tree(network, order, lists, below)
    panels = np.r_[panels, size]
    left_over = columns - in_supernode % 4 + 4 > panels[panel_of + 1]
    groups = np.r_[np.flatnonzero(left_over | (in_supernode % 4 == 0)), size]
    pattern = starts, below, ends[panel_of], panels, panel_of, groups
    return Elimination(order, indices(np.argsort(order)), *map(indices, pattern))


def _tree(
    network: Network, order: Array, lists: Array | None = None, below: Array | None = None
) -> tuple[Array, Array]:
    """Each column's parent in the elimination tree, and its count of entries; see `_walk_rows`."""
    parent, visited, unlisted = np.full((3, network.size), -1, np.int32)
    counts, position = np.zeros(network.size, np.int32), indices(np.argsort(order))
    output = (unlisted, unlisted) if lists is None else (lists, below)
    _walk_rows(network.neighbours, order, position, parent, visited, counts, *output)
    return parent, counts


def _nested_dissection(network: Network) -> Array:
    pattern = network.pattern
    csr = *pattern.petsc_indices, np.ones(pattern.size)
    matrix = PETSc.Mat().createAIJ(pattern.shape, csr=csr, comm=PETSc.COMM_SELF)
    row_order, column_order = matrix.getOrdering(ORDERING)
    order = indices(row_order.getIndices().copy())
    for item in (row_order, column_order, matrix):
        item.destroy()
    return order


@kernel
def _find_roots(parent: Indices, limit: float, weight: Reals, root: Indices) -> None:
    """Add up each subtree's weight, and find each node's highest ancestor within the `limit`."""
    for node in rows(parent):
        if parent[node] >= 0:
            weight[parent[node]] += weight[node]
    for node in range(rows(parent).stop - 1, -1, -1):
        above = root[parent[node]] if parent[node] >= 0 else -1
        root[node] = above if above >= 0 else node if weight[node] <= limit else -1


@kernel
def _walk_rows(
    graph: Neighbours,
    order: Indices,
    position: Indices,
    parent: Indices,
    visited: Indices,
    counts: Indices,
    lists: Indices,
    below: Indices,
) -> None:
    """Visit each entry of the factor, row by row, by climbing the elimination tree.

    This finds the tree's `parent`s, where they are still −1, and the `counts` of the columns. It
    lists column j's rows in `below`, from `lists[j]` on, unless that is −1.
    """
    for row in rows(order):
        visited[row] = row
        for side in range(graph.starts[order[row]], graph.starts[order[row] + 1]):
            column = position[graph.cells[side]]
            while column < row and visited[column] != row:
                if parent[column] < 0:
                    parent[column] = row
                if lists[column] >= 0:
                    below[lists[column] + counts[column]] = row
                counts[column] += 1
                visited[column] = row
                column = parent[column]
