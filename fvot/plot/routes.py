"""The ways that a plan's mass takes, as lines to draw. They come as (routes, stops, d) points."""

from __future__ import annotations

from typing import Any

import numpy as np

from fvot.mesh.core import Mesh
from fvot.mesh.points.locating import steps_between
from fvot.mesh.sphere.graticule import Graticule
from fvot.plot.arrows import COLOUR
from fvot.runtime.arrays import Array


def legs(mesh: Mesh, lines: Array) -> Array:
    """(legs, 2, d) from each stop to the next, but for those that cross a seam."""
    if isinstance(grid := mesh.geometry, Graticule):  # A map's seam need not be the user's.
        lines = np.stack([grid.unwrapped(lines[..., 0]), lines[..., 1]], axis=-1)
    starts, ends = (own.reshape(-1, lines.shape[2]) for own in (lines[:, :-1], lines[:, 1:]))
    whole = (steps_between(mesh, starts, ends) == ends - starts).all(axis=1)
    return np.stack([starts, ends], axis=1)[whole]


def draw_on_graph(axes: Any, mesh: Mesh, lines: Array) -> None:
    """On a line, each route gets a height of its own."""
    looks = {"color": COLOUR, "transform": axes.get_xaxis_transform()}
    for k, line in enumerate(lines := lines[::3]):
        height, own = (k + 1) / (len(lines) + 1), legs(mesh, line[None])[..., 0]
        axes.hlines(np.full(len(own), height), *own.T, linewidth=1, **looks)
        axes.plot(line[-1], height, "o", markersize=3, **looks)
