"""Vectors of three numbers, as kernels hold them: in tuples, which need no memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

from fvot.runtime.kernels import PLANS, WAYS
from fvot.runtime.lanes import Reals, sqrt

Vector = tuple[float, float, float]
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _inline(function: _Function) -> _Function:
    return PLANS.inline(WAYS.inline(function))


@_inline
def triple(array: Reals, row: int) -> Vector:
    """The first three numbers of a row."""
    return array[row, 0], array[row, 1], array[row, 2]


@_inline
def plus(a: Vector, b: Vector) -> Vector:
    """a + b."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@_inline
def minus(a: Vector, b: Vector) -> Vector:
    """a − b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@_inline
def times(factor: float, a: Vector) -> Vector:
    """A multiple."""
    return factor * a[0], factor * a[1], factor * a[2]


@_inline
def dot(a: Vector, b: Vector) -> float:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@_inline
def norm(a: Vector) -> float:
    """The Euclidean length."""
    return sqrt(dot(a, a))
