"""What is drawn."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from fvot.io.dates import Clock
from fvot.mesh.core import Mesh
from fvot.runtime.arrays import Array


class DensitySeries(NamedTuple):
    """A density in time.

    Attributes:
        densities: (times, control volumes) all that are stored.
        span: The first time and the last.
        density, velocity: At any time between. Not every result has a velocity.
        routes: For a plan, gives (routes, stops, d) points along some ways of the mass.
        clock: If its times stand for dates.
        caption, units: For a page: what the result is, and the units of its densities if known.
    """

    mesh: Mesh
    densities: Array
    span: tuple[float, float]
    density: Callable[[float], Array]
    velocity: Callable[[float], Array] | None = None
    routes: Callable[[], Array] | None = None
    clock: Clock | None = None
    caption: str = ""
    units: str | None = None

    @classmethod
    def of_rows(cls, mesh: Mesh, densities: Array) -> DensitySeries:
        """Unrelated densities, whose times are their numbers."""
        return cls(mesh, densities, (0.0, len(densities) - 1.0), lambda t: densities[round(t)])
