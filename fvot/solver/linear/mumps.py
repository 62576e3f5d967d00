"""MUMPS's LDLᵀ as the factor of the direct route."""

from __future__ import annotations

from typing import Any

from fvot.errors import Error
from fvot.runtime.backend import PETSc, scoped_options
from fvot.scheme.equations import Equations
from fvot.solver.linear.direct import DirectRoute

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

# The matrix is quasi-definite, so pivoting is needed only once rounding has taken that away. Block
# low-rank mode is several times faster and smaller, and FGMRES makes up the digits. A PETSc that
# cannot factor in single precision passes over that option.
SINGLE_PRECISION = PETSc.Sys.getVersion() >= (3, 25)
ACCURACIES: dict[str, dict[str, Any]] = {
    "rough": {"mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-4, "pc_precision": "single"},
    "fine": {"mat_mumps_icntl_35": 2, "mat_mumps_cntl_7": 1e-10},
    "exact": {"mat_mumps_cntl_1": 1e-4},
}


class MumpsRoute(DirectRoute):
    """It takes any problem, on any number of ranks.

    Args:
        accuracy: Of the factor: a key of `ACCURACIES`.
        thin: Whether it has one interval of a flat mesh. Minimum fill is then as good as METIS.
    """

    _stage = "MUMPS factors"

    def __init__(
        self, equations: Equations, nest: PETSc.Mat, prefix: str, accuracy: str, thin: bool
    ) -> None:
        dissection = _METIS if PETSc.Sys.hasExternalPackage("metis") else _AUTOMATIC
        options = {
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "mumps",
            "mat_mumps_cntl_1": 0.0,
            "mat_mumps_icntl_8": 0,  # It is scaled here.
            "mat_mumps_icntl_14": _WORKSPACE,
            "mat_mumps_icntl_28": 1,  # A serial analysis gives less fill.
            "mat_mumps_icntl_48": 0,  # No threads over the tree: their set-up slows small factors.
            "mat_mumps_icntl_7": _MINIMUM_FILL if thin else dissection,
        }
        super().__init__(equations, nest, prefix, options | ACCURACIES[accuracy])
        self._workspace: dict[str, int] = {}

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
