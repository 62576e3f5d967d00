"""Ground that is slower in some places than in others, as a mesh with longer distances."""

from __future__ import annotations

from dataclasses import replace

from fvot.mesh.core import Mesh
from fvot.runtime.arrays import Array


def slowed(mesh: Mesh, speed: Array | None) -> Mesh:
    """The mesh on which the action |F|²/(2ρ speed²) is the plain one.

    Each half of a face's distance is divided by the square of its own cell's speed. Nothing else
    changes, so the potential's difference over that distance is still the true velocity.
    """
    if speed is None:
        return mesh
    subdivision = mesh.subdivision
    if subdivision is not None:
        speeds = speed[mesh.fine(True)[1][subdivision.faces]]
        subdivision = replace(subdivision, distances=subdivision.distances / speeds**2)
    return replace(mesh, distances=mesh.distances / speed[mesh.faces] ** 2, subdivision=subdivision)
