"""Conjugate gradients with multigrid for the slices of solids, whose Cholesky factors fill in.

The aggregates are the mesh's, so all slices share them and run side by side in the lanes. A coarse
level is again a network, whose conductances and leaks are sums of the fine ones.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvot.linalg.cholesky import Cholesky
from fvot.linalg.graphs.aggregation import coarsen
from fvot.linalg.graphs.network import Neighbours, Network
from fvot.linalg.vectors import clear
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import shared
from fvot.runtime.lanes import Doubles, Indices, Singles, chunks, first_lanes, rows, zeros

_COARSEST = 400  # Cells. That level is factored.
_MOST_ITERATIONS = 200  # Only ends a hopeless solve; the outer iteration and the bounds judge it.
# Plain aggregates make a level about twice too stiff, so its correction is scaled up.
_OVER_CORRECTION = 1.5


class _Matrix(NamedTuple):
    graph: Neighbours
    conductance: Singles
    diagonal: Doubles  # Summed from the rounded conductances, so that no mass is lost.


class Multigrid:
    """A `Method` whose iterations go on until every lane has converged.

    Args:
        network: The cells, in an order that follows a front.
        strength: Of each face, to choose the aggregates by.
        lanes: Of the fields.
    """

    accuracy = 3e-3  # Well below the Krylov route's first tolerance, which then needs no refining.

    def __init__(self, network: Network, strength: Array, lanes: int) -> None:
        self._top = _Level(network, strength, lanes)
        self._direction, self._image = zeros(network.size, lanes), zeros(network.size, lanes)

    def update(self, conductance: Array, leak: Array) -> None:
        """Form the levels."""
        self._top.update(conductance, leak)

    def solve(self, values: Array) -> None:
        """Overwrite the sources with the solutions."""
        top, direction, image = self._top, self._direction, self._image
        top.source[:] = values  # It is the residual from here on.
        values.fill(0)
        size = top.cycle()
        goal, direction[:] = self.accuracy**2 * size, top.solution
        for _ in range(_MOST_ITERATIONS):
            curvature = zeros(*size.shape)
            _multiply(top.firsts, top.matrix, direction, image, curvature)
            _advance(_ratio(size, curvature), direction, image, values, top.source)
            size, old = top.cycle(), size
            if not (size > goal).any():
                return
            _turn(_ratio(size, old), top.solution, direction)


def _ratio(a: Array, b: Array) -> Array:
    """a/b, but 0 in a lane that has nothing left to solve."""
    return np.divide(a, b, out=np.zeros_like(a), where=b > 0)


class _Level:
    """A level, which holds all those below it."""

    def __init__(self, network: Network, strength: Array, lanes: int) -> None:
        self._network, coarsening = network, coarsen(network, strength, rounds=3)
        self.firsts = first_lanes(lanes)  # Threads share the vectors, as a sweep is serial.
        self._group, coarse = coarsening.group, coarsening.network
        self._face_sums = _summation(coarsening.face, len(coarse.left))
        self._cell_sums = _summation(self._group, coarse.size)
        self.source, self.solution = zeros(network.size, lanes), zeros(network.size, lanes)
        self._coarser: _Level | Cholesky
        if coarse.size <= _COARSEST or coarsening.stalled:
            self._coarser = Cholesky(coarse, lanes)
            self._coarse_source = self._coarse_solution = zeros(coarse.size, lanes)
        else:
            self._coarser = level = _Level(coarse, coarsening.strength, lanes)
            self._coarse_source, self._coarse_solution = level.source, level.solution

    def update(self, conductance: Array, leak: Array) -> None:
        rounded = conductance.astype(np.float32)
        conductance = rounded.astype(float)
        diagonal = self._network.degrees(conductance) + leak
        self.matrix = _Matrix(self._network.neighbours, rounded, diagonal)
        self._coarser.update(self._face_sums @ conductance, self._cell_sums @ leak)

    def cycle(self) -> Array:
        """A symmetric V-cycle from `source` to `solution`. Returns their product, (1, lanes)."""
        given = self.firsts, self.matrix, self._group, self.source
        clear(self._coarse_source)
        _sweep_down(*given, self.solution, self._coarse_source)
        if isinstance(self._coarser, Cholesky):
            self._coarser.solve(self._coarse_source)
        else:
            self._coarser.cycle()
        product, coarse = zeros(1, self.source.shape[1]), self._coarse_solution
        _sweep_up(*given, coarse, self.solution, product)
        return product


def _summation(place: Array, count: int) -> sparse.csr_matrix:
    """The matrix that adds up the rows with the same `place`, and drops those at −1."""
    kept = np.flatnonzero(place >= 0)
    return sparse.csr_matrix((np.ones(len(kept)), (place[kept], kept)), (count, len(place)))


@shared("firsts")
def _sweep_down(
    firsts: Indices, matrix: _Matrix, group: Indices, b: Doubles, x: Doubles, coarse: Doubles
) -> None:
    """A forward Gauss-Seidel sweep from 0, which adds the residual that it leaves to `coarse`."""
    graph = matrix.graph
    for cell in rows(x):
        sides = range(graph.starts[cell], graph.starts[cell + 1])
        for chunk in rows(firsts):
            k = firsts[chunk]
            total = b[cell, k]
            for side in sides:
                if graph.cells[side] < cell:
                    total += matrix.conductance[graph.faces[side], k] * x[graph.cells[side], k]
            x[cell, k] = value = total / matrix.diagonal[cell, k]
            for side in sides:
                other = graph.cells[side]
                if other < cell:
                    coarse[group[other], k] += matrix.conductance[graph.faces[side], k] * value


@shared("firsts")
def _sweep_up(
    firsts: Indices,
    matrix: _Matrix,
    group: Indices,
    b: Doubles,
    coarse: Doubles,
    x: Doubles,
    product: Doubles,
) -> None:
    """Add the coarse correction, sweep backwards, and add b·x to `product`."""
    graph = matrix.graph
    for cell in range(rows(x).stop - 1, -1, -1):
        for chunk in rows(firsts):
            k = firsts[chunk]
            total = b[cell, k]
            for side in range(graph.starts[cell], graph.starts[cell + 1]):
                other = graph.cells[side]
                value = x[other, k]
                if other < cell:
                    value += _OVER_CORRECTION * coarse[group[other], k]
                total += matrix.conductance[graph.faces[side], k] * value
            x[cell, k] = total / matrix.diagonal[cell, k]
            product[0, k] += b[cell, k] * x[cell, k]


@shared("firsts")
def _multiply(firsts: Indices, matrix: _Matrix, x: Doubles, out: Doubles, product: Doubles) -> None:
    """out = A x, and add x·out to `product`."""
    graph = matrix.graph
    for cell in rows(x):
        for chunk in rows(firsts):
            k = firsts[chunk]
            total = 0.0
            for side in range(graph.starts[cell], graph.starts[cell + 1]):
                total += matrix.conductance[graph.faces[side], k] * x[graph.cells[side], k]
            out[cell, k] = matrix.diagonal[cell, k] * x[cell, k] - total
            product[0, k] += x[cell, k] * out[cell, k]


@shared("x")
def _advance(
    length: Doubles, direction: Doubles, image: Doubles, x: Doubles, residual: Doubles
) -> None:
    for cell in rows(x):
        for k in chunks(x):
            x[cell, k] += length[0, k] * direction[cell, k]
            residual[cell, k] -= length[0, k] * image[cell, k]


@shared("direction")
def _turn(keep: Doubles, descent: Doubles, direction: Doubles) -> None:
    for cell in rows(direction):
        for k in chunks(direction):
            direction[cell, k] = descent[cell, k] + keep[0, k] * direction[cell, k]
