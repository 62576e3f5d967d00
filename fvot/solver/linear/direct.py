"""The direct route: a factor of the whole, scaled system, refined by FGMRES."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc, logged, scoped_options
from fvot.scheme.equations import Equations
from fvot.scheme.linearisation import Linearisation
from fvot.solver.linear.junction import Junction

_REFINEMENTS = 20  # FGMRES iterations. A factor that needs more makes way for a more accurate one.
# Each slice's Laplacian is singular, so an ordering that cuts across time meets a pivot of 0. This
# trace of a pin on the scaled diagonal prevents that, and leaves the factor six digits.
# Single precision cannot hold it, so such a factor takes more iterations, or makes way.
_TRACE = 1e-10


class DirectRoute(ABC):
    """Solves Newton's system by a factorisation whose analysis is made once.

    Args:
        equations, nest: The problem, and its assembled Jacobian.
        prefix, options: For options, and the defaults of those that the factor has.

    Attributes:
        trouble: A sentence on why `update` failed.
    """

    trouble, _stage = "", "factors"

    def __init__(
        self, equations: Equations, nest: PETSc.Mat, prefix: str, options: dict[str, Any]
    ) -> None:
        self._nest, self._prefix, time = nest, prefix, equations.time
        self._options = {
            "ksp_type": "fgmres",
            "ksp_max_it": _REFINEMENTS,
            "ksp_atol": 0.0,
        } | options
        self._matrix: PETSc.Mat | None = None
        self.ksp = PETSc.KSP().create(time.comm)
        self.ksp.setOptionsPrefix(prefix)
        self._vectors: list[PETSc.Vec] = []
        self._junction = Junction(equations) if len(time.all_shared) else None

    def configure(self) -> None:
        """Apply the user's options."""
        with scoped_options(self._prefix, self._options):
            self.ksp.setFromOptions()

    def update(self, point: Linearisation) -> bool:
        """Scale and factor its assembly; return whether that worked."""
        space, time = point.equations.space, point.equations.time
        with logged(self._stage):
            if self._matrix is None:
                self._matrix = self._nest.convert("aij", PETSc.Mat())
                self._vectors = [self._matrix.createVecLeft() for _ in range(3)]
            else:
                self._nest.convert("aij", self._matrix)
            scale, pins, _ = self._vectors
            stiffness = time.from_lanes(point.stiffness())
            schur = time.nodes_from_lanes(point.schur_diagonal())
            diagonal = np.concatenate([stiffness.ravel(), schur.ravel()])
            scale.array[:] = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
            self._matrix.diagonalScale(scale, scale)
            pins.zeroEntries()
            for lane in range(len(time.intervals)) if point.local is None else ():
                peaks = space.parts * space.coarse.peaks(point.at.middle[:, lane])
                pins.array[lane * space.fine.size + peaks] = -1 if lane in time.pinned else -_TRACE
            self._matrix.setDiagonal(pins, PETSc.InsertMode.ADD_VALUES)
            matrix = self._junction.joined(self._matrix) if self._junction else self._matrix
            matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            with scoped_options(self._prefix, self._options):
                return self._factor(matrix)

    def solve(self, f: Array, h: Array, tolerance: float | None) -> tuple[Array, Array]:
        """The (δφ, δρ) for which −A δφ + Bᵀ δρ = f and B δφ + C δρ = h; see `LinearSolver`."""
        scale, source, solution = self._vectors
        source.array[:] = np.concatenate([f.ravel(), h.ravel()]) * scale.array_r
        self.ksp.setTolerances(rtol=tolerance)
        if self._junction is None:
            self.ksp.solve(source, solution)
        else:
            self._junction.solve(self.ksp, source, solution)
        step = solution.array_r * scale.array_r
        return step[: f.size].reshape(f.shape), step[f.size :].reshape(h.shape)

    def destroy(self) -> None:
        """Free the matrix and its factor."""
        self.ksp.reset()
        self.ksp.destroy()
        if self._junction is not None:
            self._junction.destroy()
        if self._matrix is not None:
            for item in (self._matrix, *self._vectors):
                item.destroy()

    @abstractmethod
    def _factor(self, matrix: PETSc.Mat) -> bool:
        """Set the KSP up for a matrix, and return whether that worked."""
