"""Shortest ways in the user's terrain, whatever form its speed is given in."""

from __future__ import annotations

from typing import Any

from fvot.mesh.core import Mesh, lengths_from
from fvot.mesh.lengths.fields import path_lengths
from fvot.mesh.lengths.terrain import Terrain
from fvot.model.checked import checked_speed
from fvot.model.densities.within import Within
from fvot.runtime.arrays import Array


@lengths_from.register(Mesh)
def _lengths_from(mesh: Mesh, point: Any, speed: Any) -> Array:
    if speed is None:
        return path_lengths(mesh, point, Terrain(mesh, None))
    field = Within(speed, mesh, "speed", positive=True)
    speed_at = field.at if field.varies else None
    return path_lengths(mesh, point, Terrain(mesh, checked_speed(field.on_cells, mesh), speed_at))
