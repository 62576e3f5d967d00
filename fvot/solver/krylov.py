"""The Krylov route: FGMRES on the Schur complement C + B A⁻¹ Bᵀ.

A is singular: each slice's potential has a free constant, which is the multiplier of that slice's
mass. So the iteration runs over updates that keep the masses, and finds the constants afterwards.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fvot.arrays import Array
from fvot.backend import PETSc, logged
from fvot.scheme.jacobian import Jacobian
from fvot.scheme.poisson import SliceSolver
from fvot.solver.commutator import Commutator


class SchurComplement:
    """The context of the shell matrix: S, with its rows scaled and projected."""

    def __init__(self, route: KrylovRoute) -> None:
        self.mult = route.multiply


class CommutatorPreconditioner:
    """The context of the shell preconditioner."""

    def __init__(self, route: KrylovRoute, commutator: Commutator) -> None:
        self.apply, self._inner = route.precondition, commutator.inner.ksp

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._inner.view(viewer)


class KrylovRoute:
    """Solves Newton's system with one small solve a slice and iteration."""

    def __init__(
        self, jacobian: Jacobian, solvers: Sequence[SliceSolver], prefix: str, limit: int
    ) -> None:
        self._jacobian, self._solvers = jacobian, solvers
        self._space, self._time = jacobian.equations.space, jacobian.equations.time
        self._commutator = Commutator(jacobian, prefix)
        self._flux, self._work = jacobian.b.mat.createVecs()
        self._solution, self._source = jacobian.c.mat.createVecs()
        comm = self._time.comm
        self._operator = PETSc.Mat().createPython(
            jacobian.c.mat.getSizes(), SchurComplement(self), comm=comm
        )
        self._operator.setUp()
        self.ksp = PETSc.KSP().create(comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self._operator)
        self.ksp.setType("fgmres")
        # On the largest problems a long basis would outweigh the matrices.
        self.ksp.setGMRESRestart(60 if self._source.getSize() < 2_000_000 else 25)
        self.ksp.setTolerances(atol=0.0, max_it=limit)
        preconditioner = self.ksp.getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(CommutatorPreconditioner(self, self._commutator))
        preconditioner.destroy()
        self.ksp.setFromOptions()

    def update(self) -> bool:
        """Follow the Jacobian's last assembly. A failure shows only in the solve."""
        with logged("slice factors"):
            for solver, block in zip(self._solvers, self._jacobian.blocks, strict=False):
                solver.update(block.conductance, block.middle)
        with logged("preconditioner"):
            self._scale = self._jacobian.schur_diagonal() ** -0.5
            self._commutator.update(self._scale)
        density, coarse = self._jacobian.iterate.density, self._space.coarse
        self._profile = density / coarse.totals(density * coarse.volumes)  # of mass 1 a piece
        return True

    def solve(self, f: Array, h: Array, tolerance: float | None) -> tuple[Array, Array]:
        """The (δφ, δρ) for which −A δφ + Bᵀ δρ = f and B δφ + C δρ = h; see `Routes`."""
        time, fine, coarse = self._time, self._space.fine, self._space.coarse
        solution, source = self._solution, self._source

        # Summed over a slice, the first equation says how much mass each node gains.
        gain = time.gather(fine.by_piece(f)).cumsum(axis=0) / time.steps
        start = coarse.spread(gain[time.nodes.start - 1 : time.nodes.stop - 1]) * self._profile
        self._rows(solution)[:] = start
        self._rows(source)[:] = self._scaled(h - self._eliminate(solution, f))
        if tolerance is not None:
            # In empty cells the scaled residual over `unit` is the relative error of δρ. It must be
            # small outright, however large a few smooth modes make the right-hand side.
            unit = np.sqrt(self._jacobian.iterate.barrier * (time.steps - 1))
            excess = np.fmax(source.norm() / (2 * unit), 1.0)
            self.ksp.setTolerances(rtol=tolerance / min(excess, 1e5))
        self.ksp.solve(source, solution)
        self._rows(solution)[:] += start

        # What is left of the second equation is constant in space: the constants in φ take it.
        left = coarse.by_piece((h - self._eliminate(solution, f)) * self._profile)
        constants = -np.vstack([np.zeros(left.shape[1]), time.gather(left)]).cumsum(axis=0)
        constants = constants[time.intervals.start : time.intervals.stop] / time.steps
        potential = self._flux.array_r.reshape(f.shape) + fine.spread(constants)
        return potential, self._rows(solution).copy()

    def multiply(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = S x, scaled."""
        self._rows(y)[:] = self._scaled(self._eliminate(x))

    def precondition(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y ≈ S⁻¹ x, of zero mass."""
        coarse = self._space.coarse
        update = self._commutator.apply(x.array_r.reshape(self._scale.shape))
        self._rows(y)[:] = update - coarse.totals(update * coarse.volumes) * self._profile

    def destroy(self) -> None:
        """Free all that the route made."""
        self.ksp.reset()
        vectors = self._flux, self._work, self._solution, self._source
        for item in (self.ksp, self._operator, self._commutator, *vectors):
            item.destroy()

    def _eliminate(self, density: PETSc.Vec, f: Array | None = None) -> Array:
        """B δφ + C δρ, for the δφ that solves the first equation. That stays in `_flux`."""
        jacobian = self._jacobian
        jacobian.b.mat.multTranspose(density, self._flux)
        rows = self._flux.array.reshape(-1, self._space.fine.size)
        if f is not None:
            rows -= f
        for solver, row in zip(self._solvers, rows, strict=True):
            solver.solve(row, out=row)
        jacobian.b.mat.mult(self._flux, self._work)
        jacobian.c.mat.multAdd(density, self._work, self._work)
        return self._rows(self._work)

    def _scaled(self, residual: Array) -> Array:
        coarse = self._space.coarse
        return self._scale * (residual - coarse.totals(residual * self._profile) * coarse.volumes)

    def _rows(self, vector: PETSc.Vec) -> Array:
        return vector.array.reshape(-1, self._space.coarse.size)
