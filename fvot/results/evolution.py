"""The result of a gradient flow."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fvot.mesh.core import Mesh
from fvot.plot.series import DensitySeries
from fvot.results.fields import between
from fvot.results.files import vtkhdf
from fvot.results.files.record import Record
from fvot.results.series import TimeSeries, time_within
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI

if TYPE_CHECKING:
    import h5py

_VERSION = 3  # The first format that has it.


@dataclass(frozen=True)
class FlowSummary:
    """All of an `Evolution` that is not an array; see there.

    Attributes:
        energy: The `repr` of the energy, and a word on any cap, for the record only.
    """

    mass: float
    energy: str
    options: dict[str, Any]
    newton_steps: int
    krylov_steps: int


class Evolution(TimeSeries):
    """A density's course under a gradient flow. Made by `gradient_flow` and `load`.

    Every rank holds the same, whole result. Only the calls that write files are collective.

    Attributes:
        mesh: The mesh.
        times: (T,) as given; the first is that of `rho0`.
        densities: (T, n) at those times; of mass 1 unless `normalize` was false.
        energies: (T,) the energy of each.
        mass: That of `rho0` as given.
        options: `order`, `reconstruction` and the others that the result was computed with.
        newton_steps, krylov_steps: The work done, in all steps together.

    >>> import numpy as np, fvot
    >>> line, times = fvot.mesh.box(0, 1, 20), np.linspace(0, 0.1, 11)
    >>> heat = fvot.gradient_flow(line, lambda x: 0.5 + x[0], fvot.Entropy(1), times)
    >>> print(heat.densities.shape, (np.diff(heat.energies) < 0).all())
    (11, 20) True
    """

    def __init__(
        self,
        mesh: Mesh,
        times: Array,
        densities: Array,
        energies: Array,
        summary: FlowSummary,
        comm: MPI.Comm,
        units: str | None = None,
    ) -> None:
        super().__init__(comm, units)
        self.mesh, self.times, self.densities, self.energies = mesh, times, densities, energies
        self._summary, self.mass, self.options = summary, summary.mass, summary.options
        self.newton_steps, self.krylov_steps = summary.newton_steps, summary.krylov_steps

    def __repr__(self) -> str:
        return (
            f"<Evolution: {len(self.times) - 1} steps from t = {self.times[0]:.6g} to "
            f"{self.times[-1]:.6g}, energy from {self.energies[0]:.9g} to {self.energies[-1]:.9g}>"
        )

    @property
    def span(self) -> tuple[float, float]:
        """The first time and the last."""
        return float(self.times[0]), float(self.times[-1])

    def density(self, t: float) -> Array:
        """(n,) the density at any time within the `span`, linear between the `times`."""
        t = time_within(t, self.span)
        return between(self.densities, np.interp(t, self.times, np.arange(len(self.times))))

    def _series(self) -> DensitySeries:
        return DensitySeries(self.mesh, self.densities, self.span, self.density)

    def _record(self) -> Record:
        def write_rest(own: h5py.Group) -> None:
            own.attrs["type"] = "evolution"
            own.update(summary=json.dumps(asdict(self._summary)), energies=self.energies)

        return Record(
            self.mesh,
            self.times,
            self.densities,
            self._at,
            write_rest,
            _VERSION,
            figures={},
            normalized=self.options["normalize"],
            shown=self.times.tolist(),
        )


def read_evolution(file: h5py.File) -> tuple[Mesh, Array, Array, Array, FlowSummary]:
    """Undo `Evolution.save`."""
    (mesh, times, densities), own = vtkhdf.read_series(file), file["fvot"]
    summary = FlowSummary(**json.loads(own["summary"][()]))
    return mesh, times, densities, own["energies"][()].reshape(times.shape), summary
