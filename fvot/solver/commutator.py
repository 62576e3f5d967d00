"""A preconditioner for the Schur complement S = C + B A⁻¹ Bᵀ.

Transport nearly commutes with the Laplacian (Facca, Todeschi, Natale and Benzi, arXiv 2209.00315):

    S⁻¹ ≈ Q (C Q + B D Bᵀ)⁻¹,    Q = diag(1/m) L_ρ diag(1/ρ),    D = diag(1/(m ρ̄))

where L_ρ is the weighted Laplacian on the coarse cells.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fvot.arrays import Array
from fvot.scheme.blocks import SliceMatrix
from fvot.scheme.jacobian import IntervalBlocks, Jacobian
from fvot.scheme.means import mean
from fvot.scheme.patterns import Product, product_pattern
from fvot.solver.strips import StripSystem


class Commutator:
    """Applies Q (C Q + B D Bᵀ)⁻¹, with the products formed slice by slice in fixed patterns."""

    def __init__(self, jacobian: Jacobian, prefix: str) -> None:
        self._jacobian = jacobian
        space, time = jacobian.equations.space, jacobian.equations.time
        coupling, laplacian = jacobian.coupling, space.coarse.laplacian.pattern
        transports = jacobian.transposed_coupling, coupling
        pattern = product_pattern([transports, (jacobian.neighbours, laplacian)])
        self._transports = Product(*transports, pattern)
        self._curvatures = Product(jacobian.neighbours, laplacian, pattern)
        # E has one entry a row, so EᵀX only adds up the rows of X that share a coarse cell.
        parent = space.parent[coupling.rows]
        self._from_left = pattern.assembler((parent, coupling.columns, 1))
        self._from_right = pattern.assembler((coupling.columns, parent, 1))
        self._laplacian_entries = pattern.find(laplacian.rows, laplacian.columns)
        self._diagonal, self._rows = pattern.diagonal, pattern.rows
        self._q = SliceMatrix(
            laplacian, time.nodes, time.nodes, range(1, time.steps), [0], time.comm
        )
        self._vectors = self._q.mat.createVecs()
        self.inner = StripSystem(pattern, time, prefix)

    def update(self, scale: Array) -> None:
        """Follow the Jacobian's last assembly. Collective.

        Args:
            scale: (nodes, coarse cells) multiplies the rows, as it does those of the residuals to
                come. The inner iteration then measures its progress as the outer one does.
        """
        equations, iterate = self._jacobian.equations, self._jacobian.iterate
        path = equations.path(iterate.density, iterate.barrier)
        self.inner.assemble(self._block_rows([self._q_entries(density) for density in path], scale))
        self._q.mat.assemble()

    def apply(self, residual: Array) -> Array:
        """(nodes, coarse cells) in and out; the result is valid until the next call."""
        source, result = self._vectors
        source.array[:] = self.inner.solve(residual).ravel()
        self._q.mat.mult(source, result)
        return result.array_r.reshape(residual.shape)

    def destroy(self) -> None:
        """Free the matrices."""
        for item in (self.inner, self._q.mat, *self._vectors):
            item.destroy()

    def _q_entries(self, density: Array) -> Array:
        equations = self._jacobian.equations
        coarse, pattern = equations.space.coarse, equations.space.coarse.laplacian.pattern
        face = mean(density[coarse.left], density[coarse.right], coarse.shares, equations.harmonic)[
            0
        ]
        entries = coarse.laplacian(face * coarse.transmissibilities)
        return entries / (coarse.volumes[pattern.rows] * density[pattern.columns])

    def _block_rows(self, q: list[Array], scale: Array) -> Iterator[Array]:
        jacobian = self._jacobian
        rows = jacobian.equations.space.coarse.laplacian.pattern.rows
        shares = map(self._interval_blocks, jacobian.blocks, q, q[1:])
        _, _, backward, closing = next(shares)
        for k, node in enumerate(jacobian.equations.time.nodes):
            self._q[node, node] = q[k + 1]
            opening, forward, *following = next(shares)
            centre = closing + opening
            centre[self._laplacian_entries] += jacobian.diagonal[k][rows] * q[k + 1]
            yield np.column_stack([backward, centre, forward]) * scale[k][self._rows, None]
            backward, closing = following

    def _interval_blocks(self, block: IntervalBlocks, before: Array, after: Array) -> list[Array]:
        """What an interval adds between its two nodes: blocks 00, 01, 10 and 11."""
        jacobian, equations = self._jacobian, self._jacobian.equations
        space, steps = equations.space, equations.time.steps
        weight = 1 / (block.middle[space.parent] * space.fine.volumes)
        weighted = weight[jacobian.coupling.rows] * block.transport
        square = self._transports(block.transport[jacobian.transposition], weighted)  # TᵀDT
        stored = (steps * space.fine.volumes)[jacobian.coupling.rows] * weighted
        left, right = self._from_left @ stored, self._from_right @ stored  # EᵀDT, TᵀDE
        even, odd = left + right, left - right
        first = second = square
        if equations.harmonic:
            first = square + self._curvatures(block.curvature, before)
            second = square + self._curvatures(block.curvature, after)
        blocks = [first + even, second + odd, first - odd, second - even]
        storage = steps**2 * space.coarse.volumes / block.middle  # EᵀDE
        for values, sign in zip(blocks, (1, -1, -1, 1), strict=True):
            values[self._diagonal] += sign * storage
        return blocks
