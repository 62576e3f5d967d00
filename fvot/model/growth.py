"""The checks of unbalanced transport."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.runtime.arrays import Array

_RANGE = 1e6  # Of δ about the domain's size. Beyond it, one term is lost in the other's rounding.


def checked_length(growth: Any, mesh: Mesh, **others: Any) -> float:
    """δ, if it suits the mesh and none of the `others` is given."""
    for name, value in others.items():
        if value is not None:
            raise InputError(f"growth cannot be combined with {name}. Leave one of them out.")
    size = mesh.volumes.sum() ** (1 / mesh.dimension)
    is_number = isinstance(growth, Real) and not isinstance(growth, bool)
    if not (is_number and size / _RANGE <= float(growth) <= size * _RANGE):
        raise InputError(
            f"growth must be a length from {size / _RANGE:.3g} to {size * _RANGE:.3g}, not "
            f"{growth!r}. Mass goes at most π times that far; leave it out for plain transport."
        )
    return float(growth)


def at_mean_mass(densities: Array, mesh: Mesh, names: list[str]) -> tuple[Array, tuple[float, ...]]:
    """Scale densities alike, to a mean mass of 1; also return their masses."""
    if not (peak := densities.max()) > 0:
        which = f"{names[0]} and {names[1]} are both" if len(names) == 2 else "All densities are"
        raise InputError(f"{which} 0 in every cell. One of them must have mass.")
    totals = densities / peak @ mesh.volumes
    return densities / peak / totals.mean(), tuple(np.multiply(totals, peak).tolist())
