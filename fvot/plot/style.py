"""The user's choices for a picture, checked, and the colour scale that follows from them."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np

from fvot.errors import InputError
from fvot.mesh.sphere.graticule import directions
from fvot.plot.series import DensitySeries
from fvot.runtime.arrays import Array, as_floats, norms

Scale: TypeAlias = Literal["common", "panel", "log"]
SCALES = get_args(Scale)
MAX_VIEWS = 6
EMPTY = (0.88, 0.88, 0.86)  # The colour of a surface with no mass on it.

_DECADES = 4  # Of a logarithmic scale, unless it has a lower limit.
_FADE = 0.04  # The foot of the scale, over which a surface's colours fade to `EMPTY`.


class Style(NamedTuple):
    """As in `Geodesic.plot`."""

    cmap: str = "viridis"
    limits: tuple[float, float] | None = None
    scale: str = "common"
    view: Any = None
    velocity: bool = False
    routes: bool = False
    ax: Any = None


class ColourScale:
    """From a series' densities to colours.

    Attributes:
        mappable: For Matplotlib's colour bar, which has the `label`.
        low, high: The values at its two ends.
        clipped: Whether any density is above them.
        by_panel: Whether each density is first divided by its peak.
    """

    def __init__(self, series: DensitySeries, style: Style) -> None:
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import LogNorm, Normalize

        if not (isinstance(style.scale, str) and style.scale in SCALES):
            raise InputError(
                f"scale must be {' or '.join(map(repr, SCALES))}, not {style.scale!r}."
            )
        self.by_panel, self.logarithmic = style.scale == "panel", style.scale == "log"
        self.label = "share of the peak" if self.by_panel else "density"
        self.low, self.high = _limits(series, style)
        self.clipped = not self.by_panel and series.densities.max() > self.high
        norm = (LogNorm if self.logarithmic else Normalize)(self.low, self.high)
        is_surface = series.mesh.dimension < series.mesh.centers.shape[1]
        self.mappable = ScalarMappable(norm, _colour_map(style.cmap, is_surface))

    def colours(self, density: Array) -> Array:
        """(n, 3) bytes."""
        values = density / (density.max() or 1.0) if self.by_panel else density
        return self.mappable.to_rgba(np.maximum(values, self.low), bytes=True)[:, :3]


def check_extras(series: DensitySeries, style: Style) -> None:
    """That the result has any arrows or routes that are asked for."""
    if style.velocity and series.velocity is None:
        raise InputError("This result has no velocity to draw. Leave that option out.")
    if style.routes and series.routes is None:
        raise InputError("Only a plan has routes to draw. Use fvot.plan, or leave that option out.")


def checked_views(view: Any, series: DensitySeries) -> Array:
    """(views, 3) the unit vectors of a `view` option."""
    is_globe = series.mesh.kind == "globe"
    if series.mesh.centers.shape[1] < 3 and not is_globe:
        raise InputError("view is for surfaces and solids, and this mesh is flat. Leave it out.")
    views = np.atleast_2d(as_floats(view, "view"))
    if is_globe and views.shape[1:] == (2,) and (abs(views[:, 1]) <= 90).all():
        views = directions(views)
    is_list = views.ndim == 2 and views.shape[1] == 3 and 1 <= len(views) <= MAX_VIEWS
    if not (is_list and np.isfinite(views).all() and norms(views).all()):
        raise InputError(
            "view must be a direction to look from, such as (0, 0, 1) for above"
            f"{', or a place as (lon, lat)' * is_globe}, or a list of up to {MAX_VIEWS} of them; "
            f"not {view!r}."
        )
    return views / norms(views)[:, None]


def _limits(series: DensitySeries, style: Style) -> tuple[float, float]:
    if style.scale == "panel":
        if style.limits is not None:
            raise InputError('With scale="panel" each panel has its own limits. Give none.')
        return 0.0, 1.0
    low, high = 0.0, float(series.densities.max())
    if style.limits is not None:
        given = as_floats(style.limits, "limits")
        if not (given.shape == (2,) and np.isfinite(given).all() and given[0] < given[1]):
            raise InputError(f"limits must be (lowest, highest), not {style.limits!r}.")
        low, high = given.tolist()
    elif style.scale == "common" and series.mesh.dimension > 1:
        # A thin jet round a corner would leave the rest in the dark.
        high = min(high, 2 * series.densities[[0, -1]].max())
    if style.scale == "log" and low <= 0:
        if high <= 0:
            raise InputError(f"A logarithmic scale needs positive limits, not {style.limits!r}.")
        low = high / 10**_DECADES
    return low, high


def _colour_map(name: str, is_surface: bool) -> Any:
    """Most maps start nearly black, in which no light would show a surface's shape."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    if name not in colormaps:
        raise InputError(f"{name!r} is not a colour map of Matplotlib. Try 'viridis' or 'magma'.")
    if not is_surface:
        return colormaps[name]
    places = np.linspace(0, 1, 1024)
    own = np.minimum(places / _FADE, 1)[:, None]
    return ListedColormap(own * colormaps[name](places)[:, :3] + (1 - own) * EMPTY)
