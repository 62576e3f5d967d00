"""The options that define a problem and its solution, and their checks."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.runtime.arrays import whole_number
from fvot.scheme.means import RECONSTRUCTIONS
from fvot.solver.barrier.method import CONTINUATIONS
from fvot.solver.linear.fallbacks import LINEAR_SOLVERS

METHODS = "path", "plan"


@dataclass
class Options:
    """As in `TransportProblem`. These are the ones that a saved result records."""

    steps: int = 16
    reconstruction: str = "harmonic"
    enriched: bool = False
    normalize: bool = True
    tol: float = 1e-6
    continuation: str = "fast"
    linear_solver: str = "auto"

    @classmethod
    def among(cls, given: Mapping[str, Any], mesh: Mesh) -> Options:
        """Those among a call's keyword arguments, with the defaults of `solve` for the rest."""
        own: dict[str, Any] = {name: given[name] for name in OPTIONS if name in given}
        own["enriched"] = _enrichment(mesh, given.get("enriched"))
        options = cls(**own)
        options.normalize &= given.get("growth") is None  # Growth is for the masses as they are.
        return options

    def __post_init__(self) -> None:
        self.steps = whole_number(self.steps, "steps", 1)
        _choose("reconstruction", self.reconstruction, RECONSTRUCTIONS)
        _choose("continuation", self.continuation, CONTINUATIONS)
        _choose("linear_solver", self.linear_solver, LINEAR_SOLVERS)
        _choose("enriched", self.enriched, (True, False))
        _choose("normalize", self.normalize, (True, False))
        if not (isinstance(self.tol, Real) and 0 < self.tol < 1):
            raise InputError(f"tol must be a number between 0 and 1, not {self.tol!r}.")
        self.enriched, self.normalize = bool(self.enriched), bool(self.normalize)
        self.tol = float(self.tol)


OPTIONS = tuple(field.name for field in fields(Options))


def check_accuracy(accuracy: Any) -> None:
    """The option of `converge` and `plan`."""
    if not (isinstance(accuracy, Real) and 0 < float(accuracy) < 1):
        raise InputError(f"accuracy must be a number between 0 and 1, not {accuracy!r}.")


def check_method(method: Any, given: Mapping[str, Any]) -> None:
    """The option of `distances` and `autodiff.cost`, beside the others that are `given`."""
    _choose("method", method, METHODS)
    for name in ("accuracy", "power"):
        if method == "path" and given.get(name) is not None:
            raise InputError(f'{name} goes with method="plan" (--method plan). Add that.')


def _enrichment(mesh: Mesh, enriched: bool | None) -> bool:
    """The `enriched` option, which by default is on wherever it can be."""
    if enriched is True and mesh.subdivision is None:
        raise InputError(
            f"enriched=True needs acute triangles, and this mesh is of kind {mesh.kind!r}. Leave "
            'the option out, or make the mesh with cells="repaired".'
        )
    return mesh.subdivision is not None if enriched is None else enriched


def _choose(name: str, value: Any, choices: Sequence[Any]) -> None:
    if not np.isscalar(value) or value not in choices:
        raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")
