"""A problem whose data have been checked, and are the same on every rank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.grids.coordinates import other_dimensions
from fvot.io.grids.labelled import is_labelled
from fvot.mesh.core import Mesh
from fvot.model.cap import checked_cap
from fvot.model.densities import dolfinx
from fvot.model.densities.files import common_units, opened
from fvot.model.densities.values import density_values, normalised, refuse, speed_values
from fvot.model.energy import Energy, on_mesh, warn_if_coupled
from fvot.model.growth import at_mean_mass, checked_length
from fvot.model.options import Options
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, users_code

_SPEED_RANGE = 1e6  # Its square multiplies the range of the conductances in a slice.
_COPIES = 4  # Of a list of densities, at most, while it is checked and compared between ranks.
_ROUNDING = 1e-9  # Unlike processors may round the same data this far apart, relatively.


@dataclass(frozen=True, eq=False)
class CheckedProblem:
    """A checked problem, in the user's units and numbering.

    Attributes:
        ends: The fixed densities, scaled to mass 1: (2, n), or with a free end (paths, n).
        masses: Their masses as given.
        energy, terminal: The running cost, and that of a free end.
        cap: (n,) in the units of the result's densities.
        speed: (n,) that of the terrain.
        growth: The length δ. With it, the `ends` are scaled to a mean mass of 1.
        weights: Those of the paths, if they lead to a barycentre.
        units: Those of the densities as given, if all name the same.
    """

    mesh: Mesh
    ends: Array
    masses: tuple[float, ...]
    options: Options
    energy: Energy | None = None
    terminal: Energy | None = None
    cap: Array | None = None
    speed: Array | None = None
    growth: float | None = None
    weights: Array | None = None
    units: str | None = None

    @property
    def mass(self) -> float:
        """The mass that is carried."""
        return 1.0 if self.options.normalize else sum(m / len(self.masses) for m in self.masses)

    @property
    def end_masses(self) -> tuple[float, float]:
        """Those of a single path's two ends. A free end has the mass of the first."""
        return self.masses[0], self.masses[-1]

    def path(self, k: int, end: Array) -> CheckedProblem:
        """The transport from a barycentre's k-th density to a fixed `end`, scaled as `ends` are."""
        mass = self.mass if self.growth is None else self.mass * float(end @ self.mesh.volumes)
        return self.between(np.array([self.ends[k], end]), (self.masses[k], mass), None)

    def between(
        self, ends: Array, masses: tuple[float, ...], weights: Array | None
    ) -> CheckedProblem:
        """The same with other ends, which are scaled as `ends` are and have the given masses."""
        other = replace(self, ends=ends, masses=masses, weights=weights)
        return (
            other if self.growth is None else replace(other, ends=ends * (self.mass / other.mass))
        )

    @property
    def has_costs(self) -> bool:
        """Whether more than the action is minimised."""
        return self.energy is not None or self.terminal is not None

    def describe_costs(self) -> str | None:
        """The energies and the cap in a line, for the record."""
        parts = [] if self.energy is None else [repr(self.energy)]
        parts += [] if self.terminal is None else [f"terminal {self.terminal!r}"]
        parts += [] if self.cap is None else [f"cap from {self.cap.min():g} to {self.cap.max():g}"]
        return "; ".join(parts) or None


def check_problem(
    mesh: Mesh,
    densities: Sequence[Any],
    options: Options,
    comm: MPI.Comm,
    *,
    energy: Any = None,
    terminal: Any = None,
    cap: Any = None,
    speed: Any = None,
    growth: Any = None,
    weights: Array | None = None,
    names: list[str] | None = None,
) -> CheckedProblem:
    """Check the fixed ends, the energies and the fields as the user gave them. Collective.

    Messages call the `densities` by their `names`, by default rho0 and rho1.
    """
    *densities, cap, speed = (dolfinx.as_values(given, mesh) for given in (*densities, cap, speed))
    names = names or [f"rho{k}" for k in range(len(densities))]
    with users_code(comm):
        unbalanced, densities = growth is not None, [opened(rho, mesh) for rho in densities]
        given = [
            density_values(rho, mesh, name, unbalanced)
            for name, rho in zip(names, densities, strict=True)
        ]
        if unbalanced:
            growth = checked_length(growth, mesh, energy=energy, terminal=terminal, cap=cap)
            ends, masses = at_mean_mass(np.array(given), mesh, names)
        else:
            ends, masses = normalised(np.array(given), mesh, options.normalize, names)
        energy, terminal = (None if e is None else on_mesh(e, mesh) for e in (energy, terminal))
        problem = CheckedProblem(
            mesh, ends, masses, options, energy, terminal, units=common_units(densities)
        )
        for own in filter(None, (energy, terminal)):
            warn_if_coupled(own, problem.mass * ends[0], mesh)
        if cap is not None:
            cap = checked_cap(cap, problem.mass * problem.ends, mesh, options.normalize, names)
        speed = None if speed is None else checked_speed(speed, mesh)
    return agreed(replace(problem, cap=cap, speed=speed, growth=growth, weights=weights), comm)


def listed_densities(given: Any, mesh: Mesh, name: str) -> Sequence[Any]:
    """The items of an argument that must be a list of densities, if there is room for them."""
    if hasattr(given, "columns"):  # A DataFrame would give its labels.
        given = given.to_numpy()
    elif is_labelled(given) and hasattr(given, "ndim"):
        given = given.transpose(*other_dimensions(given), ...)
    if not (isinstance(given, list | tuple) or np.ndim(given) > 1) or len(given) == 0:
        raise InputError(f"{name} must be a list of one or more densities, or an array of rows.")
    limits.check_memory(
        8 * _COPIES * len(given) * len(mesh.volumes),
        f"A list of {len(given):,} densities on {len(mesh.volumes):,} cells",
        remedy="Take fewer at a time, or use a coarser mesh.",
    )
    return given


def checked_speed(given: Any, mesh: Mesh) -> Array:
    """(n,) that of the terrain."""
    speed = speed_values(given, mesh)
    remedy = (
        f"It must be positive, and at least {1 / _SPEED_RANGE:g} of the highest. To close a place, "
        "leave it out of the mesh."
    )
    refuse((speed <= 0) | (speed < speed.max() / _SPEED_RANGE), speed, mesh, "speed", remedy)
    return speed


def agreed(problem: CheckedProblem, comm: MPI.Comm) -> CheckedProblem:
    """Rank 0's problem, once it is clear that the others' differ by rounding at most."""
    volumes, ends, masses, options = comm.bcast(
        (problem.mesh.volumes, problem.ends, problem.masses, problem.options)
    )
    fields = comm.bcast(
        {name: getattr(problem, name) for name in ("cap", "speed", "growth", "weights")}
    )
    with collective(comm):
        if not (
            options == problem.options
            and ends.shape == problem.ends.shape
            and _agree(volumes, problem.mesh.volumes)
            and np.allclose(ends, problem.ends, rtol=0, atol=_ROUNDING * ends.max())
            and all(_agree(values, getattr(problem, name)) for name, values in fields.items())
        ):
            raise InputError(
                f"Ranks 0 and {comm.rank} were given different meshes, densities or options. Seed "
                "random data alike, or pass comm=MPI.COMM_SELF to solve one problem a rank."
            )
    return replace(problem, ends=ends, masses=masses, **fields)


def _agree(first: Any, own: Any) -> bool:
    if first is None or own is None:
        return first is own
    return np.allclose(first, own, rtol=_ROUNDING, atol=0)
