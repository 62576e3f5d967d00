"""Convex energies ∫ f(ρ, x) dx: running costs, the cost of a free end, and what a flow lowers."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.io.grids.labelled import is_labelled
from fvot.mesh.core import Mesh
from fvot.model.densities.files import DensityFile
from fvot.model.densities.values import cell_values
from fvot.runtime.arrays import Array, FieldLike, as_floats


class Energy(ABC):
    """A convex energy. Subclass it and define `evaluate`.

    Energies can be added, and multiplied or divided by a number.

    >>> import fvot
    >>> 0.5 * fvot.Entropy(1) + fvot.Congestion(2)
    0.5 * (Entropy(1.0)) + Congestion(2.0)
    """

    __array_ufunc__ = None  # So that one of NumPy's numbers leaves a product to `__rmul__`.

    @abstractmethod
    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        """Return f and its first two derivatives by the density, each a number or (n,).

        f must be convex in the density, and finite at 0.

        Args:
            density: (n,) one value a control volume, in the units of `Geodesic.density`.
            x: (d, n) the centres.
        """

    def __add__(self, other: Energy) -> Energy:
        return _Sum(self, other) if hasattr(other, "evaluate") else NotImplemented

    def __radd__(self, other: Energy | int) -> Energy:
        return self if isinstance(other, int) else self + other  # `sum` starts from 0.

    def __mul__(self, factor: float) -> Energy:
        return _Scaled(factor, self) if isinstance(factor, Real) else NotImplemented

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Energy:
        return self * (1 / divisor) if isinstance(divisor, Real) else NotImplemented


class _Weighted(Energy):
    weight: float

    def __init__(self, weight: float) -> None:
        if not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            raise InputError(
                f"The weight of {type(self).__name__} must be a finite number, at least 0 to keep "
                f"the problem convex, not {weight!r}."
            )
        self.weight = float(weight)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.weight!r})"


class Congestion(_Weighted):
    """f = weight · ρ²/2, which makes crowding dear."""

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        return self.weight * density**2 / 2, self.weight * density, self.weight


class Entropy(_Weighted):
    """f = weight · ρ log ρ, which spreads the mass on its way."""

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        positive = np.maximum(density, 1e-200)
        log = np.log(positive)
        return self.weight * density * log, self.weight * (log + 1), self.weight / positive


class Power(_Weighted):
    """f = weight · ρ^exponent / (exponent − 1), whose flow is the porous-medium equation.

    That is ∂ρ/∂t = weight · Δ(ρ^exponent). An exponent below 1 gives fast diffusion.
    """

    exponent: float

    def __init__(self, weight: float, exponent: float) -> None:
        super().__init__(weight)
        if not (isinstance(exponent, Real) and 0 < float(exponent) < np.inf and exponent != 1):
            raise InputError(
                f"The exponent of Power must be a positive number other than 1, not {exponent!r}. "
                "For 1, use fvot.Entropy."
            )
        self.exponent = float(exponent)

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        m, positive = self.exponent, np.maximum(density, 1e-100)
        each = self.weight * positive ** (m - 1)
        return density * each / (m - 1), each * m / (m - 1), m * each / positive

    def __repr__(self) -> str:
        return f"Power({self.weight!r}, {self.exponent!r})"


class Potential(Energy):
    """f = V(x) ρ, which makes some places dear. `values` is given as a density is."""

    def __init__(self, values: FieldLike) -> None:
        is_file = isinstance(values, str | os.PathLike | DensityFile)
        needs_mesh = is_file or callable(values) or is_labelled(values)
        self.values: Any = values if needs_mesh else as_floats(values, "The potential")

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        values = self.values(x) if callable(self.values) else self.values
        return values * density, values, 0.0

    def __repr__(self) -> str:
        return "Potential(...)"


class _Sum(Energy):
    def __init__(self, *terms: Energy) -> None:
        self.terms = terms

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        parts = zip(*(term.evaluate(density, x) for term in self.terms), strict=True)
        value, first, second = map(sum, parts)
        return value, first, second

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


class _Scaled(Energy):
    def __init__(self, factor: float, energy: Energy) -> None:
        if not (np.isfinite(float(factor)) and (factor >= 0 or _is_linear(energy))):
            raise InputError(
                f"The factor of {energy!r} must be a finite number, at least 0 to keep the problem "
                f"convex, not {factor!r}."
            )
        self.factor, self.energy = float(factor), energy

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        value, first, second = (
            np.multiply(self.factor, f) for f in self.energy.evaluate(density, x)
        )
        return value, first, second

    def __repr__(self) -> str:
        return f"{self.factor!r} * ({self.energy!r})"


def _is_linear(energy: Energy) -> bool:
    if isinstance(energy, _Sum):
        return all(map(_is_linear, energy.terms))
    return _is_linear(energy.energy) if isinstance(energy, _Scaled) else type(energy) is Potential


def on_mesh(energy: Any, mesh: Mesh) -> Energy:
    """Check an `energy` option, and sample its potentials once."""
    return with_potentials(energy, lambda values: cell_values(values, mesh, "The potential"))


def with_potentials(energy: Any, convert: Callable[[Any], Any]) -> Energy:
    """Check an energy, and convert the values of its potentials."""
    if isinstance(energy, _Sum):
        return _Sum(*(with_potentials(term, convert) for term in energy.terms))
    if isinstance(energy, _Scaled):
        return _Scaled(energy.factor, with_potentials(energy.energy, convert))
    if type(energy) is Potential:
        return Potential(convert(energy.values))
    if isinstance(energy, type) or not callable(getattr(energy, "evaluate", None)):
        raise InputError(
            f"An energy must be an fvot.Energy, such as fvot.Congestion(0.1), not {energy!r}."
        )
    return energy


def checked_values(energy: Energy, density: Array, mesh: Mesh) -> Array:
    """(3, n) f, f' and f''. Derivatives may be infinite where the density is 0, and only there."""
    with np.errstate(all="ignore"):
        parts = energy.evaluate(density, mesh.centers.T.copy())
    try:
        value, first, second = (np.broadcast_to(part, density.shape) for part in parts)
        values = np.array([value, first, second], dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "The energy's evaluate must return f, f' and f'', each a number or an array of shape "
            f"{density.shape}."
        ) from None
    sound = np.isfinite(values).all(axis=0) & (values[2] >= 0)
    if not (sound := np.where(density > 0, sound, np.isfinite(values[0]))).all():
        cell = sound.argmin()
        raise InputError(
            f"The energy gives (f, f', f'') = {tuple(values[:, cell].tolist())} in cell {cell}, at "
            f"density {density[cell]:.6g}. It must be finite and convex, with f'' ≥ 0."
        )
    return values
