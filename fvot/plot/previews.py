"""The small pictures and pages by which results and meshes show themselves in a notebook.

Each rank draws for itself, so that looking at an object is never a collective call.
"""

from __future__ import annotations

import io
import textwrap
from collections.abc import Sequence
from contextlib import closing

import numpy as np

from fvot.errors import Error
from fvot.mesh.core import Mesh, preview
from fvot.plot import figures
from fvot.plot.globes import Map
from fvot.plot.page.writing import framed, page, size_of
from fvot.plot.render import Scene
from fvot.plot.series import DensitySeries
from fvot.plot.style import Style
from fvot.plot.views import OBLIQUE
from fvot.runtime.arrays import Array

_MOST_EDGED = 20_000  # Cells. The edges of more would run together.
_FRAMES, _MOST_BYTES = (33, 17, 9), 5e6
_CELLS = (200, 218, 235)


def series_png(
    series: DensitySeries, caption: str, titles: Sequence[str] | None = None
) -> bytes | None:
    """A few panels; or None where nothing can be drawn, and the notebook shows the text alone."""
    try:
        count = 4 if titles is None else len(titles)
        return _png(figures.panels(series, None, count, Style(), titles, size=240), caption)
    except Error:
        return None


def series_html(series: DensitySeries) -> str | None:
    """The page with a slider; or None if it is too large, and the notebook shows panels."""
    if (frames := next((k for k in _FRAMES if size_of(series, k) < _MOST_BYTES), None)) is None:
        return None
    times = np.linspace(*series.span, frames).tolist()
    try:
        return framed(page(series, times, [figures.title_of(series, t) for t in times], Style()))
    except Error:
        return None


@preview.register
def _mesh_png(mesh: Mesh) -> bytes | None:
    if mesh.dimension == 1:
        cells = np.where(np.isnan(mesh.to_grid(mesh.volumes))[:, None], 255, _CELLS)
        strip = cells[np.linspace(0, len(cells), 480, endpoint=False).astype(int)]
        return _png(np.tile(strip, (24, 1, 1)).astype(np.uint8), repr(mesh))
    colours = np.tile(np.array(_CELLS, np.uint8), (len(mesh.volumes), 1))
    if mesh.kind == "globe":
        view = Map(mesh, 420)
        figure = figures.blank(480, view.shape[0] + 50)
        view.draw(figure.add_subplot(), colours, mesh.volumes, None)
        return _png(figures.pixels_of(figure), repr(mesh))
    try:
        with closing(Scene(mesh, OBLIQUE[None], 480, len(colours) <= _MOST_EDGED)) as scene:
            return _png(scene.picture(colours, None, None), repr(mesh))
    except Error:
        return None


def _png(pixels: Array, caption: str) -> bytes:
    from PIL import Image

    height, width = pixels.shape[0], max(pixels.shape[1], 480)
    lines = textwrap.wrap(caption.strip("<>"), width // 9)
    figure = figures.blank(width, height + 20 * len(lines) + 12)
    figure.figimage(pixels, xo=(width - pixels.shape[1]) // 2, origin="upper")
    figure.text(
        0.5, 1 - 0.04 / figure.get_figheight(), "\n".join(lines), ha="center", va="top", size=9
    )
    Image.fromarray(figures.pixels_of(figure)).save(file := io.BytesIO(), "PNG")
    return file.getvalue()
