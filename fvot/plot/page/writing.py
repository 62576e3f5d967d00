"""The text of the page. All that comes from the user goes in as JSON, and is shown as text."""

from __future__ import annotations

import base64
import html
import json
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.plot import arrows, ticks
from fvot.plot.page.polygons import placed, polygons, turned
from fvot.plot.routes import legs
from fvot.plot.series import DensitySeries
from fvot.plot.style import ColourScale, Style, check_extras
from fvot.plot.views import views_for
from fvot.runtime.arrays import Array

MOST_BYTES = 300e6  # A browser's strings end not far above this.
_PER_VALUE, _PER_CELL = 4, 120  # Bytes of text, about.


def size_of(series: DensitySeries, frames: int) -> float:
    """About the bytes of its page."""
    return len(series.mesh.volumes) * (_PER_VALUE * frames + _PER_CELL)


def page(series: DensitySeries, times: Sequence[float], titles: Sequence[str], style: Style) -> str:
    """With a frame for each time."""
    if (size := size_of(series, len(times))) > MOST_BYTES:
        raise InputError(
            f"A page of {len(times)} frames would take {size / 1e6:.0f} MB, and a browser opens "
            f"{MOST_BYTES / 1e6:.0f} MB at most. Use fewer frames, or write a .gif."
        )
    check_extras(series, style)
    scale, densities = ColourScale(series, style), np.array([*map(series.density, times)])
    peak = float(densities.max()) or 1.0
    colours = scale.mappable.cmap(np.linspace(0, 1, 256), bytes=True)[:, :3]
    data = {
        "caption": series.caption,
        "titles": titles,
        "peak": peak,
        "values": _packed(_rounded(densities / peak), "u1"),
        "units": series.units or "",
        "colours": _packed(colours, "u1"),
        "scale": {
            name: getattr(scale, name)
            for name in ("label", "low", "high", "by_panel", "logarithmic")
        },
    } | _scene(series, times, densities, style)
    folder = files(__package__)
    parts = {
        "DATA": json.dumps(data, allow_nan=False).replace("<", "\\u003c"),
        "SCRIPT": (folder / "page.js").read_text("utf-8"),
    }
    # The odd pieces are the names between the marks. Nothing that is put in is searched again.
    pieces = (folder / "page.html").read_text("utf-8").split("@@")
    return "".join(parts[piece] if k % 2 else piece for k, piece in enumerate(pieces))


def framed(text: str) -> str:
    """A page as a part of another, such as a notebook, from which it is kept apart."""
    looks = "width: 100%; max-width: 760px; height: 560px; border: 0"
    return f'<iframe sandbox="allow-scripts" style="{looks}" srcdoc="{html.escape(text)}"></iframe>'


def _scene(
    series: DensitySeries, times: Sequence[float], densities: Array, style: Style
) -> dict[str, Any]:
    """Coordinates go about the middle of the scene, and its longest side is 1."""
    mesh, as_ball = series.mesh, style.view is not None
    shape = polygons(mesh, as_ball)
    lower, upper = shape.points.min(axis=0), shape.points.max(axis=0)

    def scaled(points: Array) -> Array:
        return (points - (lower + upper) / 2) / (upper - lower).max()

    views = views_for(series, style.view, [*densities[:: max(len(times) // 8, 1)]])
    routes = np.zeros((0, 3))
    if style.routes and series.routes is not None:
        ends = legs(mesh, series.routes()).reshape(-1, mesh.centers.shape[1])
        routes = scaled(placed(mesh, ends, as_ball))
    lines = [np.zeros((0, 2, 3))] * len(times)
    if style.velocity and series.velocity is not None:
        velocities = [*map(series.velocity, times)]
        speed = arrows.typical_speed(mesh, [*densities], velocities)
        places = scaled(placed(mesh, mesh.centers, as_ball))
        for k, (density, velocity) in enumerate(zip(densities, velocities, strict=True)):
            tails, vectors = arrows.chosen_arrows(
                places, density, turned(mesh, velocity / speed, as_ball)
            )
            lines[k] = np.stack([tails, tails + vectors], axis=1)
    origin, names = mesh.centers.min(axis=0), [ticks.label(x, mesh) for x in "xyz"]
    return {
        "kind": shape.kind,
        "points": _packed(scaled(shape.points), "<f4"),
        **{name: _packed(getattr(shape, name), "<i4") for name in ("corners", "first", "cells")},
        "origin": origin.tolist(),
        "centres": _packed(mesh.centers - origin, "<f4"),
        "axes": ["lon", "lat"] if mesh.in_degrees else names[: len(origin)],
        "views": views.tolist(),
        "routes": _packed(routes, "<f4"),
        "arrows": [_packed(own, "<f4") for own in lines],
    }


def _rounded(values: Array) -> Array:
    """The three leading bytes of single precision, which hold nearly five digits."""
    bits = (values.astype("<f4").view("<u4") + 128).astype("<u4")
    return bits.view("u1").reshape(-1, 4)[:, 1:]


def _packed(values: Array, dtype: str) -> str:
    return base64.b64encode(values.astype(dtype).tobytes()).decode()
