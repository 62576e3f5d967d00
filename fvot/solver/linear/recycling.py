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

from fvot.linalg.vectors import allocated, combine, exchange_sum, narrow, products
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI

MODES = 12  # The most that are kept. In a bay of islands, 6 cost a fifth more iterations.
_SLOW = 0.35  # A mode is kept if its eigenvalue is nearer than this to 0; most are near 1.
_INDEPENDENT = 1e-11  # Directions this close to the others' span are lost in rounding.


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
        self._comm, self._size = comm, size
        self._inputs, self._outputs, self._images = (
            allocated(MODES + memory + 1, size) for _ in range(3)
        )
        self._weights = np.zeros((MODES + memory + 1, MODES))  # Cᵀv, for each recorded input v.
        self.count = self._recorded = 0
        self._open = False

    def refresh(self, adapt: Callable[[Array, Array], None]) -> None:
        """Prepare for a solve. `adapt(u, c)` fits a mode u to the new S, and writes c = S u."""
        for row in range(self.count):
            adapt(self._outputs[row, : self._size], self._images[row, : self._size])
        if self.count:
            images = self._images[: self.count]
            weights = self._comm.bcast(_orthonormaliser(self._products(images, images)))
            for vectors in (self._inputs, self._outputs, self._images):
                combine(weights, vectors[: self.count], vectors[: len(weights)])
            self.count = len(weights)
        self._recorded, self._open = self.count, False

    def precondition(self, apply: Callable[[Array], None], residual: Array, out: Array) -> None:
        """out = P' residual, where `apply(v)` writes P v to `out`."""
        row, count = self._recorded, self.count
        self._open = row < len(self._inputs) - 1  # The last row is only for work.
        vector, output = self._inputs[row : row + 1], self._outputs[row : row + 1]
        narrow(residual, vector[0, : self._size])
        if count:
            self._weights[row, :count] = weights = self._products(self._images[:count], vector).T
            combine(-weights, self._images[:count], vector, keep=True)
        apply(vector[0, : self._size])
        if count:
            combine(weights, self._outputs[:count], output)
            exchange_sum(output[0, : self._size], out)
        else:
            narrow(out, output[0, : self._size])

    def record(self, image: Array) -> None:
        """Take S times the last output, if that is still awaited."""
        if self._open:
            narrow(image, self._images[self._recorded, : self._size])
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
        gram = self._products(images, images)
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
        combine(chosen @ whole, self._inputs[:total], self._inputs[: len(chosen)])
        combine(chosen, self._outputs[:total], self._outputs[: len(chosen)])
        self.count = len(chosen)

    def _products(self, a: Array, b: Array) -> Array:
        """In double precision, since they square the vectors' condition number."""
        self._comm.Allreduce(MPI.IN_PLACE, found := products(a, b))
        return found


def _orthonormaliser(gram: Array) -> Array:
    """Rows of weights that combine vectors with these scalar products into orthonormal ones."""
    if not (np.isfinite(gram).all() and gram.diagonal().min() > 0):
        return gram[:0]
    scale = gram.diagonal() ** -0.5
    values, vectors = linalg.eigh(gram * scale * scale[:, None])
    kept = values > _INDEPENDENT * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T * scale
