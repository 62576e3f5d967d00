"""The Jacobian as a nest of distributed PETSc matrices, for MUMPS and for users who ask."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc
from fvot.runtime.lanes import zeros
from fvot.scheme import faces
from fvot.scheme.blocks import SliceMatrix
from fvot.scheme.jacobian import Jacobian


class AssembledJacobian:
    """The blocks and their nest, distributed by time slice. Bᵀ is a view of B. Collective.

    Several paths are not tied here: each has its own free end.

    Attributes:
        mat: The whole matrix. Each rank's rows are its potentials and then its densities.
    """

    def __init__(self, jacobian: Jacobian) -> None:
        self._jacobian, equations, stencils = jacobian, jacobian.equations, jacobian.stencils
        space, time = equations.space, equations.time
        self._storage = np.zeros(stencils.coupling.size)
        self._storage[stencils.own] = equations.stepping.storage

        intervals = time.intervals, range(time.interval_count)
        nodes = time.nodes, range(1, time.node_count + 1)
        reach = (-1, 0, 1) if equations.harmonic or equations.growth else (0,)

        def linked(first_row: int, first_column: int) -> Callable[[int, int], bool]:
            return lambda k, j: (k - first_row) // time.steps == (j - first_column) // time.steps

        comm, laplacian = time.comm, space.fine.pattern
        self._minus_a = SliceMatrix(laplacian, time.intervals, *intervals, [0], linked(0, 0), comm)
        self._b = SliceMatrix(
            stencils.transposed, time.nodes, *intervals, (-1, 0), linked(1, 0), comm
        )
        self._c = SliceMatrix(stencils.curvature, time.nodes, *nodes, reach, linked(1, 1), comm)
        transposed = PETSc.Mat().createTranspose(self._b.mat)
        self._parts = [self._minus_a.mat, transposed, self._b.mat, self._c.mat]
        self.mat = PETSc.Mat().createNest([self._parts[:2], self._parts[2:]], comm=time.comm)

    def assemble(self) -> None:
        """Write the values at the Jacobian's iterate."""
        jacobian, equations = self._jacobian, self._jacobian.equations
        stencils, time = jacobian.stencils, equations.time
        transports = zeros(stencils.coupling.size, time.lanes)
        curvatures = zeros(stencils.curvature.size, time.lanes)
        faces.entries(equations.faces, jacobian.at, stencils.places, transports, curvatures)
        laplacians = equations.space.fine.laplacian(jacobian.conductance)
        sides = [[-self._storage - t, self._storage - t] for t in self._touching(transports)]
        if (source := jacobian.source) is not None:
            laplacians[equations.space.fine.pattern.diagonal] += source.leak
            curvatures[stencils.curvature.diagonal] += source.curvature[0]
            for side, coupling in enumerate(source.coupling):
                for blocks, values in zip(sides, self._touching(coupling), strict=True):
                    blocks[side][stencils.own] -= values
        for k, entries in zip(time.intervals, laplacians.T, strict=False):
            self._minus_a[k, k] = -entries
        for k, blocks in enumerate(sides, time.intervals.start):
            self._b[k, k], self._b[k + 1, k] = (block[stencils.transposition] for block in blocks)
        # A free end has no interval after it.
        curvature = [*self._touching(curvatures), np.zeros(len(curvatures))]
        for k, node in enumerate(time.nodes):
            values = curvature[k] + curvature[k + 1] * (node % time.steps > 0)
            values[stencils.curvature.diagonal] += jacobian.diagonal[:, k]
            self._c[node, node] = values
            self._c[node, node - 1], self._c[node, node + 1] = curvature[k : k + 2]
        for matrix in (*self._parts, self.mat):
            matrix.assemble()

    def destroy(self) -> None:
        """Free the matrices."""
        for matrix in (self.mat, *self._parts):
            matrix.destroy()

    def _touching(self, entries: Array) -> list[Array]:
        """A row for each interval that touches an owned node: the owned ones, and the next."""
        time = self._jacobian.equations.time
        own = time.from_lanes(entries, time.intervals)
        return [*own, *time.from_next(own[0])] if time.intervals else []
