"""Figures of a density's motion: PyVista draws the cells, and Matplotlib the labels."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fvot.errors import InputError
from fvot.io.atomic import replacing
from fvot.limits import check_count
from fvot.plot import arrows, routes
from fvot.plot.render import Scene
from fvot.plot.series import DensitySeries
from fvot.plot.style import ColourScale, Style, checked_views
from fvot.plot.views import OBLIQUE, chosen_views
from fvot.runtime.arrays import Array, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
MAX_PANELS, MAX_FRAMES = 100, 1000  # More would be too small to see, or too slow to draw.
_SURVEYED = 9  # Times that are looked at to choose the views and the arrows' length.


class _Layout(NamedTuple):
    """The times on each page, the panels in a row, their longer side in pixels, and any titles."""

    pages: list[list[float]]
    columns: int
    size: int
    titles: Sequence[str] | None = None

    @property
    def rows(self) -> int:
        return -(-len(self.pages[0]) // self.columns)


def panels(
    series: DensitySeries,
    path: str | os.PathLike[str] | None,
    times: int | Sequence[float],
    style: Style,
    titles: Sequence[str] | None = None,
    size: int = 420,
) -> Array:
    """A grid of panels as pixels, also written to `path` if there is one."""
    from PIL import Image

    if path is not None:
        _check_suffix(path, PICTURES)
    moments = _moments(series, times, "times", MAX_PANELS)
    columns = len(moments) if len(moments) <= 5 else int(np.ceil(np.sqrt(len(moments))))
    (pixels,) = _figures(series, _Layout([moments], columns, size, titles), style)
    if path is not None:
        with replacing(path) as draft:
            Image.fromarray(pixels).save(draft)
    return pixels


def both_ends(series: DensitySeries, path: str | os.PathLike[str] | None, style: Style) -> Array:
    """One large panel with the first density and the last."""
    both = DensitySeries.of_rows(series.mesh, series.densities[[0, -1]].max(axis=0)[None])
    return panels(both._replace(routes=series.routes), path, [0], style, ["t = 0 and t = 1"], 720)


def animation(
    series: DensitySeries, path: str | os.PathLike[str], frames: int, style: Style
) -> None:
    """A looping GIF that rests on its first and last frames."""
    from PIL import Image

    _check_suffix(path, (".gif",))
    moments = _moments(series, whole_number(frames, "frames", 2), "frames", MAX_FRAMES)
    figures = _figures(series, _Layout([[t] for t in moments], 1, 560), style)
    first, *others = (Image.fromarray(pixels).quantize(256) for pixels in figures)
    durations = [600, *[max(2400 // frames, 20)] * (frames - 2), 600]
    with replacing(path) as draft:
        first.save(draft, save_all=True, append_images=others, duration=durations, loop=0)


def blank(width: float, height: float) -> Figure:
    """A figure of so many pixels."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    # The layout can push the colour bar's label a little past its frame, so leave a margin.
    layout = ConstrainedLayoutEngine(rect=(0, 0, 1 - 24 / width, 1))
    return Figure(figsize=(width / 120, height / 120), dpi=120, layout=layout)


def pixels_of(figure: Figure) -> Array:
    """(height, width, 3) bytes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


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


def _figures(series: DensitySeries, layout: _Layout, style: Style) -> Iterator[Array]:
    """One picture for each page."""
    scale, mesh = ColourScale(series, style), series.mesh
    if style.velocity and series.velocity is None:
        raise InputError("This result has no velocity to draw. Leave that option out.")
    if style.routes and series.routes is None:
        raise InputError("Only a plan has routes to draw. Use fvot.plan, or leave that option out.")
    lines = series.routes() if style.routes and series.routes is not None else None
    series = series if style.velocity else series._replace(velocity=None)
    times = [t for page in layout.pages for t in page]
    surveyed = [times[k] for k in np.unique(np.linspace(0, len(times) - 1, _SURVEYED, dtype=int))]
    densities, views = list(map(series.density, surveyed)), OBLIQUE[None]
    if style.view is not None:
        views = checked_views(style.view, series)
    elif mesh.centers.shape[1] == 3:
        views = chosen_views(mesh, densities)
    speed = 1.0
    if series.velocity is not None:
        speed = arrows.typical_speed(mesh, densities, list(map(series.velocity, surveyed)))
    titles = iter(layout.titles or (_title(series, t) for t in times))
    if mesh.dimension == 1:
        for page in layout.pages:
            yield pixels_of(_graphs(series, page, layout, scale, titles, speed, lines))
        return
    with closing(Scene(mesh, views, 2 * layout.size)) as scene:
        if lines is not None:
            scene.add_routes(lines)
        for page in layout.pages:
            shown = []
            for t in page:
                density, title = series.density(t), next(titles)
                velocity = None if series.velocity is None else series.velocity(t) / speed
                title += f", peak {density.max():.3g}" if scale.by_panel else ""
                shown.append((title, scene.picture(scale.colours(density), density, velocity)))
            yield pixels_of(_page(shown, layout, scale))


def _page(shown: list[tuple[str, Array]], layout: _Layout, scale: ColourScale) -> Figure:
    """Titled pictures, at half their size so that their edges are smooth, and the colour bar."""
    (height, width), rows = np.array(shown[0][1].shape[:2]) / 2, layout.rows
    figure = blank(layout.columns * (width + 10) + 130, max(rows * (height + 40), 200))
    for k, (title, picture) in enumerate(shown):
        axes = figure.add_subplot(rows, layout.columns, k + 1, title=title)
        axes.imshow(picture)
        axes.set_axis_off()
    figure.colorbar(
        scale.mappable,
        ax=figure.axes,
        label=scale.label,
        extend="max" if scale.clipped else "neither",
        shrink=0.9,
        aspect=max(figure.get_figheight() * 6, 12),
        pad=0.02,
    )
    return figure


def _graphs(
    series: DensitySeries,
    page: list[float],
    layout: _Layout,
    scale: ColourScale,
    titles: Iterator[str],
    speed: float,
    lines: Array | None,
) -> Figure:
    """A page for a mesh on a line."""
    mesh, columns = series.mesh, layout.columns
    figure = blank(columns * layout.size, layout.rows * layout.size * 0.7)
    (lower,), (upper,) = mesh.geometry.extent()
    for k, t in enumerate(page):
        axes = figure.add_subplot(layout.rows, columns, k + 1, title=next(titles), xlabel="x")
        heights = mesh.to_grid(density := series.density(t))
        edges = np.linspace(lower, upper, len(heights) + 1)
        axes.stairs(heights, edges, fill=True, color=scale.mappable.cmap(0.3))
        top = (density.max() or 1.0) if scale.by_panel else scale.high
        axes.set(ylim=(scale.low, 1.05 * top), ylabel="density" if k % columns == 0 else "")
        axes.set_yscale("log" if scale.logarithmic else "linear")
        if lines is not None:
            routes.draw_on_graph(axes, mesh, lines)
        if series.velocity is not None:
            moving = np.where(arrows.occupied(density), series.velocity(t)[:, 0], np.nan)
            twin = axes.twinx()
            twin.plot((edges[1:] + edges[:-1]) / 2, mesh.to_grid(moving), color=arrows.COLOUR)
            twin.set_ylim(-2.5 * speed, 2.5 * speed)
            twin.set_ylabel("velocity" if (k + 1) % columns == 0 else "", color=arrows.COLOUR)
    return figure


def _title(series: DensitySeries, t: float) -> str:
    """With enough decimals to tell a thousandth of the span."""
    decimals = 3 - np.floor(np.log10(np.ptp(series.span) or 1.0))
    return f"t = {t:.{max(int(decimals), 0)}f}"
