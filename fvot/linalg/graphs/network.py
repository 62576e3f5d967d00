"""Cells joined by faces, and the Laplacians that conductances on those faces define."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from fvot.linalg.graphs.patterns import Pattern
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import Split, shared
from fvot.runtime.lanes import Doubles, Indices, chunks, indices, rows, zeros
from fvot.runtime.sharing import threads

Made = TypeVar("Made")

_STRIP, _MOST_STRIPS = 25_000, 8  # Faces times lanes in a strip. Each more adds a serial seam.


def kept(make: Callable[..., Made]) -> Callable[..., Made]:
    """Keep a function's results on its first argument, for the next solve on the same mesh."""

    @wraps(make)
    def remembered(owner: Any, *arguments: Any) -> Made:
        results = vars(owner).setdefault("kept", {})
        if (make, *arguments) not in results:
            results[make, *arguments] = make(owner, *arguments)
        return results[make, *arguments]

    return remembered


class Neighbours(NamedTuple):
    """From starts[i] to starts[i + 1]: the cells next to cell i, and the faces that lead there."""

    starts: Indices
    cells: Indices
    faces: Indices


def face_strips(left: Array, right: Array, lanes: int) -> Split:
    """Runs of faces that have no cell in common, and the seams between them.

    That lets threads add to both cells of each face. The seams are short if cells are numbered
    along a front, and faces by their first cells.
    """
    count = min(len(left) * lanes // _STRIP, _MOST_STRIPS)
    runs = threads.cut(range(len(left)), 1 << max(count.bit_length() - 1, 0))
    reached = np.maximum.accumulate(np.maximum(left, right))
    ahead = np.minimum.accumulate(np.minimum(left, right)[::-1])[::-1]
    seams = [int(np.searchsorted(reached, ahead[run.start])) for run in runs[1:]] + [len(left)]
    pairs = [(run, max(seam - run.start, 0)) for run, seam in zip(runs, seams, strict=True)]
    return Split([run[:k] for run, k in pairs], [run[k:] for run, k in pairs if run[k:]])


class Network:
    """A graph. Fields on it are (size, lanes), and conductances (faces, lanes).

    Attributes:
        left, right: The cells of each face.
        size: The number of cells.
    """

    def __init__(self, left: Array, right: Array, size: int) -> None:
        self.left, self.right, self.size = indices(left), indices(right), size

    @cached_property
    def neighbours(self) -> Neighbours:
        """The faces of each cell, in the order of the faces."""
        ends = np.column_stack([self.left, self.right])
        sides = np.argsort(ends.ravel(), kind="stable")
        starts = np.r_[0, np.bincount(ends.ravel(), minlength=self.size).cumsum()]
        return Neighbours(indices(starts), ends.ravel()[sides ^ 1], indices(sides // 2))

    @cached_property
    def pattern(self) -> Pattern:
        """That of its Laplacians."""
        return Pattern.of_graph(self.left, self.right, self.size)

    @cached_property
    def assembler(self) -> sparse.csr_matrix:
        """From the conductances to a Laplacian's entries in the `pattern`, for PETSc's matrices."""
        i, j, count = self.left, self.right, len(self.left)
        places = self.pattern.find(np.r_[i, j, i, j], np.r_[i, j, j, i])
        signs, faces = np.repeat([1.0, -1.0], 2 * count), np.tile(np.arange(count), 4)
        return sparse.csr_matrix((signs, (places, faces)), (self.pattern.size, count))

    def degrees(self, conductance: Array) -> Array:
        """The diagonal of a Laplacian."""
        out = zeros(self.size, conductance.shape[1])
        _add_to_both(self.left, self.right, conductance, out, split=self.strips(out.shape[1]))
        return out

    def subtract_laplacian(self, conductance: Array, potential: Array, out: Array) -> None:
        """Take from `out` what the flux down the potential's gradient brings each cell."""
        split = self.strips(out.shape[1])
        _subtract_laplacian(self.left, self.right, conductance, potential, out, split=split)

    @kept
    def strips(self, lanes: int) -> Split:
        """Its `face_strips`."""
        return face_strips(self.left, self.right, lanes)


@shared("left")
def _add_to_both(left: Indices, right: Indices, values: Doubles, out: Doubles) -> None:
    for face in rows(left):
        i, j = left[face], right[face]
        for k in chunks(out):
            out[i, k] += values[face, k]
            out[j, k] += values[face, k]


@shared("left")
def _subtract_laplacian(
    left: Indices, right: Indices, conductance: Doubles, potential: Doubles, out: Doubles
) -> None:
    for face in rows(left):
        i, j = left[face], right[face]
        for k in chunks(out):
            flux = conductance[face, k] * (potential[j, k] - potential[i, k])
            out[i, k] += flux
            out[j, k] -= flux
