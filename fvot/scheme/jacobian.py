"""The Newton matrix [[−A, Bᵀ], [B, C]], on (δφ, δρ) after the slack is eliminated.

A holds one weighted Laplacian an interval, and Bᵀ is the continuity equation's derivative by the
density. C is diagonal, m(s/ρ + f''), plus a positive semi-definite term for the harmonic mean.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.arrays import Array
from fvot.backend import PETSc
from fvot.scheme.blocks import SliceMatrix
from fvot.scheme.equations import Equations, Interval, Iterate
from fvot.scheme.means import harmonic_curvature
from fvot.scheme.patterns import Pattern


class IntervalBlocks(NamedTuple):
    """One interval's share of the matrix, as entries of the slice patterns.

    Its rows of Bᵀ are −E − T at the node before it and E − T at the node after, where E is
    `Jacobian.storage`. It adds its curvature to the four blocks of C between those nodes.
    """

    middle: Array  # ρ̄
    conductance: Array
    stiffness: Array  # the diagonal of A
    transport: Array  # T
    curvature: Array


class Jacobian:
    """The blocks and their nest, distributed by time slice. Bᵀ is a view of B.

    Attributes:
        mat: The whole matrix. Each rank's rows are its potentials and then its densities.
        coupling: The pattern of a block of Bᵀ.
        neighbours: The pattern of a block of C.
        blocks: What each interval of the window gave at the last assembly.
        diagonal: (nodes, coarse cells) the diagonal term of C.
        iterate: Where it was last assembled.
    """

    blocks: list[IntervalBlocks]
    diagonal: Array
    iterate: Iterate

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        space, time = equations.space, equations.time
        fine, cells = space.fine, np.arange(space.fine.size)
        self.coupling = Pattern(
            np.r_[cells, fine.left, fine.right],
            np.r_[space.parent, space.right, space.left],
            (fine.size, space.coarse.size),
        )
        self.transposed_coupling, self.transposition = self.coupling.transposed()
        self.storage = np.zeros(self.coupling.size)
        self.storage[self.coupling.find(cells, space.parent)] = fine.volumes * time.steps
        self._transport = [
            self.coupling.assembler((fine.right, side, 0.5), (fine.left, side, -0.5))
            for side in (space.left, space.right)
        ]
        # A mean has no curvature between two parts of one cell, and the linear one has none.
        self._curved = np.flatnonzero((space.left != space.right) & equations.harmonic)
        left, right = space.left[self._curved], space.right[self._curved]
        self.neighbours = Pattern.of_graph(left, right, space.coarse.size)
        self._curvature = [
            self.neighbours.assembler((left, left, 1)),
            self.neighbours.assembler((right, right, 1)),
            self.neighbours.assembler((left, right, -1), (right, left, -1)),
        ]

        intervals = time.intervals, range(time.steps)
        nodes = time.nodes, range(1, time.steps)
        reach = (-1, 0, 1) if equations.harmonic else (0,)
        self.minus_a = SliceMatrix(
            fine.laplacian.pattern, time.intervals, *intervals, [0], time.comm
        )
        self.b = SliceMatrix(self.transposed_coupling, time.nodes, *intervals, (-1, 0), time.comm)
        self.c = SliceMatrix(self.neighbours, time.nodes, *nodes, reach, time.comm)
        self._bt = PETSc.Mat().createTranspose(self.b.mat)
        self._parts = [self.minus_a.mat, self._bt, self.b.mat, self.c.mat]
        self.mat = PETSc.Mat().createNest([self._parts[:2], self._parts[2:]], comm=time.comm)

    def assemble(self, iterate: Iterate) -> None:
        """Write the values at `iterate`. Collective."""
        equations, time = self.equations, self.equations.time
        self.iterate, self.blocks = iterate, []
        self.diagonal = iterate.slack / iterate.density
        if (running := equations.running(iterate.density)) is not None:
            self.diagonal += running[2]
        self.diagonal *= equations.space.coarse.volumes

        laplacian = equations.space.fine.laplacian
        for interval in equations.intervals(iterate.potential, iterate.density, iterate.barrier):
            k = interval.number
            entries, transport = laplacian(interval.conductance), self._transport_of(interval)
            self.minus_a[k, k] = -entries
            self.b[k, k] = (-self.storage - transport)[self.transposition]
            self.b[k + 1, k] = (self.storage - transport)[self.transposition]
            curvature = self._curvature_of(interval)
            if equations.harmonic:
                self.c[k, k + 1] = self.c[k + 1, k] = curvature
            stiffness = entries[laplacian.pattern.diagonal]
            self.blocks.append(
                IntervalBlocks(
                    interval.middle, interval.conductance, stiffness, transport, curvature
                )
            )
        for k, node in enumerate(time.nodes):
            values = self.blocks[k].curvature + self.blocks[k + 1].curvature
            values[self.neighbours.diagonal] += self.diagonal[k]
            self.c[node, node] = values
        for matrix in (*self._parts, self.mat):
            matrix.assemble()

    def schur_diagonal(self) -> Array:
        """(nodes, coarse cells) the diagonal of C + B diag(A)⁻¹ Bᵀ: the scale of each density."""
        total, coupling = self.diagonal.copy(), self.coupling
        for k, row in enumerate(total):
            for block, sign in ((self.blocks[k], -1), (self.blocks[k + 1], 1)):
                # A piece of one cell has no stiffness; its density cannot change either.
                stiffness = np.where(block.stiffness > 0, block.stiffness, 1.0)
                squares = (self.storage + sign * block.transport) ** 2 / stiffness[coupling.rows]
                row += np.bincount(coupling.columns, squares, len(row))
                row += block.curvature[self.neighbours.diagonal]
        return total

    def destroy(self) -> None:
        """Free the matrices."""
        for matrix in (self.mat, *self._parts):
            matrix.destroy()

    def _transport_of(self, interval: Interval) -> Array:
        flux = self.equations.space.fine.transmissibilities * interval.jump
        from_left, from_right = self._transport
        return from_left @ (flux * interval.by_a) + from_right @ (flux * interval.by_b)

    def _curvature_of(self, interval: Interval) -> Array:
        fine, faces = self.equations.space.fine, self._curved
        a, b = interval.a[faces], interval.b[faces]
        weight = fine.transmissibilities[faces] * interval.jump[faces] ** 2 / 8
        weight *= harmonic_curvature(a, b, fine.shares[faces])
        on_left, on_right, across = self._curvature
        return on_left @ (weight * b * b) + on_right @ (weight * a * a) + across @ (weight * a * b)
