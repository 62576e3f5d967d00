"""The result of a solve."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fvot.errors import ResolutionWarning
from fvot.mesh.core import Mesh
from fvot.model.monitor import Step
from fvot.plot.series import DensitySeries
from fvot.results import accuracy, blur, dolfinx
from fvot.results.fields import SpaceTimeFields
from fvot.results.files import vtkhdf
from fvot.results.files.record import Record
from fvot.results.series import TimeSeries
from fvot.results.summary import SolveSummary
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective

if TYPE_CHECKING:
    import h5py

_EXTRAS = ("speed", "growth")  # The optional parts of `SpaceTimeFields`.


class Geodesic(TimeSeries):
    """A Wasserstein distance and the path that attains it. Made by `solve` and `load`.

    Every rank holds the same, whole result. Only the calls that write files and `to_dolfinx` are
    collective.

    Attributes:
        mesh: The mesh.
        distance: The discrete W₂, in the mesh's units: the length of the path. With an energy the
            path is no longer the shortest, and this is still its length.
        bounds: (lower, upper) on the exact W₂ of the discrete problem. They say nothing of the
            error of the mesh or the time step, and with an energy they need not be close.
        mesh_error: An estimate of that error: of how far `distance` is from the true one, in the
            same units. It is no bound, but is seldom under a third of the error.
        cost: What was minimised: distance²/2, plus any running and terminal costs.
        cost_bounds: (lower, upper) on the least cost of the discrete problem.
        masses: The two masses as given.
        options: `steps`, `reconstruction` and the others that the result was computed with.
        history: A `Step` for each Newton step.
        newton_steps, krylov_steps: The work done.

    >>> import numpy as np, fvot
    >>> line = fvot.mesh.box(0, 1, 101)
    >>> x = line.centers[:, 0]
    >>> path = fvot.solve(line, *(np.exp(-100 * (x - c) ** 2) for c in (0.35, 0.65)))
    >>> print(x[path.density(0.5).argmax()].round(1), path.transport([[0.3]]).round(1))
    0.5 [[0.6]]
    """

    def __init__(
        self,
        fields: SpaceTimeFields,
        gradient: Array,
        summary: SolveSummary,
        comm: MPI.Comm,
        units: str | None = None,
    ) -> None:
        super().__init__(comm, units)
        self._fields, self._gradient, self._summary = fields, gradient, summary
        self.mesh: Mesh = fields.mesh
        self.distance, self.bounds = summary.distance, summary.bounds
        self._error = accuracy.estimate(fields, comm)
        self.mesh_error = self._error.total * summary.distance
        self.cost, self.cost_bounds = summary.cost, summary.cost_bounds
        self.masses = summary.masses
        self.options: dict[str, Any] = asdict(summary.options)
        self.history: Sequence[Step] = summary.history
        self.newton_steps = len(summary.history)
        self.krylov_steps = sum(step.krylov_steps for step in summary.history)

    def __repr__(self) -> str:
        state = "" if self._summary.converged else "NOT converged, "
        return (
            f"<Geodesic: {state}distance {self.distance:.9g} in [{self.bounds[0]:.9g}, "
            f"{self.bounds[1]:.9g}], estimated mesh error {self.mesh_error:.2g}, "
            f"{self._fields.steps} time steps, {self.newton_steps} Newton steps>"
        )

    def density(self, t: float) -> Array:
        """(n,) the density at a time in [0, 1]; of mass 1 unless `normalize` was false."""
        return self._fields.density(t)

    def potential(self, t: float) -> Array:
        """(n,) the potential, whose gradient is the velocity. Its mean over the start is near 0."""
        return self._fields.potential(t)

    def velocity(self, t: float) -> Array:
        """(n, d) one vector a control volume. It means nothing where there is no mass.

        On a globe it is (east, north), in the radius's unit.
        """
        return self._fields.velocity(t)

    def source(self, t: float) -> Array:
        """(n,) g in ∂ρ/∂t + div(ρv) = g: the mass that grows, or if negative fades, in unit time.

        It is 0 unless the solve had `growth`.
        """
        return self._fields.source(t)

    def gradient(self) -> tuple[Array, Array]:
        """The derivatives of `cost` by each value of `rho0` and of `rho1`, as they were given.

        Without an energy, `cost` is distance²/2. In an empty cell only a one-sided derivative
        exists, and the value is a subgradient: adding mass there costs at least that much. With
        `normalize=False` the gradient holds for changes that keep the two masses equal; with
        `growth` or a free end it holds for all. A free end's array is 0.
        """
        return self._gradient[0].copy(), self._gradient[1].copy()

    def transport(self, points: ArrayLike, t: float = 1.0) -> Array:
        """Where the flow carries points.

        They follow the fluxes through the cells' faces, and so carry the path's own density. There
        is a `ResolutionWarning` if some end where the last density has no mass.

        Args:
            points: (n, d) where they are at time 0.
            t: A time in [0, 1].

        Returns:
            (n, d) where they are then.
        """
        return self._fields.transport(points, t)

    def to_dolfinx(
        self, t: float, field: Literal["density", "potential", "velocity"] = "density"
    ) -> Any:
        """A `dolfinx.fem.Function` on the mesh given to `from_dolfinx`, with its ghost values.

        Args:
            t: The time.
            field: "density", "potential" or "velocity".
        """
        return dolfinx.to_function(self._fields, t, field)

    def _series(self) -> DensitySeries:
        return DensitySeries(self.mesh, self._fields.densities, (0, 1), self.density, self.velocity)

    def _at(self, t: Any) -> dict[str, Array]:
        names = "density", "potential", "velocity", *["source"] * (self._fields.growth is not None)
        return {name: getattr(self, name)(t) for name in names}

    def _record(self) -> Record:
        fields, times = self._fields, np.arange(self._fields.steps + 1) / self._fields.steps
        extras = any(getattr(fields, name) is not None for name in _EXTRAS)
        return Record(
            self.mesh,
            times,
            fields.densities,
            self._at,
            lambda group: write_path(group, self),
            version=3 if fields.steps == 1 or extras else 1,
            figures={
                "distance": self.distance,
                "distance_bounds": self.bounds,
                "mesh_error": self.mesh_error,
            },
            normalized=self.options["normalize"],
            shown=times.tolist(),
        )


def contents(geodesic: Geodesic) -> tuple[SpaceTimeFields, Array, SolveSummary]:
    """The fields, gradient and summary that a geodesic was made from, for fvot's own modules."""
    return geodesic._fields, geodesic._gradient, geodesic._summary


def error_parts(geodesic: Geodesic) -> accuracy.ErrorParts:
    """What its `mesh_error` is made of, for fvot's own modules."""
    return geodesic._error


def warn_if_coarse(geodesic: Geodesic, comm: MPI.Comm) -> None:
    """Give a `ResolutionWarning` if the `mesh_error` is large, or the path blurred. Collective."""
    with collective(comm):
        if (error := geodesic._error).total > accuracy.WORTH_A_WARNING:
            message: str | None = (
                f"The distance {geodesic.distance:.4g} may be some {100 * error.total:.0f}% from "
                f"the true one. {error.advice(geodesic.options['steps'])} fvot.converge refines "
                f"for you.{plan_advice(geodesic)}"
            )
        elif message := blur.of_path(geodesic._fields, error):
            message += " fvot.plan gives a sharp path." * bool(plan_advice(geodesic))
        if message:
            warnings.warn(message, ResolutionWarning, stacklevel=4)


def plan_advice(geodesic: Geodesic) -> str:
    """A sentence for a message about the accuracy, if the problem is one that a plan can solve."""
    plain = geodesic._summary.energy is None and geodesic._fields.growth is None
    return accuracy.BY_A_PLAN if plain else ""


def write_path(group: h5py.Group, geodesic: Geodesic) -> None:
    """All of a geodesic but its mesh and its densities."""
    fields, gradient, summary = contents(geodesic)
    group.update(summary=summary.to_json(), gradient=gradient)
    write_fields(group, fields)


def write_fields(group: h5py.Group, fields: SpaceTimeFields) -> None:
    """All but their mesh and their densities."""
    group["potentials"] = fields.potentials
    group.update({name: v for name in _EXTRAS if (v := getattr(fields, name)) is not None})


def read_path(
    group: h5py.Group, mesh: Mesh, densities: Array
) -> tuple[SpaceTimeFields, Array, SolveSummary]:
    """Undo `write_path`."""
    summary = SolveSummary.from_json(group["summary"][()])
    fields = read_fields(group, mesh, densities, asdict(summary.options))
    return fields, group["gradient"][()].reshape(2, len(mesh.volumes)), summary


def read_fields(
    group: h5py.Group, mesh: Mesh, densities: Array, options: dict[str, Any]
) -> SpaceTimeFields:
    """Undo `write_fields`, for a result that has these options."""
    shape = len(densities) - 1, len(mesh.fine(options["enriched"])[1])
    potentials, harmonic = (
        group["potentials"][()].reshape(shape),
        options["reconstruction"] == "harmonic",
    )
    extras = {name: group[name][()] for name in _EXTRAS if name in group}
    return SpaceTimeFields(mesh, densities, potentials, harmonic, **extras)


def read_geodesic(file: h5py.File) -> tuple[SpaceTimeFields, Array, SolveSummary]:
    """Undo `Geodesic.save`."""
    mesh, _, densities = vtkhdf.read_series(file)
    return read_path(file["fvot"], mesh, densities)
