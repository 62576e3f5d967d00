"""Solves A u = v on all of a rank's slices, where A is a Laplacian with changing conductances."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Protocol

import numpy as np

from fvot.linalg.cholesky import Cholesky
from fvot.linalg.multigrid import Multigrid
from fvot.runtime.arrays import Array
from fvot.runtime.backend import has_options
from fvot.runtime.lanes import zeros
from fvot.scheme.equations import Equations
from fvot.scheme.linearisation import Linearisation
from fvot.scheme.poisson.petsc import PetscSlices


class Method(Protocol):
    """A way to solve (L + diag(leak)) u = v in each lane, to the relative error `accuracy`."""

    accuracy: float

    def update(self, conductance: Array, leak: Array) -> None:
        """Take the conductances of L, (faces, lanes), and the leaks, (cells, lanes)."""

    def solve(self, values: Array) -> None:
        """Overwrite v, (cells, lanes), with u."""


class SliceSolver:
    """Fixes the free constant in u where the mass is, since empty space is all but cut off.

    A source must add up to 0 on each piece. What rounding leaves over drains at that place too.

    Args:
        equations: The problem.
        prefix: Of its options, if any. One under `<prefix>slice_` hands the slices to PETSc.
    """

    def __init__(self, equations: Equations, prefix: str | None) -> None:
        self._space, self._time = equations.space, equations.time
        self._prefix = prefix and prefix + "slice_"
        # Each piece is solved in units of its own density, to suit single precision's range.
        self._units = None
        if len(equations.admissible.masses) > 1:
            self._units = equations.uniform[self._space.parent, None]

    @cached_property
    def _method(self) -> Method:
        space, time = self._space, self._time
        if self._prefix and has_options(self._prefix):
            return PetscSlices(space, self._prefix, len(time.intervals))
        if space.multigrid:
            return Multigrid(space.fine, space.fine.transmissibilities, time.lanes)
        return Cholesky(space.fine, time.lanes)

    def update(self, point: Linearisation) -> None:
        """Take its A. Where every cell has a leak, no constant is free."""
        space, conductance = self._space, point.conductance
        if not self._time.intervals:
            return
        leak = self._drains(point.at.middle) if point.local is None else point.local.leak
        if self._units is not None:
            conductance, leak = conductance / self._units[space.fine.left], leak / self._units
        self._conductance, self._leak = conductance, leak
        self._method.update(conductance, leak)

    def solve(self, values: Array, accuracy: float) -> None:
        """Overwrite v, (fine cells, lanes), with u, refined to a relative error `accuracy`."""
        if not self._time.intervals:
            return
        if self._units is not None:
            values /= self._units
        refinements = math.ceil(math.log(max(accuracy, 1e-14), self._method.accuracy) - 1.01)
        source = values.copy() if refinements > 0 else values
        self._method.solve(values)
        for _ in range(refinements):
            residual = source - self._leak * values
            self._space.fine.subtract_laplacian(self._conductance, values, residual)
            self._method.solve(residual)
            np.add(values, residual, out=values)

    def _drains(self, density: Array) -> Array:
        space, time = self._space, self._time
        leak = zeros(space.fine.size, time.lanes)
        for lane, row in enumerate(time.from_lanes(density, np.arange(time.lanes))):
            peaks = space.coarse.peaks(row)
            leak[space.parts * peaks, lane] = row[peaks]
        return leak

    def destroy(self) -> None:
        """Free the factors."""
        if isinstance(method := vars(self).pop("_method", None), PetscSlices):
            method.destroy()
