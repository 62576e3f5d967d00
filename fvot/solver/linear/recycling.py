"""Recycling: the few modes that the preconditioner misses are kept from one solve for the next.

Where mass splits into streams or is pressed against a wall, the preconditioned operator S P has a
handful of eigenvalues near 0, which change slowly along the central path. After a solve, their
harmonic Ritz vectors are taken from its Krylov space, as in GCRO-DR (Parks, de Sturler, Mackey,
Johnson and Maiti, 2006). The next solve deflates them in its preconditioner,

    P' = P (I − C Cᵀ) + U Cᵀ,    with C = S U orthonormal,

so that PETSc's FGMRES still runs on S itself and reports true residuals. All this only steers the
iteration, so single precision is enough.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI

MODES = 12  # The most that are kept. In a bay of islands, 6 cost a fifth more iterations.
_SLOW = 0.35  # A mode is kept if its eigenvalue is nearer than this to 0; most are near 1.
_INDEPENDENT = 1e-11  # Directions this close to the others' span are lost in rounding.
_BLOCK = 1024  # Entries of each vector that are widened to double precision at a time.


class Recycler:
    """Holds triples of flat vectors: a preconditioner's input, its output, and S times that.

    The first `count` are the modes (Y, U, C), and the rest are recorded during a solve. All calls
    but the two that record are collective.

    Args:
        size: Of this rank's part of a vector.
        memory: How many of a solve's first iterations are recorded.
        comm: The vectors' communicator.
    """

    def __init__(self, size: int, memory: int, comm: MPI.Comm) -> None:
        self._comm = comm
        self._inputs, self._outputs, self._images = np.empty((3, MODES + memory, size), np.float32)
        self._weights = np.zeros((MODES + memory, MODES))  # Cᵀv, for each recorded input v.
        self.count = self._recorded = 0
        self._open = False

    def refresh(self, adapt: Callable[[Array, Array], None]) -> None:
        """Prepare for a solve. `adapt(u, c)` fits a mode u to the new S, and writes c = S u."""
        for output, image in zip(self._outputs[: self.count], self._images, strict=False):
            adapt(output, image)
        if self.count:
            images = self._images[: self.count]
            self._combine(_orthonormaliser(self._gram(images)))
        self._recorded, self._open = self.count, False

    def precondition(self, apply: Callable[[Array], None], residual: Array, out: Array) -> None:
        """out = P' residual, where `apply(v)` writes P v to `out`."""
        row, count = self._recorded, self.count
        self._open = row < len(self._inputs)
        vector = self._inputs[row] if self._open else np.empty(len(residual), np.float32)
        vector[:] = residual
        if count:
            weights = self._products(self._images[:count], vector)
            vector -= weights.astype(np.float32) @ self._images[:count]
        apply(vector)
        if count:
            out += weights.astype(np.float32) @ self._outputs[:count]
        if self._open:
            self._outputs[row], self._weights[row, :count] = out, weights if count else 0

    def record(self, image: Array) -> None:
        """Take S times the last output, if that is still awaited."""
        if self._open:
            self._images[self._recorded] = image
            self._recorded, self._open = self._recorded + 1, False

    def harvest(self) -> None:
        """After a solve, choose the modes for the next."""
        total, count = self._recorded, self.count
        if total == 0:
            return
        images = self._images[:total]
        # An output is P times its recorded input plus U Cᵀv; its whole input has Y Cᵀv added too.
        whole = np.eye(total)
        whole[count:, :count] = self._weights[count:total, :count]
        gram = self._gram(images)
        mixed = self._products(images, self._inputs[:total]) @ whole.T
        if not np.isfinite([gram, mixed]).all():
            self.count = 0
            return
        basis = _orthonormaliser(gram)
        inverses, vectors = linalg.eig(basis @ mixed @ basis.T)
        slowest = np.argsort(-abs(inverses), kind="stable")[:MODES]
        vectors = vectors[:, slowest[abs(inverses[slowest]) > 1 / _SLOW]]
        span = np.hstack([vectors.real, vectors.imag])
        span = (linalg.orth(span) if span.size else span).T[:MODES]
        chosen = self._comm.bcast(span @ basis)
        self._inputs[: len(chosen)] = (chosen @ whole).astype(np.float32) @ self._inputs[:total]
        self._outputs[: len(chosen)] = chosen.astype(np.float32) @ self._outputs[:total]
        self.count = len(chosen)

    def _combine(self, weights: Array) -> None:
        weights = self._comm.bcast(weights).astype(np.float32)
        for vectors in (self._inputs, self._outputs, self._images):
            vectors[: len(weights)] = weights @ vectors[: self.count]
        self.count = len(weights)

    def _products(self, a: Array, b: Array) -> Array:
        return self._summed((a @ b.T).astype(float))

    def _gram(self, vectors: Array) -> Array:
        """Scalar products in double precision, since they square the vectors' condition number."""
        gram = np.zeros((len(vectors), len(vectors)))
        for start in range(0, vectors.shape[1], _BLOCK):
            block = vectors[:, start : start + _BLOCK].astype(float)
            gram += block @ block.T
        return self._summed(gram)

    def _summed(self, values: Array) -> Array:
        self._comm.Allreduce(MPI.IN_PLACE, values)
        return values


def _orthonormaliser(gram: Array) -> Array:
    """Rows of weights that combine vectors with these scalar products into orthonormal ones."""
    if not (np.isfinite(gram).all() and gram.diagonal().min() > 0):
        return gram[:0]
    scale = gram.diagonal() ** -0.5
    values, vectors = linalg.eigh(gram * scale * scale[:, None])
    kept = values > _INDEPENDENT * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale
