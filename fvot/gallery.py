"""The paper's four cases on the unit square, and its four measures of error.

Each case has `rho0` and `rho1`, functions of x with shape (2, n).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvot.errors import InputError
from fvot.results.geodesic import Geodesic, contents
from fvot.runtime.arrays import Array
from fvot.scheme.means import mean

__all__ = [
    "Case",
    "Errors",
    "compression",
    "cross",
    "errors",
    "oscillation",
    "sinusoids",
    "translation",
]


@dataclass(frozen=True)
class Case:
    """Two densities and, where it is known, the exact solution.

    Attributes:
        rho0, rho1: The densities, not yet scaled to mass 1.
        distance: The exact W₂.
        density, potential: The exact fields, as functions of (t, x).
    """

    rho0: Callable[[Array], Array]
    rho1: Callable[[Array], Array]
    distance: float | None = None
    density: Callable[[float, Array], Array] | None = None
    potential: Callable[[float, Array], Array] | None = None


def _exact(
    distance: float,
    density: Callable[[float, Array], Array],
    potential: Callable[[float, Array], Array],
) -> Case:
    return Case(lambda x: density(0, x), lambda x: density(1, x), distance, density, potential)


def _bump(t: float, x: Array) -> Array:
    square = ((x[0] - 0.3 - 0.4 * t) ** 2 + (x[1] - 0.3 - 0.4 * t) ** 2) / 0.09
    return np.where(square <= 1, 1 + np.cos(np.pi * square), 0.0)


def _ridge(t: float, x: Array) -> Array:
    width = 1 - 0.7 * t
    y = (x[0] - 0.5) / width
    return np.where(abs(y) <= 0.5, 1 + np.cos(2 * np.pi * y), 0.0) / width


def _cross(u: Array, v: Array) -> Array:
    return 1.0 * ((np.minimum(abs(u), abs(v)) <= 0.1) & (np.maximum(abs(u), abs(v)) <= 0.5))


def _wave(x: Array) -> Array:
    return np.cos(2 * np.pi * np.hypot(x[0] - 0.5, x[1] - 0.5))


#: A bump that moves from (0.3, 0.3) to (0.7, 0.7).
translation = _exact(0.4 * 2**0.5, _bump, lambda t, x: 0.4 * (x[0] + x[1]) - 0.16 * t)

#: A ridge that narrows to 0.3 of its width.
compression = _exact(
    0.7 * ((np.pi**2 - 6) / (12 * np.pi**2)) ** 0.5,
    _ridge,
    lambda t, x: -0.35 / (1 - 0.7 * t) * (x[0] - 0.5) ** 2,
)

#: A cross, and the same turned by 45°.
cross = Case(
    lambda x: _cross(x[0] - 0.5, x[1] - 0.5),
    lambda x: _cross((x[0] + x[1] - 1) / 2**0.5, (x[1] - x[0]) / 2**0.5),
)

#: Two radial waves in opposite phase, between which the plain scheme oscillates.
sinusoids = Case(lambda x: 1.5 + _wave(x), lambda x: 1.5 - _wave(x))


class Errors(NamedTuple):
    """The paper's ε_W, ε_φ, ε_∇φ and ε_ρ; docs/validation.md defines them."""

    distance: float
    potential: float
    gradient: float
    density: float


def errors(geodesic: Geodesic, case: Case) -> Errors:
    """The errors of a geodesic of mass 1, against a case's exact solution.

    Args:
        geodesic: From `fvot.solve`, on the unit square.
        case: `translation` or `compression`.

    Returns:
        The paper's four measures.

    >>> import fvot
    >>> case = fvot.gallery.compression
    >>> path = fvot.solve(fvot.mesh.unit_square(3), case.rho0, case.rho1, steps=8)
    >>> fvot.gallery.errors(path, case).distance < 0.01
    True
    """
    if case.distance is None or case.density is None or case.potential is None:
        raise InputError("This case has no exact solution. Use translation or compression.")
    fields, mesh = contents(geodesic)[0], geodesic.mesh
    fine, parent = mesh.fine(fields.enriched)
    left, right = fine.faces.T
    times = (np.arange(fields.steps) + 0.5) / fields.steps
    density = (fields.densities[1:] + fields.densities[:-1]) / 2

    exact = np.array([case.density(t, mesh.centers.T) for t in times])
    exact /= (exact @ mesh.volumes)[:, None]
    miss = fields.potentials - [case.potential(t, fine.centers.T) for t in times]
    weight = density[:, parent] * fine.volumes / fields.steps
    miss -= np.average(miss, weights=weight)
    on_faces = mean(
        density[:, parent[left]], density[:, parent[right]], fine.shares, fields.harmonic
    )[0]
    energy = on_faces * fine.transmissibilities * (miss[:, right] - miss[:, left]) ** 2
    return Errors(
        distance=abs(geodesic.distance - case.distance),
        potential=float(np.sqrt(np.sum(weight * miss**2))),
        gradient=float(np.sqrt(energy.sum() / fields.steps)),
        density=float(np.mean(abs(exact - density) @ mesh.volumes)),
    )


def oscillation(geodesic: Geodesic, t: float = 0.5) -> float:
    """The total variation of the density at a time, which cell-to-cell wiggles inflate.

    Args:
        geodesic: From `fvot.solve`.
        t: A time in [0, 1].

    Returns:
        The sum over all faces of their areas times the jumps across them.

    >>> import fvot
    >>> stripes = [0.5, 1.5, 0.5, 1.5]
    >>> fvot.gallery.oscillation(fvot.solve(fvot.mesh.box(0, 1, 4), stripes, stripes))
    3.0
    """
    mesh = geodesic.mesh
    return float(mesh.areas @ abs(np.diff(geodesic.density(t)[mesh.faces], axis=1)[:, 0]))
