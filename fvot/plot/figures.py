"""Figures of a density's motion: PyVista draws the cells, and Matplotlib the labels."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fvot.errors import InputError
from fvot.io.atomic import replacing
from fvot.limits import check_count
from fvot.mesh.core import Mesh
from fvot.plot import arrows, graphs
from fvot.plot.globes import Balls, GlobeView, Map
from fvot.plot.page.writing import page
from fvot.plot.render import Scene
from fvot.plot.series import DensitySeries
from fvot.plot.style import ColourScale, Style, check_extras
from fvot.plot.views import views_for
from fvot.runtime.arrays import Array, whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURES = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
DRAWINGS = (".pdf", ".svg")  # Their text and lines stay sharp at any size.
ANIMATIONS = (".gif", ".html", ".htm")
MAX_PANELS, MAX_FRAMES = 100, 1000  # More would be too small to see, or too slow to draw.
_DPI = 120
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
    times: Any,
    style: Style,
    titles: Sequence[str] | None = None,
    size: int = 420,
) -> Array:
    """A grid of panels as pixels, also written to `path` if there is one."""
    from PIL import Image

    if path is not None:
        _check_suffix(path, PICTURES + DRAWINGS)
    moments = _moments(series, times, "times", MAX_PANELS)
    columns = len(moments) if len(moments) <= 5 else int(np.ceil(np.sqrt(len(moments))))
    ((figure, pixels),) = _figures(series, _Layout([moments], columns, size, titles), style)
    if path is not None:
        with replacing(path) as draft:
            if style.ax is not None or draft.suffix.lower() in DRAWINGS:
                figure.savefig(draft, dpi=2 * _DPI)
            else:
                Image.fromarray(pixels).save(draft)
    return pixels


def both_ends(series: DensitySeries, path: str | os.PathLike[str] | None, style: Style) -> Array:
    """One large panel with the first density and the last."""
    both = DensitySeries.of_rows(series.mesh, series.densities[[0, -1]].max(axis=0)[None])
    return panels(both._replace(routes=series.routes), path, [0], style, ["t = 0 and t = 1"], 720)


def animation(
    series: DensitySeries, path: str | os.PathLike[str], frames: int, style: Style
) -> None:
    """A page with a slider, or a looping GIF that rests on its first and last frames."""
    from PIL import Image

    _check_suffix(path, ANIMATIONS)
    moments = _moments(series, whole_number(frames, "frames", 2), "frames", MAX_FRAMES)
    if Path(path).suffix.lower() != ".gif":
        text = page(series, moments, [title_of(series, t) for t in moments], style)
        with replacing(path) as draft:
            draft.write_text(text, "utf-8")
        return
    figures = _figures(series, _Layout([[t] for t in moments], 1, 560), style)
    first, *others = (Image.fromarray(pixels).quantize(256) for _, pixels in figures)
    durations = [600, *[max(2400 // frames, 20)] * (frames - 2), 600]
    with replacing(path) as draft:
        first.save(draft, save_all=True, append_images=others, duration=durations, loop=0)


def blank(width: float, height: float) -> Figure:
    """A figure of so many pixels."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    # The layout can push the colour bar's label a little past its frame, so leave a margin.
    layout = ConstrainedLayoutEngine(rect=(0, 0, 1 - 24 / width, 1))
    return Figure(figsize=(width / _DPI, height / _DPI), dpi=_DPI, layout=layout)


def pixels_of(figure: Figure) -> Array:
    """(height, width, 3) bytes."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()


def _check_suffix(path: str | os.PathLike[str], suffixes: Sequence[str]) -> None:
    if Path(path).suffix.lower() not in suffixes:
        other = " That is a name for animate." * (Path(path).suffix.lower() in ANIMATIONS)
        raise InputError(
            f"Cannot draw to {path}. Its name must end in {', '.join(suffixes)}.{other}"
        )


def _moments(series: DensitySeries, times: Any, name: str, most: int) -> list[float]:
    if isinstance(times, int | np.integer):
        check_count(whole_number(times, name, 1), most, f"The number of {name}")
        return np.linspace(*series.span, times).tolist() if times > 1 else [sum(series.span) / 2]
    moments = np.ravel(times).tolist()
    if series.clock is not None:
        moments = [t if isinstance(t, Real) else series.clock.days(t) for t in np.ravel(times)]
    check_count(
        whole_number(len(moments), f"The number of {name}", 1), most, f"The number of {name}"
    )
    return moments


def _figures(
    series: DensitySeries, layout: _Layout, style: Style
) -> Iterator[tuple[Figure, Array]]:
    """For each page, its figure and its pixels. Of a user's figure, those of the first panel."""
    scale, mesh = ColourScale(series, style), series.mesh
    check_extras(series, style)
    lines = series.routes() if style.routes and series.routes is not None else None
    series = series if style.velocity else series._replace(velocity=None)
    times = [t for sheet in layout.pages for t in sheet]
    surveyed = [times[k] for k in np.unique(np.linspace(0, len(times) - 1, _SURVEYED, dtype=int))]
    densities = list(map(series.density, surveyed))
    is_map = mesh.kind == "globe" and style.view is None
    views = None if is_map else views_for(series, style.view, densities)
    speed = 1.0
    if series.velocity is not None:
        speed = arrows.typical_speed(mesh, densities, list(map(series.velocity, surveyed)))
    titles = iter(layout.titles or (title_of(series, t) for t in times))
    given = None if style.ax is None else _checked_axes(style.ax, len(times))
    if mesh.dimension == 1:
        for sheet in layout.pages:
            figure, panels = given or _grid(layout, layout.size, 0.7 * layout.size, 0)
            for k, (axes, t) in enumerate(zip(panels, sheet, strict=True)):
                axes.set_title(next(titles))
                sides = k % layout.columns == 0, (k + 1) % layout.columns == 0
                graphs.draw(axes, series, t, scale, speed, lines, sides)
            yield figure, np.zeros((0, 0, 3), np.uint8) if given else pixels_of(figure)
        return
    with closing(_scene(mesh, views, layout.size)) as scene:
        if lines is not None:
            scene.add_routes(lines)
        for sheet in layout.pages:
            height, width = scene.shape
            figure, panels = given or _grid(layout, width + 10, height + 40, 190)
            shown = []
            for axes, t in zip(panels, sheet, strict=True):
                density, title = series.density(t), next(titles)
                velocity = None if series.velocity is None else series.velocity(t) / speed
                axes.set_title(title + f", peak {density.max():.3g}" * scale.by_panel)
                shown.append(scene.draw(axes, scale.colours(density), density, velocity))
            _add_bar(figure, panels, scale)
            if not given:
                _label_rim(panels, layout.columns)
            yield figure, shown[0] if given else pixels_of(figure)


def _scene(mesh: Mesh, views: Array | None, size: int) -> Scene | GlobeView:
    if views is None:
        return Map(mesh, size)
    return Balls(mesh, views, size) if mesh.kind == "globe" else Scene(mesh, views, 2 * size)


def _grid(layout: _Layout, width: float, height: float, margin: float) -> tuple[Figure, list[Any]]:
    """A page with panels of so many pixels, and a margin for a colour bar and the ticks."""
    rows, columns = layout.rows, layout.columns
    figure = blank(columns * width + margin, max(rows * height + margin / 5, 200))
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(len(layout.pages[0]))]


def axes_in(given: Any) -> list[Any]:
    """The items of the option `ax`: one axis, or a list or an array of them."""
    return list(np.array(given, object).flat)


def _checked_axes(given: Any, count: int) -> tuple[Figure, list[Any]]:
    from matplotlib.axes import Axes

    panels = axes_in(given)
    if len(panels) != count or not all(isinstance(axes, Axes) for axes in panels):
        raise InputError(
            f"ax must be one Matplotlib axis for each of the {count} panels, such as plt.subplots "
            "gives. For one axis, give one time, as times=[0.5]."
        )
    return panels[0].figure.figure, panels


def _add_bar(figure: Figure, panels: list[Any], scale: ColourScale) -> None:
    figure.colorbar(
        scale.mappable,
        ax=panels,
        label=scale.label,
        extend="max" if scale.clipped else "neither",
        shrink=0.9,
        aspect=max(figure.get_figheight() * 6, 12),
        pad=0.02,
    )


def _label_rim(panels: list[Any], columns: int) -> None:
    """Only the first panel of a row and the last of a column keep their labels."""
    for k, axes in enumerate(panels):
        for axis, inner in ((axes.yaxis, k % columns), (axes.xaxis, k + columns < len(panels))):
            if inner:
                axis.set_tick_params(label1On=False)
                axis.label.set_visible(False)
                axis.get_offset_text().set_visible(False)


def title_of(series: DensitySeries, t: float) -> str:
    """A date; or a time, with enough decimals to tell a thousandth of the span."""
    if series.clock is not None:
        return series.clock.label(t, with_hours=series.span[1] < 60)
    decimals = 3 - np.floor(np.log10(np.ptp(series.span) or 1.0))
    return f"t = {t:.{max(int(decimals), 0)}f}"
