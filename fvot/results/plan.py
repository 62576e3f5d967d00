"""The result of `plan`, and its saved form."""

from __future__ import annotations

import json
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from fvot.io import hdf
from fvot.mesh.core import Mesh
from fvot.mesh.lengths.elements import Spots
from fvot.mesh.lengths.terrain import Terrain
from fvot.pairs.coupling import Coupling, Side
from fvot.pairs.extension import cell_potentials
from fvot.results import vtkhdf
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import on_root

if TYPE_CHECKING:
    import h5py

_SIDES, _ARRAYS = Coupling._fields[:2], Coupling._fields[2:]


class PlanSummary(NamedTuple):
    """The figures and the options of a `Plan`; see there."""

    distance: float
    error: float
    masses: tuple[float, float]
    accuracy: float
    power: int
    normalize: bool


class Plan:
    """The true Wasserstein distance, and who goes where. Made by `plan` and `load`.

    Every rank holds the same, whole result. Only `save` is collective.

    Attributes:
        mesh: The mesh.
        distance: W₂, or W₁ if the power was 1, in the mesh's units.
        error: An estimate of how far that is from the true value, in the same units. It is no
            bound, but is seldom under the error.
        masses: The two masses as given.
        options: The `accuracy`, `power` and `normalize` that it was computed with.
    """

    def __init__(
        self,
        mesh: Mesh,
        coupling: Coupling,
        speed: Array | None,
        summary: PlanSummary,
        comm: MPI.Comm,
    ) -> None:
        self._coupling, self._speed, self._summary, self._comm = coupling, speed, summary, comm
        self.mesh, self.masses = mesh, summary.masses
        self.distance, self.error = float(summary.distance), float(summary.error)
        self.options: dict[str, Any] = dict(list(summary._asdict().items())[3:])
        self._mass = 1.0 if summary.normalize else sum(mass / 2 for mass in summary.masses)

    def __repr__(self) -> str:
        name = "W₁" if self._summary.power == 1 else "W₂"
        return f"<Plan: {name} distance {self.distance:.7g}, estimated error {self.error:.2g}>"

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """(n, n) the mass that goes from cell i to cell j. It adds up to 1, by default."""
        return self._mass * self._coupling.between_cells()

    def gradient(self) -> tuple[Array, Array]:
        """The derivatives of distance^power / power by each value of `rho0` and of `rho1`.

        As for a `Geodesic`, the value in an empty cell is the one-sided derivative, and with
        `normalize=False` the gradient holds for changes that keep the two masses equal.
        """
        slopes, masses = self._potentials.copy(), self._cell_masses()
        piece = self.mesh.pieces()
        held = np.array([np.bincount(piece, row) for row in slopes * masses])
        # Only the sum of the two potentials' constants is fixed: share it evenly.
        shift = (held[0] - held[1]) / np.maximum(2 * np.bincount(piece, masses[0]), 1e-300)
        slopes -= np.array([[1], [-1]]) * shift[piece]
        if self._summary.normalize:
            slopes = (slopes - (slopes * masses).sum(axis=1)[:, None]) / np.array(self.masses)[
                :, None
            ]
        return slopes[0] * self.mesh.volumes, slopes[1] * self.mesh.volumes

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one VTKHDF file, for `fvot.load`. ParaView shows the two densities in it."""
        on_root(self._comm, lambda: self._write(path))

    @cached_property
    def _potentials(self) -> Array:
        terrain = Terrain(self.mesh, self._speed)
        return cell_potentials(self.mesh, terrain, self._coupling, self._summary.power)

    def _cell_masses(self) -> Array:
        coupling = self._coupling
        sides = coupling.sources, coupling.targets
        return np.array([side.cell_masses() for side in sides]) + coupling.staying

    def _write(self, path: str | os.PathLike[str]) -> None:
        densities = self._mass * self._cell_masses() / self.mesh.volumes
        with hdf.writing(path, "result", 4) as file:
            vtkhdf.write_series(
                file, self.mesh, np.arange(2.0), ({"density": row} for row in densities)
            )
            own = file["fvot"]
            own.attrs["type"] = "plan"
            own["summary"] = json.dumps(self._summary._asdict(), allow_nan=False)
            own.update({name: getattr(self._coupling, name) for name in _ARRAYS})
            own.update({} if self._speed is None else {"speed": self._speed})
            for name in _SIDES:
                spots, potential, cells = getattr(self._coupling, name)
                group = own.create_group(name)
                group.update(spots._asdict(), potential=potential)
                group.update(first=cells.indptr, cells=cells.indices, masses=cells.data)


def read_plan(file: h5py.File) -> tuple[Mesh, Coupling, Array | None, PlanSummary]:
    """Undo `Plan.save`."""
    mesh, own, sides = vtkhdf.read_series(file)[0], file["fvot"], []
    for name in _SIDES:
        arrays = {key: item[()] for key, item in own[name].items()}
        shape = len(arrays["potential"]), len(mesh.volumes)
        cells = sparse.csr_array((arrays["masses"], arrays["cells"], arrays["first"]), shape)
        cells.check_format()
        sides.append(Side(Spots(arrays["points"], arrays["elements"]), arrays["potential"], cells))
    record = json.loads(own["summary"][()])
    summary = PlanSummary(**record | {"masses": tuple(record["masses"])})
    coupling = Coupling(sides[0], sides[1], *(own[name][()] for name in _ARRAYS))
    return mesh, coupling, own["speed"][()] if "speed" in own else None, summary
