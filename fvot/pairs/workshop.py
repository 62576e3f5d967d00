"""What plans on one domain can share: its lengths, its grains, and the points of each density."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TypeVar

from fvot.mesh.core import Mesh
from fvot.mesh.lengths.terrain import Terrain
from fvot.mesh.lengths.ways import Ways
from fvot.mesh.sphere.shell import embedded
from fvot.pairs.points.grain import Grain
from fvot.runtime.arrays import Array

T = TypeVar("T")

_BYTES_A_POINT = 150  # With its coarser levels, and its potentials.


class Workshop:
    """All that is kept depends on its key alone, so no plan depends on those before it.

    Args:
        mesh, terrain: The domain.
        masses: (n,) where the mass of all the densities is. It sets the first spacing.
        room: The bytes for what is kept.

    Attributes:
        mesh: In its `embedded` form, whose points all of this package works with.
        ways, grain: The first that a plan tries. Each keeps the finer ones that are made from it.
    """

    def __init__(self, mesh: Mesh, terrain: Terrain, masses: Array, room: float = 0) -> None:
        mesh = embedded(mesh)
        self.mesh, self.terrain, self._room = mesh, terrain, room
        self.ways = Ways(mesh.geometry, terrain.slowness_at)
        self.grain = Grain.typical(mesh, terrain.slowness, masses)
        self._kept: dict[Hashable, object] = {}

    def kept(self, key: Hashable | None, points: int, make: Callable[[], T]) -> T:
        """What `make` gives for so many points. With a key, it is made once if there is room."""
        if key in self._kept:
            return self._kept[key]  # type: ignore[return-value]
        found = make()
        if key is not None and self._room > _BYTES_A_POINT * points:
            self._kept[key], self._room = found, self._room - _BYTES_A_POINT * points
        return found
