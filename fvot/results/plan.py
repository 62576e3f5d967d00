"""The result of `plan`, and its saved form."""

from __future__ import annotations

import json
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fvot.mesh.core import Mesh
from fvot.mesh.lengths.elements import Spots
from fvot.mesh.lengths.terrain import Terrain
from fvot.mesh.points.locating import checked_points
from fvot.mesh.sphere.shell import embedded, into_space, out_of_space
from fvot.pairs.coupling import Coupling, Side
from fvot.pairs.extension import cell_potentials
from fvot.pairs.journeys.traffic import Traffic
from fvot.plot.series import DensitySeries
from fvot.results.files import vtkhdf
from fvot.results.files.record import Record
from fvot.results.regions import CellValues, Regions, carried, memberships
from fvot.results.series import TimeSeries, checked_time
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI

if TYPE_CHECKING:
    import h5py

_SIDES, _ARRAYS = Coupling._fields[:2], Coupling._fields[2:]
_VERSION = 4  # The first format that has it.
_SHOWN = 9  # Times on a grid.
_ROUTES, _STOPS = 60, 200  # Routes that are drawn, and points along each.


class PlanSummary(NamedTuple):
    """The figures and the options of a `Plan`; see there."""

    distance: float
    error: float
    masses: tuple[float, float]
    accuracy: float
    power: int
    normalize: bool


class Plan(TimeSeries):
    """The true Wasserstein distance, and who goes where. Made by `plan` and `load`.

    Every rank holds the same, whole result. Only the calls that write files are collective.

    Attributes:
        mesh: The mesh.
        distance: W₂, or W₁ if the power was 1, in the mesh's units.
        error: An estimate of how far that is from the true value, in the same units. It is no
            bound, but is seldom under the error.
        masses: The two masses as given.
        options: The `accuracy`, `power` and `normalize` that it was computed with.

    >>> import fvot
    >>> west, east = (lambda x: x[0] < 0.5), (lambda x: x[0] > 0.5)
    >>> found = fvot.plan(fvot.mesh.box(0, 1, 20), west, 1)
    >>> print(found.between([west], [west, east]).round(1), found.transport([[0.4]]).round(1))
    [[0.5 0.5]] [[0.8]]
    """

    def __init__(
        self,
        mesh: Mesh,
        coupling: Coupling,
        speed: Array | None,
        summary: PlanSummary,
        comm: MPI.Comm,
        units: str | None = None,
    ) -> None:
        super().__init__(comm, units)
        self._coupling, self._speed, self._summary = coupling, speed, summary
        self._terrain, self._embedded = Terrain(mesh, speed), embedded(mesh)
        self._traffic = Traffic(self._embedded, self._terrain, coupling, summary.accuracy)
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
        matrix = self._mass * self._traffic.coupling.between_cells()
        matrix.eliminate_zeros()
        return matrix

    def between(self, regions: Regions, others: Regions | None = None) -> Array:
        """The mass that goes from each of the `regions` to each of the `others`.

        Args:
            regions: A list. Each is a mask of the cells, a function of x that gives one, or a
                Shapely geometry, which holds the cells whose centres it holds.
            others: The same for where the mass arrives; by default the `regions` again.

        Returns:
            (k, l) with a row for each of the `regions`, and a column for each of the `others`.
        """
        first = memberships(regions, self.mesh, "regions")
        last = first if others is None else memberships(others, self.mesh, "others")
        return (first @ self.matrix @ last.T).toarray()

    def push(self, values: CellValues, labels: bool = False) -> Array:
        """Carry values from the first density to the last.

        Args:
            values: One value or row a cell, or a function of x.
            labels: Whether they are names, and not amounts.

        Returns:
            For each cell, the mean of what arrives, by mass; or the label with the most mass. Where
            nothing arrives it is NaN, or for labels that cannot be NaN, −1 or "".
        """
        return carried(sparse.csr_array(self.matrix.T), values, self.mesh, labels)

    def pull(self, values: CellValues, labels: bool = False) -> Array:
        """As `push`, from the last density back to the first."""
        return carried(self.matrix, values, self.mesh, labels)

    def transport(self, points: ArrayLike, t: float = 1.0) -> Array:
        """Carry points along their shortest ways.

        Where the mass splits, a point goes with the larger part. A point where there is no mass
        goes with the nearest that has some.

        Args:
            points: (n, d) where they are at time 0.
            t: A time in [0, 1].

        Returns:
            (n, d) where they are then.
        """
        points, elements, shape = checked_points(self.mesh, points)
        spots = Spots(into_space(self.mesh, points), elements)
        if (t := checked_time(t)) > 0:
            points = out_of_space(self.mesh, self._traffic.carried(spots, [t])[0])
        return points.reshape(shape)

    def density(self, t: float) -> Array:
        """(n,) the density at a time in [0, 1]; of mass 1 unless `normalize` was false."""
        return self._mass * self._traffic.masses(checked_time(t)) / self.mesh.volumes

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
            slopes -= (slopes * masses).sum(axis=1)[:, None]
            slopes /= np.array(self.masses)[:, None]
        return slopes[0] * self.mesh.volumes, slopes[1] * self.mesh.volumes

    def _series(self) -> DensitySeries:
        ends = self._mass * self._cell_masses() / self.mesh.volumes
        return DensitySeries(self.mesh, ends, (0, 1), cache(self.density), routes=self._routes)

    def _routes(self) -> Array:
        times = np.linspace(0, 1, _STOPS).tolist()
        stops = self._traffic.carried(self._traffic.sample(_ROUTES), times)
        return out_of_space(self.mesh, stops).transpose(1, 0, 2)

    @cached_property
    def _potentials(self) -> Array:
        return cell_potentials(self._embedded, self._terrain, self._coupling, self._summary.power)

    def _cell_masses(self) -> Array:
        coupling = self._coupling
        sides = coupling.sources, coupling.targets
        return np.array([side.cell_masses() for side in sides]) + coupling.staying

    def _record(self) -> Record:
        return Record(
            self.mesh,
            np.arange(2.0),
            self._series().densities,
            self._at,
            self._write_rest,
            _VERSION,
            figures={"distance": self.distance, "error": self.error},
            normalized=self._summary.normalize,
            shown=np.linspace(0, 1, _SHOWN).tolist(),
        )

    def _write_rest(self, own: h5py.Group) -> None:
        own.attrs["type"] = "plan"
        own["summary"] = json.dumps(self._summary._asdict(), allow_nan=False)
        own.update({name: getattr(self._coupling, name) for name in _ARRAYS})
        own.update({} if self._speed is None else {"speed": self._speed})
        for name in _SIDES:
            spots, potential, cells, atomic = getattr(self._coupling, name)
            group = own.create_group(name)
            group.attrs["atomic"] = atomic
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
        spots, atomic = Spots(arrays["points"], arrays["elements"]), own[name].attrs.get("atomic")
        sides.append(Side(spots, arrays["potential"], cells, bool(atomic)))
    record = json.loads(own["summary"][()])
    summary = PlanSummary(**record | {"masses": tuple(record["masses"])})
    coupling = Coupling(sides[0], sides[1], *(own[name][()] for name in _ARRAYS))
    return mesh, coupling, own["speed"][()] if "speed" in own else None, summary
