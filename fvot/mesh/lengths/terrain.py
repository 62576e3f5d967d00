"""A speed that varies from place to place, as the slowness that marches take."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fvot.mesh.core import Mesh
from fvot.mesh.lengths.elements import Spots
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.sphere.shell import out_of_space
from fvot.runtime.arrays import Array


class Terrain:
    """Slowness in a unit that keeps it near 1. Level ground is no terrain, only a unit.

    Args:
        mesh: The mesh. Spots are those of its `embedded` form.
        speed: (n,) that of each cell, or None for 1.
        speed_at: If it varies within the cells, the speed at points, (m, d). A raster gives its
            means over cells that are halved a given number of times.

    Attributes:
        unit: The time that a length of 1 takes at a slowness of 1.
        slowness: (n,) that of each cell, or None on level ground.
        slowness_at: The same at any spots, for `Ways`.
    """

    def __init__(
        self, mesh: Mesh, speed: Array | None, speed_at: Callable[..., Array] | None = None
    ) -> None:
        self._mesh, self._speed_at = mesh, speed_at
        self.unit = 1.0 if speed is None else float(1 / np.median(speed))
        level = speed is None or speed.min() == speed.max()
        self.slowness = None if speed is None or level else 1 / (speed * self.unit)
        self.slowness_at = None if level else self._at

    def _at(self, spots: Spots, halvings: int) -> Array:
        if self._speed_at is not None:
            return 1 / (
                self._speed_at(out_of_space(self._mesh, spots.points), halvings) * self.unit
            )
        assert self.slowness is not None
        if not isinstance(shape := self._mesh.geometry, CutCells):
            return self.slowness[shape.control_volumes(*spots)]
        cells = shape.locate(spots.points)
        return np.where(cells >= 0, self.slowness[cells], 1.0)  # A speck that the grid has dropped.
