"""A density on a line, as a graph."""

from __future__ import annotations

from typing import Any

import numpy as np

from fvot.io.grids.regrid import middles
from fvot.plot import arrows, routes, ticks
from fvot.plot.series import DensitySeries
from fvot.plot.style import ColourScale
from fvot.runtime.arrays import Array


def draw(
    axes: Any,
    series: DensitySeries,
    t: float,
    scale: ColourScale,
    speed: float,
    lines: Array | None,
    sides: tuple[bool, bool],
) -> None:
    """One time, with any velocity against `speed`, any routes, and labels on some `sides`."""
    mesh = series.mesh
    (lower,), (upper,) = mesh.geometry.extent()
    heights = mesh.to_grid(density := series.density(t))
    edges = np.linspace(lower, upper, len(heights) + 1)
    axes.stairs(heights, edges, fill=True, color=scale.mappable.cmap(0.3))
    top = (density.max() or 1.0) if scale.by_panel else scale.high
    axes.set(ylim=(scale.low, 1.05 * top), ylabel="density" * sides[0])
    axes.set_xlabel(ticks.label("x", mesh), parse_math=False)
    axes.set_yscale("log" if scale.logarithmic else "linear")
    if lines is not None:
        routes.draw_on_graph(axes, mesh, lines)
    if series.velocity is not None:
        moving = np.where(arrows.occupied(density), series.velocity(t)[:, 0], np.nan)
        twin = axes.twinx()
        twin.plot(middles(edges), mesh.to_grid(moving), color=arrows.COLOUR)
        twin.set_ylim(-2.5 * speed, 2.5 * speed)
        twin.set_ylabel("velocity" * sides[1], color=arrows.COLOUR)
