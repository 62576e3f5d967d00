"""The result of `interpolate`."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fvot.io.dates import Clock, TimeLike
from fvot.mesh.core import Mesh
from fvot.plot.series import DensitySeries
from fvot.results.fields import SpaceTimeFields
from fvot.results.files import vtkhdf
from fvot.results.files.record import Record
from fvot.results.geodesic import read_fields, write_fields
from fvot.results.series import TimeSeries, time_within
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI

if TYPE_CHECKING:
    import h5py

_VERSION = 6  # The first format that has it.


@dataclass(frozen=True)
class SeriesSummary:
    """All of an `Interpolation` that is not an array; see there."""

    cost_bounds: tuple[float, float]
    misfit: float
    converged: bool
    clock: Clock | None
    options: dict[str, Any]
    newton_steps: int
    krylov_steps: int


class Interpolation(TimeSeries):
    """One path through a series of snapshots. Made by `interpolate` and `load`.

    Every rank holds the same, whole result. Only the calls that write files are collective. If the
    snapshots had dates, a time is a number of days from the first, or a date such as "2020-03-15".

    Attributes:
        mesh: The mesh.
        times: Those of the snapshots.
        cost: What was minimised: the action, plus any `misfit` of the inner snapshots.
        cost_bounds: (lower, upper) on the least cost of the discrete problem.
        misfit: Σ ∫ (ρ − given)²/(2σ²), which is 0 with no noise.
        options: `steps`, `reconstruction` and the others that the result was computed with.
        newton_steps, krylov_steps: The work done.

    >>> import numpy as np, fvot
    >>> line = fvot.mesh.box(0, 1, 101)
    >>> x = line.centers[:, 0]
    >>> seen = [np.exp(-100 * (x - c) ** 2) for c in (0.3, 0.7)]
    >>> path = fvot.interpolate(line, seen, times=["2020-03-01", "2020-03-05"])
    >>> print(path.span, x[path.density("2020-03-02").argmax()].round(1))
    (0.0, 4.0) 0.4
    """

    def __init__(
        self,
        fields: SpaceTimeFields,
        times: Array,
        summary: SeriesSummary,
        comm: MPI.Comm,
        units: str | None = None,
    ) -> None:
        super().__init__(comm, units)
        self._fields, self._summary, self.times = fields, summary, times
        self.mesh: Mesh = fields.mesh
        self.cost, self.cost_bounds = summary.cost_bounds[1], summary.cost_bounds
        self.misfit, self.options = summary.misfit, summary.options
        self.newton_steps, self.krylov_steps = summary.newton_steps, summary.krylov_steps
        self._last: tuple[int, SpaceTimeFields] | None = None

    def __repr__(self) -> str:
        (lower, upper), (first, last) = self.cost_bounds, self.span
        return (
            f"<Interpolation: {'' if self._summary.converged else 'NOT converged, '}"
            f"{len(self.times)} snapshots from t = {first:.6g} to {last:.6g}, cost {upper:.9g} in "
            f"[{lower:.9g}, {upper:.9g}]>"
        )

    @property
    def span(self) -> tuple[float, float]:
        """The first time and the last."""
        return float(self.times[0]), float(self.times[-1])

    def density(self, t: TimeLike) -> Array:
        """(n,) the density at any time within the `span`; of mass 1 if it was normalised."""
        leg, share, _ = self._leg(t)
        return leg.density(share)

    def velocity(self, t: TimeLike) -> Array:
        """(n, d) in lengths for each unit of time. At a snapshot it is that of the next leg.

        On a globe it is (east, north). It means nothing where there is no mass.
        """
        leg, share, length = self._leg(t)
        return leg.velocity(share) / length

    def source(self, t: TimeLike) -> Array:
        """(n,) the mass that grows, or if negative fades, in unit time. It needs `growth`."""
        leg, share, length = self._leg(t)
        return leg.source(share) / length

    def _leg(self, t: Any) -> tuple[SpaceTimeFields, float, float]:
        """The leg that holds a time, as a path from 0 to 1; the time on that; and its length."""
        t = time_within(t, self.span, self._summary.clock)
        k = min(int(np.searchsorted(self.times, t, "right")), len(self.times) - 1) - 1
        steps, length = self.options["steps"], self.times[k + 1] - self.times[k]
        if (last := self._last) is None or last[0] != k:
            densities = self._fields.densities[k * steps : (k + 1) * steps + 1]
            potentials = length * self._fields.potentials[k * steps : (k + 1) * steps]
            self._last = last = k, replace(self._fields, densities=densities, potentials=potentials)
        return last[1], (t - self.times[k]) / length, length

    def _series(self) -> DensitySeries:
        densities, clock = self._fields.densities, self._summary.clock
        return DensitySeries(
            self.mesh, densities, self.span, self.density, self.velocity, clock=clock
        )

    def _at(self, t: Any) -> dict[str, Array]:
        names = "density", "velocity", *["source"] * (self._fields.growth is not None)
        return {name: getattr(self, name)(t) for name in names}

    def _record(self) -> Record:
        def write_rest(own: h5py.Group) -> None:
            own.attrs["type"] = "interpolation"
            own["summary"] = json.dumps(asdict(self._summary))
            write_fields(own, self._fields)

        places = np.arange(self._fields.steps + 1) / self.options["steps"]
        nodes = np.interp(places, np.arange(len(self.times)), self.times)
        return Record(
            self.mesh,
            nodes,
            self._fields.densities,
            self._at,
            write_rest,
            _VERSION,
            figures={"cost": self.cost, "cost_bounds": self.cost_bounds},
            normalized=self.options["normalize"],
            shown=nodes.tolist(),
            clock=self._summary.clock,
        )


def read_interpolation(file: h5py.File) -> tuple[SpaceTimeFields, Array, SeriesSummary]:
    """Undo `Interpolation.save`."""
    (mesh, nodes, densities), record = (
        vtkhdf.read_series(file),
        json.loads(file["fvot/summary"][()]),
    )
    record["cost_bounds"] = tuple(record["cost_bounds"])
    record["clock"] = record["clock"] and Clock(*record["clock"])
    fields = read_fields(file["fvot"], mesh, densities, record["options"])
    return fields, nodes[:: record["options"]["steps"]], SeriesSummary(**record)
