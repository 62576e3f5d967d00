"""The Krylov route: FGMRES on the Schur complement S = C + B A⁻¹ Bᵀ of a linearisation.

A is singular: each slice's potential has a free constant, which is the multiplier of that slice's
mass. So the iteration runs over updates that keep the masses, and finds the constants afterwards.
With a leak A is regular, and all of that falls away.
Its vectors are densities in lanes, with 0 in those that hold no unknown node.
"""

from __future__ import annotations

import numpy as np

from fvot.linalg.projection import Projection
from fvot.linalg.vectors import narrow
from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc, logged, scoped_options
from fvot.runtime.lanes import zeros
from fvot.runtime.parallel import stop_if_asked
from fvot.scheme.equations import Equations
from fvot.scheme.linearisation import Linearisation
from fvot.scheme.poisson.slices import SliceSolver
from fvot.solver.linear.commutator import Commutator
from fvot.solver.linear.inner_ksp import InnerKSP
from fvot.solver.linear.recycling import Recycler

# FGMRES restarts after the first many iterations, and recycling looks at the second many. From
# `_LARGE` unknowns on, a long basis would outweigh all else in memory.
_BASES, _SHORT_BASES, _LARGE = (60, 60), (25, 18), 2_000_000
# The root mean square error of δρ/ρ in empty cells may be this many times the tolerance. With no
# such test, problems with walls take nearly twice the Newton steps.
_EMPTY_ERROR = 2
_MOST_TIGHTENING = 1e5  # By that test. Rounding would keep the iteration from going further.
_VECTORS = {"vec_mdot_use_gemv": 0}  # PETSc's own scalar products beat many a BLAS's.
_BETWEEN_VOTES = 4  # Iterations that a signal may have to wait. On the largest meshes, about 2 s.


class SchurComplement:
    """The context of the shell matrix: S, with its rows scaled and projected."""

    def __init__(self, route: KrylovRoute) -> None:
        self.mult = route.multiply


class CommutatorPreconditioner:
    """The context of the shell preconditioner."""

    def __init__(self, route: KrylovRoute, commutator: Commutator) -> None:
        self.apply, self._inner = route.precondition, commutator.inner

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if isinstance(self._inner, InnerKSP):
            self._inner.ksp.view(viewer)


class KrylovRoute:
    """Solves Newton's system with one small solve a slice and iteration."""

    trouble = ""

    def __init__(self, equations: Equations, slices: SliceSolver, prefix: str, limit: int) -> None:
        self._space, self._time = space, time = equations.space, equations.time
        self._slices, self._commutator = slices, Commutator(equations, prefix)
        self._shape = space.coarse.size, time.lanes
        self._potential, self._work = zeros(space.fine.size, time.lanes), zeros(*self._shape)
        self._accuracy = 1.0
        self._masses = Projection(space.coarse.pieces, space.coarse.volumes, time.lanes)
        sizes = self._work.size, PETSc.DECIDE
        self._operator = PETSc.Mat().createPython((sizes, sizes), SchurComplement(self), time.comm)
        self._operator.setUp()
        with scoped_options("", _VECTORS):
            self._solution, self._source = self._operator.createVecs()
        restart, recorded = _BASES if self._source.getSize() < _LARGE else _SHORT_BASES
        self._recycler = Recycler(self._work.size, recorded, time.comm)
        self.ksp = PETSc.KSP().create(time.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setOperators(self._operator)
        self.ksp.setType("fgmres")
        self.ksp.setGMRESRestart(restart)
        self.ksp.setTolerances(atol=0.0, max_it=limit)
        preconditioner = self.ksp.getPC()
        preconditioner.setType("python")
        preconditioner.setPythonContext(CommutatorPreconditioner(self, self._commutator))
        preconditioner.destroy()
        self._profile = self._shares = zeros(*self._shape)

    def configure(self) -> None:
        """Apply the user's options."""
        self.ksp.setFromOptions()

    def update(self, point: Linearisation) -> bool:
        """Follow a linearisation. A failure shows only in the solve."""
        self._point, time, coarse = point, self._time, self._space.coarse
        with logged("slice factors"):
            self._slices.update(point)
        with logged("preconditioner"):
            self._scale = np.where(time.unknown[1], 1 / np.sqrt(point.schur_diagonal()), 0)
            self._commutator.update(point, self._scale)
        give, old = point.equations.admissible.give(point.iterate.density), self._shares
        self._profile_rows = give / coarse.totals(give * coarse.volumes)  # of mass 1 a piece
        self._profile = self._shares = time.nodes_to_lanes(self._profile_rows)
        if point.local is not None:
            self._profile_rows, self._profile = np.zeros_like(give), zeros(*self._shape)
        with logged("recycling"):
            # Where a cell has emptied since a mode was found, the mode must shrink with it.
            shrink = np.fmin(self._shares / old, 1) if self._recycler.count else None

            def adapt(mode: Array, image: Array) -> None:
                update = mode.reshape(self._shape) * shrink
                self._masses.remove_mass(self._profile, update)
                self._apply(update, self._work)
                narrow(update.ravel(), mode)
                narrow(self._work.ravel(), image)

            self._recycler.refresh(adapt)
        return True

    def solve(self, f: Array, h: Array, tolerance: float | None) -> tuple[Array, Array]:
        """The (δφ, δρ) for which −A δφ + Bᵀ δρ = f and B δφ + C δρ = h; see `LinearSolver`."""
        time, fine, coarse = self._time, self._space.fine, self._space.coarse
        solution, source, left = self._solution, self._source, self._work
        self._accuracy = tolerance or self.ksp.getTolerances()[0]

        # Summed over a slice, the first equation says how much mass each node gains.
        gained = coarse.spread(time.gained(fine.by_piece(f)))
        start = time.nodes_to_lanes(gained * self._profile_rows)
        f, h = time.to_lanes(f), time.nodes_to_lanes(h)
        self._eliminate(start, left, f)
        np.subtract(h, left, out=self._lanes(source))
        self._project(self._lanes(source))
        if tolerance is not None:
            # In empty cells the scaled residual over `unit` is the relative error of δρ. It must be
            # small outright, however large a few smooth modes make the right-hand side.
            unit = np.sqrt(self._point.iterate.barrier * time.node_count)
            excess = np.fmax(source.norm() / (_EMPTY_ERROR * unit), 1.0)
            self.ksp.setTolerances(rtol=tolerance / min(excess, _MOST_TIGHTENING))
        self.ksp.solve(source, solution)
        with logged("recycling"):
            self._recycler.harvest()
        start += self._lanes(solution)

        # What is left of the second equation is constant in space: the constants in φ take it.
        self._eliminate(start, left, f)
        missing = coarse.by_piece(time.nodes_from_lanes(h - left) * self._profile_rows)
        potential = time.from_lanes(self._potential)
        potential += fine.spread(time.constants(missing))
        return potential, time.nodes_from_lanes(start)

    def turn_wary(self) -> bool:
        """After a failed solve, as in `VCycle.solve`. Return whether that changes anything."""
        if self._commutator.wary or not self._commutator.sweeps:
            return False
        self._commutator.wary, self._recycler.count = True, 0
        # The hard steps are few, and MUMPS would take all the later ones too.
        self.ksp.setTolerances(max_it=2 * self.ksp.getTolerances()[3])
        return True

    def multiply(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = S x, scaled."""
        self._apply(x.array_r.reshape(self._shape), self._lanes(y))
        self._recycler.record(y.array_r)

    def precondition(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y ≈ S⁻¹ x, of zero mass."""
        if self.ksp.getIterationNumber() % _BETWEEN_VOTES == 0:
            stop_if_asked(self._time.comm)
        out = self._lanes(y)
        self._recycler.precondition(
            lambda residual: self._commutator.apply(residual.reshape(self._shape), out),
            x.array_r,
            out.ravel(),
        )
        if self._recycler.count or self._commutator.sweeps:  # Else it has none.
            self._masses.remove_mass(self._profile, out)

    def destroy(self) -> None:
        """Free all that the route made."""
        self.ksp.reset()
        for item in (self.ksp, self._operator, self._commutator, self._solution, self._source):
            item.destroy()

    def _apply(self, density: Array, out: Array) -> None:
        self._eliminate(density, out)
        self._project(out)

    def _eliminate(self, density: Array, out: Array, f: Array | None = None) -> None:
        """out = B δφ + C δρ, for the δφ that solves the first equation. That is `_potential`."""
        self._point.continuity(density, self._potential)
        if f is not None:
            self._potential -= f
        self._slices.solve(self._potential, self._accuracy)
        self._point.hamilton_jacobi(self._potential, density, out)

    def _project(self, residual: Array) -> None:
        self._masses.remove_constant(self._profile, self._scale, residual)

    def _lanes(self, vector: PETSc.Vec) -> Array:
        return vector.array.reshape(self._shape)
