"""A linearisation as a nest of distributed PETSc matrices, for MUMPS and for users who ask."""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc
from fvot.runtime.lanes import zeros
from fvot.scheme.blocks import SliceMatrix
from fvot.scheme.equations import Equations
from fvot.scheme.linearisation import Linearisation
from fvot.scheme.stencils import stencils_of
from fvot.scheme.terms import transport


class AssembledJacobian:
    """The blocks and their nest, distributed by time slice. Bᵀ is a view of B. Collective.

    The copies of a shared node are not tied here.

    Attributes:
        mat: The whole matrix. Each rank's rows are its potentials and then its densities.
    """

    def __init__(self, equations: Equations) -> None:
        space, time = equations.space, equations.time
        self._time, self._stencils = time, stencils_of(space, equations.harmonic)
        opened, closed = (np.r_[row[0] > 0, False] for row in time.all_unknown)
        own, nodes = time.intervals, np.array(time.nodes, int)
        k = time.node_lanes + own.start
        # Which nodes open an interval, and which have a neighbour in C before them, or after.
        wide = equations.harmonic or not equations.admissible.keeps_mass  # Else K is 0.
        self._on, self._back = opened[k + 1], wide & opened[k]
        self._ahead = wide & self._on & closed[k + 1]
        in_b = np.r_[np.c_[nodes, k], np.c_[nodes, k + 1][self._on]]
        beside = np.c_[nodes, nodes - 1][self._back], np.c_[nodes, nodes + 1][self._ahead]
        in_c = np.vstack([np.c_[nodes, nodes], *beside])
        self._minus_a = SliceMatrix(space.fine.pattern, own, own, np.c_[own, own], time.comm)
        self._b = SliceMatrix(self._stencils.transposed, time.nodes, own, in_b, time.comm)
        self._c = SliceMatrix(self._stencils.curvature, time.nodes, time.nodes, in_c, time.comm)
        transposed = PETSc.Mat().createTranspose(self._b.mat)
        self._parts = [self._minus_a.mat, transposed, self._b.mat, self._c.mat]
        self.mat = PETSc.Mat().createNest([self._parts[:2], self._parts[2:]], comm=time.comm)

    def assemble(self, point: Linearisation) -> None:
        """Write its values."""
        equations, stencils, time = point.equations, self._stencils, self._time
        opening = zeros(stencils.coupling.size, time.lanes)
        bends = zeros(stencils.curvature.size, time.lanes)
        transport.entries(
            equations.faces, point.at, stencils.places, opening, bends, split=equations.strips
        )
        laplacians, closing = equations.space.fine.assembler @ point.conductance, opening.copy()
        opening[stencils.own] += equations.stepping.storage[:, None]
        closing[stencils.own] -= equations.stepping.storage[:, None]
        if point.local is not None:
            laplacians[equations.space.fine.pattern.diagonal] += point.local.leak
            bends[stencils.curvature.diagonal] += point.local.curvatures
            opening[stencils.own] -= point.local.couplings[0]
            closing[stencils.own] -= point.local.couplings[1]
        self._minus_a.set(-time.from_lanes(laplacians))
        b = np.r_[time.nodes_from_lanes(closing), self._of_next(opening)]
        self._b.set(-b[:, stencils.transposition])
        before, after = time.nodes_from_lanes(bends), self._of_next(bends)
        c = np.r_[before, before[self._back], after[self._ahead[self._on]]]
        c[np.flatnonzero(self._on)] += after
        c[: len(before), stencils.curvature.diagonal] += time.nodes_from_lanes(point.diagonal)
        self._c.set(c)
        for matrix in (*self._parts, self.mat):
            matrix.assemble()

    def destroy(self) -> None:
        """Free the matrices."""
        for matrix in (self.mat, *self._parts):
            matrix.destroy()

    def _of_next(self, entries: Array) -> Array:
        """A row for each node that opens an interval: that one's, which may be the next rank's."""
        rows = self._time.from_lanes(entries)
        rows = np.vstack([rows, *self._time.from_next(rows[:1].ravel())])
        return rows[self._time.node_lanes[self._on] + 1]
