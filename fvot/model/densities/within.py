"""The user's data within the cells: at any point, as finely as they are known."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.mesh.points.locating import cells_at
from fvot.model.densities import dolfinx, resample
from fvot.model.densities.files import DensityFile, opened
from fvot.model.densities.points import Points, atoms_of
from fvot.model.densities.sources import is_sampled, on_refinement
from fvot.model.densities.values import density_values, speed_values
from fvot.runtime.arrays import Array, as_floats, format_point

_MOST_CELLS = 2**22  # Of a finer mesh that data are put on.
_ROUNDING = 1e-6  # Of the largest value. A density that is negative by less is 0.
_LEVEL = 1e-12  # Values that differ by this share of the largest are the same.


class Within:
    """A density, or the speed, in any form. Calls may run the user's code, which may communicate.

    Args:
        given, mesh, name: The data, and what messages call them.
        positive: Whether it is a speed, which unlike a density is nowhere 0.

    Attributes:
        on_cells: What stands for it on the mesh itself.
        varies: Whether it holds more than one value a cell.
        pointwise: Whether it is a function, and not known only by its means over finer meshes.
        atoms: If it is `Points`, those.
    """

    def __init__(self, given: Any, mesh: Mesh, name: str, positive: bool = False) -> None:
        given = opened(given, mesh)
        self._given, self._name, self._meshes, self._positive = given, name, [mesh], positive
        self.atoms, data = None, given.data if isinstance(given, DensityFile) else given
        if isinstance(data, Points) and not positive:
            self.atoms = atoms_of(data, mesh, name)
            given = self.atoms.binned(mesh)
        self.on_cells = dolfinx.as_values(on_refinement(given, mesh, mesh, name, positive), mesh)
        self.pointwise = callable(self.on_cells)
        self.varies = self.pointwise or (given is not None and is_sampled(given, mesh))
        self._values: dict[int, Array] = {}
        if self.varies and not self.pointwise:  # A picture on its own grid has no more to show.
            coarse = resample.from_coarser(self._on(0), mesh, self._mesh(1)[1])
            self.varies = abs(self._on(self._mesh(1)[0]) - coarse).max() > _LEVEL * coarse.max()

    def at(self, points: Array, halvings: int = 1) -> Array:
        """At points, (m, d): a function's own values, or else means over cells halved so often."""
        if not self.pointwise:
            halvings, mesh = self._mesh(halvings)
            return self._on(halvings)[cells_at(mesh, points)]
        values = as_floats(self._given(points.T.copy()), self._name)
        if values.size not in (1, len(points)):
            raise InputError(
                f"{self._name} gave {values.size} values for {len(points)} points. A function must "
                "give one for each column of x. Pass values of the cells as an array."
            )
        values = np.broadcast_to(values.ravel(), len(points))
        largest = abs(values).max(where=np.isfinite(values), initial=1e-290)
        least = 0 if self._positive else -_ROUNDING * largest
        if (bad := ~((values > least) & np.isfinite(values))).any():
            raise InputError(
                f"{self._name} is {values[bad][0]:.6g} at {format_point(points[bad][0])}. It must "
                f"be finite and {'not negative' if least else 'positive'} all over the domain, and "
                "not only at the cells' centres."
            )
        return values.clip(0)

    def _mesh(self, halvings: int) -> tuple[int, Mesh]:
        """The mesh halved so often, or as often as is allowed."""
        meshes = self._meshes
        while (
            len(meshes) <= halvings
            and len(meshes[-1].volumes) << meshes[0].dimension <= _MOST_CELLS
        ):
            meshes.append(meshes[-1].refined())
        return min(halvings, len(meshes) - 1), meshes[min(halvings, len(meshes) - 1)]

    def _on(self, halvings: int) -> Array:
        if halvings not in self._values:
            mesh, read = self._meshes[halvings], speed_values if self._positive else density_values
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # They are given for the mesh itself.
                data = (
                    on_refinement(self._given, self._meshes[0], mesh, self._name, self._positive)
                    if halvings
                    else self.on_cells
                )
                self._values[halvings] = read(dolfinx.as_values(data, mesh), mesh, self._name)
        return self._values[halvings]
