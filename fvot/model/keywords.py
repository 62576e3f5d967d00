"""The types of the public calls' arguments, and the check of their keywords.

Each call's options are one `TypedDict`, which both an editor and `check_keywords` read. The
docstring of `fvot.solve` says what they mean.
"""

from __future__ import annotations

import difflib
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

from numpy.typing import ArrayLike

from fvot.errors import OptionError
from fvot.model.densities.files import DensityFile
from fvot.model.densities.points import Points
from fvot.model.energy import Energy
from fvot.model.monitor import Step
from fvot.runtime.arrays import FieldLike
from fvot.runtime.backend import MPI

DensityLike: TypeAlias = FieldLike | Points | DensityFile
Densities: TypeAlias = Iterable[DensityLike] | ArrayLike
Method: TypeAlias = Literal["path", "plan"]


class Solved(Protocol):
    """A `Geodesic`, which this module lies below."""

    @property
    def distance(self) -> float: ...


class CommonOptions(TypedDict, total=False):
    """Those of every solving call."""

    normalize: bool
    speed: FieldLike | None
    max_memory: float | None
    comm: MPI.Comm | None
    threads: int | None


class PlanOptions(CommonOptions, total=False):
    """Those of `plan`."""

    accuracy: float
    power: Literal[1, 2]


class FlowOptions(CommonOptions, total=False):
    """Those of `gradient_flow`, and of every other use of the barrier method."""

    reconstruction: Literal["harmonic", "linear"]
    enriched: bool | None
    tol: float
    continuation: Literal["fast", "paper"]
    linear_solver: Literal["auto", "krylov", "mumps"]
    petsc_options: Mapping[str, object] | None
    petsc_options_prefix: str
    monitor: Callable[[Step], object] | None


class PathOptions(FlowOptions, total=False):
    """Those of every call that finds paths."""

    steps: int
    cap: FieldLike | None


class PairOptions(PathOptions, total=False):
    """Those of a table of paths."""

    growth: float | None


class JointOptions(PairOptions, total=False):
    """Those of `barycenter` and `interpolate`, which solve several paths at once."""

    checkpoint: str | os.PathLike[str] | None


class TableOptions(PairOptions, PlanOptions, total=False):
    """Those of `distances`, by either method."""


class ConvergeOptions(PairOptions, total=False):
    """Those of `converge`."""

    energy: Energy | None
    terminal: Energy | None


class SolveOptions(ConvergeOptions, total=False):
    """Those of `solve`."""

    initial: Solved | None
    checkpoint: str | os.PathLike[str] | None


class CostOptions(SolveOptions, PlanOptions, total=False):
    """Those of `autodiff.cost`, by either method."""


_OF_ANY_CALL = sorted(
    {*CostOptions.__annotations__, "method", "noise", "order", "others", "times", "weights"}
)


def check_keywords(given: Mapping[str, Any], kind: type, what: str, advice: str = "") -> None:
    """Refuse a name that no call has; and, unless it is None, one that `kind` lacks.

    Args:
        given: The keyword arguments.
        kind: The `TypedDict` of those that are taken.
        what, advice: What takes them, to begin a sentence; and more to say of one that it lacks.
    """
    for name, value in given.items():
        if name not in _OF_ANY_CALL:
            raise OptionError(f"There is no option {name!r}. {_hint(name, kind.__annotations__)}")
        if name not in kind.__annotations__ and value is not None:
            raise OptionError(f"{what} cannot be combined with {name}. Leave it out.{advice}")


def _hint(name: str, own: Collection[str]) -> str:
    if nearest := difflib.get_close_matches(name.lower(), _OF_ANY_CALL, n=1):
        return f"Did you mean {nearest[0]!r}?"
    return f"The options here include {', '.join(sorted(own))}."
