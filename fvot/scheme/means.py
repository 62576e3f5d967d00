"""The density on a face, from the densities a and b of its two cells (the paper's R_Σ)."""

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
