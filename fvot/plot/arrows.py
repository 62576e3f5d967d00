"""Which cells get an arrow for their velocity, and how long it is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fvot.mesh.core import Mesh
from fvot.runtime.arrays import Array, in_space, norms

SPACING = 1 / 16  # Between arrows, as a share of the domain's longest side.
COLOUR = "#ff3d2e"
_FAINT = 0.1  # Of the peak. Where there is next to no mass, the velocity means nothing.


def typical_speed(mesh: Mesh, densities: Sequence[Array], velocities: Sequence[Array]) -> float:
    """The speed whose arrow is one `SPACING` long: the root mean square at the fastest time."""
    squares = [
        np.average(norms(velocity) ** 2, weights=density * mesh.volumes)
        for density, velocity in zip(densities, velocities, strict=True)
        if density.any()
    ]
    return float(np.sqrt(max(squares, default=0.0))) or 1.0


def occupied(density: Array) -> Array:
    """Where the velocity is worth showing."""
    return density > _FAINT * density.max()


def chosen_arrows(places: Array, density: Array, velocity: Array) -> tuple[Array, Array]:
    """Tails and vectors, (arrows, 3) each, spaced evenly over the mass.

    Args:
        places: (n, 3) the cells' centres, in a domain whose longest side is 1.
        density: (n,).
        velocity: (n, d) in units of the `typical_speed`.
    """
    cells = np.flatnonzero(occupied(density))
    boxes = np.round(places[cells] / SPACING)
    order = np.argsort(norms(places[cells] / SPACING - boxes), kind="stable")
    cells = cells[order[np.unique(boxes[order].astype(int), axis=0, return_index=True)[1]]]
    vectors = in_space(velocity[cells])
    vectors *= SPACING / np.maximum(norms(vectors) / 2, 1)[:, None]  # none over twice as long
    return places[cells] - vectors / 2, vectors
