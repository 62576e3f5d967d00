"""Convex energies ∫ f(ρ, x) dx: running costs, the cost of a free end, and what a flow lowers."""

from __future__ import annotations

import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from fvot.errors import InputError
from fvot.io.grids.labelled import is_labelled
from fvot.mesh.core import Mesh
from fvot.model.densities.files import DensityFile
from fvot.model.densities.values import cell_values
from fvot.runtime.arrays import Array, FieldLike, as_floats
from fvot.scheme.terms.data import misfit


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
    """f = weight · ρ²/2, which makes crowding dear.

    >>> import numpy as np, fvot
    >>> line, crowd = fvot.mesh.box(0, 1, 100), lambda x: np.exp(-50 * (x[0] - 0.5) ** 2)
    >>> path = fvot.solve(line, crowd, crowd, energy=fvot.Congestion(0.01))
    >>> print(path.density(0.5).max() < path.density(0).max())
    True
    """

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        return self.weight * density**2 / 2, self.weight * density, self.weight


class Entropy(_Weighted):
    """f = weight · ρ log ρ, which spreads the mass on its way.

    >>> import numpy as np, fvot
    >>> line, times = fvot.mesh.box(0, np.pi, 50), np.linspace(0, 1, 41)
    >>> heat = fvot.gradient_flow(line, lambda x: 2 + np.cos(x[0]), fvot.Entropy(1), times)
    >>> print((np.ptp(heat.density(1)) / np.ptp(heat.density(0))).round(2))  # 1/e
    0.37
    """

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        positive = np.maximum(density, 1e-200)
        log = np.log(positive)
        return self.weight * density * log, self.weight * (log + 1), self.weight / positive


class Power(_Weighted):
    """f = weight · ρ^exponent / (exponent − 1), whose flow is the porous-medium equation.

    That is ∂ρ/∂t = weight · Δ(ρ^exponent). An exponent below 1 gives fast diffusion.

    >>> import numpy as np, fvot
    >>> line, times = fvot.mesh.box(0, 1, 50), np.linspace(0, 1, 41)
    >>> gas = fvot.gradient_flow(line, lambda x: 0.5 + x[0], fvot.Power(1, 2), times)
    >>> print(gas.density(1).max().round(3))  # It has levelled out.
    1.0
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
    """f = V(x) ρ, which makes some places dear. `values` is given as a density is.

    >>> import numpy as np, fvot
    >>> line, heap = fvot.mesh.box(0, 1, 100), lambda x: np.exp(-100 * (x[0] - 0.3) ** 2)
    >>> slope = fvot.Potential(lambda x: -0.4 * x[0])
    >>> round(fvot.solve(line, heap, None, terminal=slope).distance, 1)
    0.4
    """

    def __init__(self, values: FieldLike) -> None:
        is_file = isinstance(values, str | os.PathLike | DensityFile)
        needs_mesh = is_file or callable(values) or is_labelled(values)
        self.values: Any = values if needs_mesh else as_floats(values, "The potential")

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        values = self.values(x) if callable(self.values) else self.values
        return values * density, values, 0.0

    def __repr__(self) -> str:
        return "Potential(...)"


class Misfit(Energy):
    """f = weight · (ρ − given)²/2, with a weight for each cell."""

    def __init__(self, given: Array, weight: Array) -> None:
        self.given, self.weight = given, weight

    def evaluate(self, density: Array, x: Array) -> tuple[Any, Any, Any]:
        return misfit(density, self.given, self.weight)

    def total(self, density: Array, mesh: Mesh) -> float:
        """Its integral."""
        return float(self.evaluate(density, mesh.centers.T)[0] @ mesh.volumes)


class Interaction(Energy):
    """½ ∫∫ K(r) ρ(x) ρ(y), where r is the straight distance from x to y. It is for flows alone.

    Mass attracts mass where K rises with r, and repels it where K falls. K may be infinite at 0, as
    the logarithm of the Keller-Segel model is.

    Args:
        kernel: K, as a function of an array of distances.

    >>> import numpy as np, fvot
    >>> line, times = fvot.mesh.box(-3, 3, 60), np.linspace(0, 5, 21)
    >>> spring = fvot.Interaction(lambda r: r**2 / 2) + fvot.Entropy(0.25)
    >>> rest = fvot.gradient_flow(line, 1, spring, times, normalize=True).density(5)
    >>> print(round(rest @ (line.centers[:, 0] ** 2 * line.volumes), 2))  # Its variance.
    0.25
    """

    def __init__(self, kernel: Callable[[Array], ArrayLike]) -> None:
        if not callable(kernel):
            raise InputError(
                "The kernel of Interaction must be a function of the distance, such as "
                f"lambda r: r**2 / 2, not {kernel!r}."
            )
        self.kernel = kernel

    def evaluate(self, density: Array, x: Array) -> NoReturn:
        raise InputError(
            "Interaction couples cells, and need not be convex, so it goes only with "
            "fvot.gradient_flow. Leave it out here."
        )

    def __repr__(self) -> str:
        return "Interaction(...)"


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
        if not (np.isfinite(float(factor)) and (factor >= 0 or _takes_any_sign(energy))):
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


def _leaves(energy: Energy, factor: float = 1.0) -> list[tuple[float, Energy]]:
    """The terms of any sums, each with its factor."""
    if isinstance(energy, _Sum):
        return [leaf for term in energy.terms for leaf in _leaves(term, factor)]
    if isinstance(energy, _Scaled):
        return _leaves(energy.energy, factor * energy.factor)
    return [(factor, energy)]


def _takes_any_sign(energy: Energy) -> bool:
    return all(type(own) is Potential or isinstance(own, Interaction) for _, own in _leaves(energy))


def separated(energy: Energy) -> tuple[Energy, Callable[[Array], Array] | None]:
    """The local part of an energy, and the one kernel of all its interactions if it has any."""
    leaves = _leaves(energy)
    if not (pairs := [(k, own) for k, own in leaves if isinstance(own, Interaction)]):
        return energy, None

    def kernel(r: Array) -> Array:
        return np.sum([k * _kernel_values(own, r) for k, own in pairs], axis=0)

    local = [_Scaled(k, own) for k, own in leaves if not isinstance(own, Interaction)]
    return _Sum(Potential(0), *local), kernel


def _kernel_values(interaction: Interaction, r: Array) -> Array:
    with np.errstate(all="ignore"):
        values = as_floats(interaction.kernel(r.ravel().copy()), "The kernel's result")
    if values.shape not in ((), (r.size,)):
        raise InputError(
            f"The kernel of Interaction must give one value for each of {r.size} distances, not an "
            f"array of shape {values.shape}."
        )
    return np.broadcast_to(values, r.size).reshape(r.shape)


def warn_if_coupled(energy: Energy, density: Array, mesh: Mesh) -> None:
    """Change a density in half of the cells, and see whether a user's energy changes elsewhere."""
    for _, own in _leaves(energy):
        if type(own).__module__ == __name__ or isinstance(own, Interaction):
            continue
        changed = np.random.default_rng(0).permutation(len(density)) % 2 == 0
        positive = density + 1e-3 * density.mean()
        probes = positive, np.where(changed, positive / 2, positive)
        before, after = (_values(own, probe, mesh)[:2, ~changed] for probe in probes)
        if not np.allclose(before, after, rtol=1e-9, atol=0, equal_nan=True):
            warnings.warn(
                f"The energy {type(own).__name__} couples cells: its value in one depends on the "
                "density in others. It runs, but the bounds are proved only for a local, convex "
                "energy. For ½ ∫∫ K(r) ρ ρ in a flow, use fvot.Interaction.",
                stacklevel=5,
            )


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


def _values(energy: Energy, density: Array, mesh: Mesh) -> Array:
    with np.errstate(all="ignore"):
        parts = energy.evaluate(density, mesh.centers.T.copy())
    try:
        value, first, second = (np.broadcast_to(part, density.shape) for part in parts)
        return np.array([value, first, second], dtype=float)
    except (TypeError, ValueError):
        raise InputError(
            "The energy's evaluate must return f, f' and f'', each a number or an array of shape "
            f"{density.shape}."
        ) from None


def checked_values(energy: Energy, density: Array, mesh: Mesh) -> Array:
    """(3, n) f, f' and f''. Derivatives may be infinite where the density is 0, and only there."""
    values = _values(energy, density, mesh)
    sound = np.isfinite(values).all(axis=0) & (values[2] >= 0)
    if not (sound := np.where(density > 0, sound, np.isfinite(values[0]))).all():
        cell = sound.argmin()
        raise InputError(
            f"The energy gives (f, f', f'') = {tuple(values[:, cell].tolist())} in cell {cell}, at "
            f"density {density[cell]:.6g}. It must be finite and convex, with f'' ≥ 0."
        )
    return values
