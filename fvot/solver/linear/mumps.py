"""The direct route: MUMPS's LDLᵀ of the whole system, refined by FGMRES."""

from __future__ import annotations

from typing import Any

import numpy as np

from fvot.errors import Error
from fvot.runtime.arrays import Array
from fvot.runtime.backend import PETSc, logged, scoped_options
from fvot.scheme.equations import Equations
from fvot.scheme.linearisation import Linearisation
from fvot.solver.linear.junction import Junction

# MUMPS's status, INFOG(1). No other accuracy would get past those that are fatal.
_OUT_OF_WORKSPACE = (-8, -9, -11, -14, -17, -20)
_SINGULAR = (-6, -10, -40)
_SMALLER = 'Use linear_solver="krylov", a coarser mesh, fewer steps or more machines.'
_FATAL = dict.fromkeys((-5, -7, -13), f"it ran out of memory. {_SMALLER}") | {
    -19: "it needs more memory than the option mat_mumps_icntl_23 allows. Raise or drop that.",
    -51: f"the matrix is too large for its integers. {_SMALLER}",
}
_MINIMUM_FILL, _METIS, _AUTOMATIC = 2, 5, 7  # Its orderings.
_WORKSPACE = 30  # Per cent over MUMPS's own estimate, at first.
_RETRIES = 6  # Each more than doubles that, so these end at some fifty times the estimate.
_REFINEMENTS = 20  # FGMRES iterations. A factor that needs more makes way for a more accurate one.
# Each slice's Laplacian is singular, so an ordering that cuts across time meets a pivot of 0. This
# trace of a pin on the scaled diagonal prevents that, and costs half the digits either way.
_TRACE = 1e-8

# The matrix is quasi-definite, so pivoting is needed only once rounding has taken that away. Block
# low-rank mode is several times faster and smaller, and FGMRES makes up the digits. A PETSc that
# cannot factor in single precision passes over that option.
SINGLE_PRECISION = PETSc.Sys.getVersion() >= (3, 25)
ACCURACIES: dict[str, dict[str, Any]] = {
    "rough": {"mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-4, "pc_precision": "single"},
    "fine": {"mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-10},
    "exact": {"mat_mumps_cntl_1": 1e-4},
}


class MumpsRoute:
    """Solves Newton's system by a factorisation whose analysis is made once.

    Args:
        equations, nest: The problem, and its assembled Jacobian.
        prefix: For options.
        accuracy: Of the factor: a key of `ACCURACIES`.
        thin: Whether it has one interval of a flat mesh. Minimum fill is then as good as METIS.

    Attributes:
        trouble: A sentence on why `update` failed.
    """

    def __init__(
        self, equations: Equations, nest: PETSc.Mat, prefix: str, accuracy: str, thin: bool
    ) -> None:
        self._nest, self._prefix, time = nest, prefix, equations.time
        dissection = _METIS if PETSc.Sys.hasExternalPackage("metis") else _AUTOMATIC
        self._matrix: PETSc.Mat | None = None
        self._workspace: dict[str, int] = {}
        self._options: dict[str, Any] = {
            "ksp_type": "fgmres",
            "ksp_max_it": _REFINEMENTS,
            "ksp_atol": 0.0,
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_cntl_1": 0.0,
            "mat_mumps_icntl_8": 0,  # It is scaled here.
            "mat_mumps_icntl_14": _WORKSPACE,
            "mat_mumps_icntl_28": 1,  # A serial analysis gives less fill.
            "mat_mumps_icntl_48": 0,  # No threads over the tree: their set-up slows small factors.
            "mat_mumps_icntl_7": _MINIMUM_FILL if thin else dissection,
        } | ACCURACIES[accuracy]
        self.ksp = PETSc.KSP().create(time.comm)
        self.ksp.setOptionsPrefix(prefix)
        self._vectors: list[PETSc.Vec] = []
        self._junction = Junction(equations) if len(time.all_shared) else None
        self.trouble = ""

    def configure(self) -> None:
        """Apply the user's options."""
        with scoped_options(self._prefix, self._options):
            self.ksp.setFromOptions()

    def update(self, point: Linearisation) -> bool:
        """Scale and factor its assembly; return whether that worked."""
        space, time = point.equations.space, point.equations.time
        with logged("MUMPS factors"):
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

    def _factor(self, matrix: PETSc.Mat) -> bool:
        """Factor, with more workspace each time that MUMPS's own estimate falls short."""
        for _ in range(_RETRIES + 1):
            with scoped_options(self._prefix, self._workspace, overrule=True):
                self.ksp.setOperators(matrix)
                self.ksp.setUp()
            pc = self.ksp.getPC()
            if pc.getFactorSolverType() != "mumps":  # The user's options chose another.
                return True
            factor = pc.getFactorMatrix()
            status = factor.getMumpsInfog(1)
            if status >= 0:
                return True
            failed = f"MUMPS failed with INFOG(1) = {status}, INFOG(2) = {factor.getMumpsInfog(2)}"
            if status in _SINGULAR:
                self.trouble = f"{failed}: the matrix is singular. "
                return False
            if status not in _OUT_OF_WORKSPACE:
                advice = _FATAL.get(status, "see its manual, and check any mat_mumps_ options.")
                raise Error(f"{failed}: {advice}")
            self.trouble = f"{failed}: it ran out of workspace; see mat_mumps_icntl_14 and _23. "
            self._workspace = {"mat_mumps_icntl_14": 2 * max(factor.getMumpsIcntl(14), 0) + 50}
            self.ksp.reset()  # PETSc does not try a failed factor again.
        return False
