"""The ticks and the labels of a flat picture's axes."""

from __future__ import annotations

from typing import Any

from fvot.mesh.core import Mesh

_SIZE = 8  # Points.


def in_units(axes: Any, mesh: Mesh) -> None:
    """Those of a flat mesh."""
    from matplotlib.ticker import MaxNLocator

    if mesh.in_degrees:
        return in_degrees(axes)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
        axis.set_label_text(label(name, mesh), size=_SIZE + 1, parse_math=False)
        axis.get_offset_text().set_size(_SIZE)
    axes.ticklabel_format(scilimits=(-3, 4), useMathText=True)
    axes.tick_params(labelsize=_SIZE)


def in_degrees(axes: Any) -> None:
    """As on a map."""
    from matplotlib.ticker import MaxNLocator

    for axis, sides in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 3, 6, 10]))
        axis.set_major_formatter(lambda degrees, _, sides=sides: _bearing(degrees, sides))
    axes.tick_params(labelsize=_SIZE)


def label(name: str, mesh: Mesh) -> str:
    """Of a coordinate, with its unit if that is known."""
    return f"{name} ({unit})" if (unit := mesh.length_unit) else name


def _bearing(degrees: float, sides: str) -> str:
    degrees = round((degrees + 180) % 360 - 180, 9)
    return f"{abs(degrees):.7g}°{sides[int(degrees < 0)] if degrees % 180 else ''}"
