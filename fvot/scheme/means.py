"""Means of two densities a and b: on a face between two cells (the paper's R_Σ), and in time."""

from __future__ import annotations

from fvot.runtime.arrays import Array
from fvot.runtime.kernels import inline

RECONSTRUCTIONS = ("harmonic", "linear")


@inline
def mean(a: Array, b: Array, share: Array, harmonic: bool) -> tuple[Array, Array, Array]:
    """The mean that gives `share` of its weight to a, and its derivatives by a and by b."""
    rest = 1 - share
    if not harmonic:
        return share * a + rest * b, share, rest
    inverse = 1 / (share * b + rest * a)
    over_a, over_b = b * inverse, a * inverse
    return a * over_a, share * over_a * over_a, rest * over_b * over_b


@inline
def harmonic_curvature(a: Array, b: Array, share: Array) -> Array:
    """The number c for which the harmonic mean has the Hessian −c (b, −a)(b, −a)ᵀ."""
    inverse = 1 / (share * b + (1 - share) * a)
    return 2 * share * (1 - share) * inverse * inverse * inverse


def growth_mean(a: Array, b: Array) -> Array:
    """S, between two nodes. With it, pure growth is exact for any number of steps."""
    return (a**0.5 + b**0.5) ** 2 / 4
