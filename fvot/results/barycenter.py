"""The result of `barycenter`."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fvot.plot import figures, previews
from fvot.plot.series import DensitySeries
from fvot.plot.style import Scale, Style
from fvot.results.files import vtkhdf
from fvot.results.files.record import Record
from fvot.results.files.saving import Result
from fvot.results.geodesic import Geodesic, contents, read_path, write_path
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import on_root

if TYPE_CHECKING:
    import h5py
    import pyvista
    from matplotlib.axes import Axes

_VERSION = 3  # The first format that has it.
_MOST_SHOWN = 15  # Of the given densities. More would leave no room for the barycentre.


@dataclass(frozen=True)
class BarycenterSummary:
    """All of a `Barycenter` but its paths; see there."""

    cost: float
    cost_bounds: tuple[float, float]
    weights: list[float]
    newton_steps: int
    krylov_steps: int


class Barycenter(Result):
    """A Wasserstein barycentre and the paths that lead to it. Made by `barycenter` and `load`.

    Every rank holds the same, whole result. Only `save` and `plot` are collective.

    Attributes:
        mesh: The mesh.
        density: (n,) the barycentre; of mass 1 unless `normalize` was false.
        cost: Σ λ W²/2 over the paths, with the `weights` λ.
        cost_bounds: (lower, upper) on the least cost of the discrete problem.
        weights: (K,) as given, but scaled to add up to 1.
        paths: For each given density, the `Geodesic` from it to the barycentre.
        options: `steps`, `reconstruction` and the others that the result was computed with.
        newton_steps, krylov_steps: The work of the joint solve.

    >>> import numpy as np, fvot
    >>> line = fvot.mesh.box(0, 1, 101)
    >>> ends = [np.exp(-100 * (line.centers[:, 0] - c) ** 2) for c in (0.3, 0.7)]
    >>> mean = fvot.barycenter(line, ends, weights=[3, 1])
    >>> [round(path.distance, 1) for path in mean.paths]
    [0.1, 0.3]
    """

    def __init__(
        self,
        paths: Sequence[Geodesic],
        summary: BarycenterSummary,
        comm: MPI.Comm,
        units: str | None = None,
    ) -> None:
        super().__init__(comm, units)
        self._summary, self.paths = summary, tuple(paths)
        self.mesh, self.options = paths[0].mesh, paths[0].options
        self.weights = np.array(summary.weights)
        self.density = paths[int(self.weights.argmax())].density(1)
        lower, upper = summary.cost_bounds
        self.cost, self.cost_bounds = summary.cost, (lower, upper)
        self.newton_steps, self.krylov_steps = summary.newton_steps, summary.krylov_steps

    def __repr__(self) -> str:
        lower, upper = self.cost_bounds
        return (
            f"<Barycenter of {len(self.paths)}: cost {self.cost:.9g} in [{lower:.9g}, {upper:.9g}]>"
        )

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        cmap: str = "viridis",
        limits: tuple[float, float] | None = None,
        scale: Scale = "common",
        view: ArrayLike | None = None,
        ax: Axes | Sequence[Axes] | Array | None = None,
    ) -> Array:
        """Draw the given densities and the barycentre, as `Geodesic.plot` draws its times.

        One axis as `ax` gets the barycentre alone.
        """
        alone = ax is not None and len(figures.axes_in(ax)) == 1
        (series, titles), style = self._panels(alone), Style(cmap, limits, scale, view, ax=ax)
        return on_root(self._comm, lambda: figures.panels(series, path, len(titles), style, titles))

    def to_pyvista(self) -> pyvista.UnstructuredGrid:
        """The mesh, with the barycentre as the cell data "density"."""
        grid = self.mesh.to_pyvista()
        grid.cell_data["density"] = self.density
        return grid

    def _repr_png_(self) -> bytes | None:
        series, titles = self._panels()
        return previews.series_png(series, repr(self), titles)

    def _panels(self, alone: bool = False) -> tuple[DensitySeries, list[str]]:
        shown = range(len(self.paths) if len(self.paths) <= _MOST_SHOWN and not alone else 0)
        rows = np.array([*(self.paths[k].density(0) for k in shown), self.density])
        titles = [*(f"weight {self.weights[k]:.3g}" for k in shown), "barycentre"]
        return DensitySeries.of_rows(self.mesh, rows), titles

    def _record(self) -> Record:
        return Record(
            self.mesh,
            np.zeros(1),
            self.density[None],
            lambda _: {"density": self.density},
            self._write_rest,
            _VERSION,
            figures={"cost": self.cost, "cost_bounds": self.cost_bounds, "weights": self.weights},
            normalized=self.options["normalize"],
            shown=None,
        )

    def _write_rest(self, own: h5py.Group) -> None:
        own.attrs["type"] = "barycenter"
        own["summary"] = json.dumps(asdict(self._summary))
        for k, geodesic in enumerate(self.paths):
            write_path(group := own.create_group(f"paths/{k}"), geodesic)
            group["densities"] = contents(geodesic)[0].densities


def read_barycenter(file: h5py.File) -> tuple[list[Any], BarycenterSummary]:
    """Undo `Barycenter.save`, but leave each path in its parts."""
    mesh, summary = (
        vtkhdf.read_series(file)[0],
        BarycenterSummary(**json.loads(file["fvot/summary"][()])),
    )
    groups = (file[f"fvot/paths/{k}"] for k in range(len(summary.weights)))
    shape = -1, len(mesh.volumes)
    return [read_path(g, mesh, g["densities"][()].reshape(shape)) for g in groups], summary


def from_parts(
    paths: list[Any], summary: BarycenterSummary, comm: MPI.Comm, units: str | None
) -> Barycenter:
    """From what `read_barycenter` gives. Collective."""
    geodesics = [Geodesic(fields, gradient, own, comm, units) for fields, gradient, own in paths]
    return Barycenter(geodesics, summary, comm, units)
