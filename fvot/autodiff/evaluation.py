"""One solve as a function of NumPy arrays, with its gradient in their shapes."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.problems.plan import plan
from fvot.problems.transport import solve
from fvot.results.geodesic import Geodesic
from fvot.results.plan import Plan
from fvot.runtime.arrays import Array

# Compiled JAX code may call from several threads at once, and PETSc allows only one.
_ONE_AT_A_TIME = threading.RLock()


class CostAndGradient:
    """Maps the variable ends to the cost, followed by its gradient by each of them.

    Args:
        mesh, method, options: As in `cost`.
        ends: The two densities.
        shapes: Those of the ends that vary, by their numbers.
    """

    def __init__(
        self,
        mesh: Mesh,
        ends: Sequence[Any],
        shapes: Mapping[int, tuple[int, ...]],
        method: str,
        options: Mapping[str, Any],
    ) -> None:
        self._mesh, self._shapes, self._options = mesh, shapes, options
        self._method = method
        self._constants = {k: end for k, end in enumerate(ends) if k not in shapes}
        for k, shape in shapes.items():
            sizes = len(mesh.volumes), None if mesh.kept is None else mesh.kept.size
            if shape and math.prod(shape) not in sizes:
                raise InputError(
                    f"rho{k} has shape {shape}. For a gradient, give one value for each of the "
                    f"{len(mesh.volumes)} control volumes, or the grid of a box."
                )

    def __call__(self, *variables: Array) -> tuple[Array, ...]:
        ends = self._constants | dict(zip(self._shapes, variables, strict=True))
        with _ONE_AT_A_TIME:
            found: Geodesic | Plan
            if self._method == "plan":
                found = plan(self._mesh, ends[0], ends[1], **self._options)
                value = found.distance ** found.options["power"] / found.options["power"]
            else:
                found = solve(self._mesh, ends[0], ends[1], **self._options)
                value = found.cost
        if not self._shapes:
            return (np.array(value),)
        gradient = found.gradient()
        shaped = (self._in_shape(gradient[k], shape) for k, shape in self._shapes.items())
        return np.array(value), *shaped

    def _in_shape(self, gradient: Array, shape: tuple[int, ...]) -> Array:
        """A number stands for all cells, and a value in a wall has no effect."""
        if not shape:
            return np.array(gradient.sum())
        if math.prod(shape) == len(gradient):
            return gradient.reshape(shape)
        assert self._mesh.kept is not None
        whole = np.zeros(self._mesh.kept.shape)
        whole[self._mesh.kept] = gradient
        return whole.reshape(shape)
