"""Figures of a density's motion: PyVista draws the cells, and Matplotlib the labels."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

import numpy as np

from fvot.errors import InputError
from fvot.io.atomic import replacing
from fvot.limits import check_count
from fvot.mesh.core import Mesh
from fvot.plot.render import render
from fvot.runtime.arrays import Array, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
MAX_PANELS, MAX_FRAMES = 100, 1000  # More would be too small to see, or too slow to draw.

Limits = tuple[float, float] | None


class DensitySeries(Protocol):
    """What is drawn: `densities`, (times, control volumes), which `density` interpolates.

    `span` is the first time and the last.
    """

    @property
    def mesh(self) -> Mesh: ...

    @property
    def densities(self) -> Array: ...

    @property
    def span(self) -> tuple[float, float]: ...

    def density(self, t: float) -> Array: ...


def panels(
    series: DensitySeries,
    path: str | os.PathLike[str] | None,
    times: int | Sequence[float],
    cmap: str,
    limits: Limits,
    titles: Sequence[str] | None = None,
) -> Array:
    """A grid of panels as pixels, also written to `path` if there is one."""
    from PIL import Image

    if path is not None:
        _check_suffix(path, PICTURES)
    moments = _moments(series, times, "times", MAX_PANELS)
    columns = len(moments) if len(moments) <= 5 else int(np.ceil(np.sqrt(len(moments))))
    pixels = next(_figures(series, [moments], columns, 420, cmap, limits, titles))
    if path is not None:
        with replacing(path) as draft:
            Image.fromarray(pixels).save(draft)
    return pixels


def animation(
    series: DensitySeries, path: str | os.PathLike[str], frames: int, cmap: str, limits: Limits
) -> None:
    """A looping GIF that rests on its first and last frames."""
    from PIL import Image

    _check_suffix(path, (".gif",))
    moments = _moments(series, whole_number(frames, "frames", 2), "frames", MAX_FRAMES)
    figures = _figures(series, [[t] for t in moments], 1, 560, cmap, limits)
    first, *others = (Image.fromarray(pixels).quantize(256) for pixels in figures)
    durations = [600, *[max(2400 // frames, 20)] * (frames - 2), 600]
    with replacing(path) as draft:
        first.save(draft, save_all=True, append_images=others, duration=durations, loop=0)


def _check_suffix(path: str | os.PathLike[str], suffixes: Sequence[str]) -> None:
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"Cannot draw to {path}. Its name must end in {', '.join(suffixes)}.")


def _moments(
    series: DensitySeries, times: int | Sequence[float], name: str, most: int
) -> list[float]:
    if isinstance(times, int | np.integer):
        check_count(whole_number(times, name, 1), most, f"The number of {name}")
        return np.linspace(*series.span, times).tolist() if times > 1 else [sum(series.span) / 2]
    moments = np.ravel(times).tolist()
    check_count(
        whole_number(len(moments), f"The number of {name}", 1), most, f"The number of {name}"
    )
    return moments


def _figures(
    series: DensitySeries,
    pages: list[list[float]],
    columns: int,
    size: int,
    cmap: str,
    limits: Limits,
    titles: Sequence[str] | None = None,
) -> Iterator[Array]:
    """One picture for each page of times. `size` is the longer side of a panel, in pixels."""
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    if cmap not in colormaps:
        raise InputError(f"{cmap!r} is not a colour map of Matplotlib. Try 'viridis' or 'magma'.")
    low, high = limits or (0.0, _top_of_scale(series))
    if not low < high:
        raise InputError(f"limits must be (lowest, highest), not {limits!r}.")
    densities = (series.density(t) for page in pages for t in page)
    rows = -(-len(pages[0]) // columns)
    names = iter(titles or (_title(series, t) for page in pages for t in page))
    if series.mesh.dimension == 1:
        for page in pages:
            figure = _blank(columns * size, rows * size * 0.7)
            for k in range(len(page)):
                axes = figure.add_subplot(rows, columns, k + 1, title=next(names), xlabel="x")
                axes.stairs(*_steps(series, next(densities)), fill=True, color=colormaps[cmap](0.3))
                axes.set(ylim=(low, 1.05 * high), ylabel="density" if k % columns == 0 else "")
            yield _pixels(figure)
        return
    clipped = "max" if series.densities.max() > high else "neither"
    scale = ScalarMappable(Normalize(low, high), cmap)
    with closing(
        render(series.mesh, densities, series.densities.mean(axis=0), 2 * size, scale)
    ) as views:
        for page in pages:
            pictures = [next(views) for _ in page]
            height, width = np.array(pictures[0].shape[:2]) / 2
            figure = _blank(columns * (width + 10) + 130, max(rows * (height + 40), 200))
            for k, picture in enumerate(pictures):
                axes = figure.add_subplot(rows, columns, k + 1, title=next(names))
                axes.imshow(picture)
                axes.set_axis_off()
            figure.colorbar(
                scale,
                ax=figure.axes,
                label="density",
                extend=clipped,
                shrink=0.9,
                aspect=12 + 8 * rows,
                pad=0.02,
            )
            yield _pixels(figure)


def _title(series: DensitySeries, t: float) -> str:
    """With enough decimals to tell a thousandth of the span."""
    decimals = 3 - np.floor(np.log10(np.ptp(series.span) or 1.0))
    return f"t = {t:.{max(int(decimals), 0)}f}"


def _top_of_scale(series: DensitySeries) -> float:
    """The largest density, unless a thin jet round a corner would leave the rest in the dark."""
    largest, at_ends = series.densities.max(), series.densities[[0, -1]].max()
    return float(largest if series.mesh.dimension == 1 else min(largest, 2 * at_ends))


def _steps(series: DensitySeries, density: Array) -> tuple[Array, Array]:
    """The heights and edges of a 1D density, with gaps at the masked cells."""
    mask, (lower, upper) = series.mesh.kept, series.mesh.geometry.extent()
    assert mask is not None
    heights = np.full(len(mask), np.nan)
    heights[mask] = density
    return heights, np.linspace(lower[0], upper[0], len(mask) + 1)


def _blank(width: float, height: float) -> Figure:
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    # The layout can push the colour bar's label a little past its frame, so leave a margin.
    layout = ConstrainedLayoutEngine(rect=(0, 0, 1 - 24 / width, 1))
    return Figure(figsize=(width / 120, height / 120), dpi=120, layout=layout)


def _pixels(figure: Figure) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()
