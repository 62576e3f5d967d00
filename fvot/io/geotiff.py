"""Writing GeoTIFF, through rasterio."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fvot import limits
from fvot.io import systems
from fvot.io.atomic import replacing
from fvot.io.grids.regrid import middles
from fvot.runtime.arrays import Array

SUFFIXES = (".tif", ".tiff")
_EVEN = 0.1  # Of a cell. Edges this near to even ones, as Gaussian latitudes are, count as those.


class Bands(NamedTuple):
    """Flat grids, indexed [x, y] with NaN for no-data; their edges, their titles and their unit."""

    grids: Iterable[Array]
    edges: tuple[Array, ...]
    titles: Sequence[str]
    unit: str | None


def write(path: str | os.PathLike[str], bands: Bands, system: str | None) -> None:
    """North up, in double precision."""
    import rasterio

    (x, columns), (y, rows) = (_even(own, path) for own in bands.edges)
    size = len(bands.titles) * len(columns) * len(rows)
    limits.check_memory(8 * size, f"Writing {path}", remedy="Save it as .nc or .vtkhdf.")
    width, height = np.ptp(x) / len(columns), np.ptp(y) / len(rows)
    form = {"driver": "GTiff", "dtype": "float64", "compress": "deflate", "interleave": "band"}
    with rasterio.MemoryFile() as memory:  # GDAL would only log it, if the disk were full.
        with memory.open(
            width=len(columns),
            height=len(rows),
            count=len(bands.titles),
            nodata=np.nan,
            crs=system and systems.crs(system).to_wkt(),
            transform=rasterio.Affine(width, 0, x[0], 0, -height, y[-1]),
            bigtiff="if_safer",
            **form,
        ) as file:
            for band, (grid, title) in enumerate(zip(bands.grids, bands.titles, strict=True), 1):
                file.write(grid[np.ix_(columns, rows[::-1])].T, band)
                file.set_band_description(band, title)
                file.set_band_unit(band, bands.unit or "")
        with replacing(path) as draft:
            draft.write_bytes(memory.getbuffer())


def _even(edges: Array, path: str | os.PathLike[str]) -> tuple[Array, Array]:
    """The only kind of edges that the format has, and the given cell that each new one shows."""
    count, steps = len(edges) - 1, np.arange(len(edges))
    inner = slice(1, -1) if count > 2 else slice(None)  # A row on a pole is cut short.
    step = np.ptp(edges[inner]) / np.ptp(steps[inner])
    even = edges[inner][0] + step * (steps - steps[inner][0])
    misses = abs(even - edges) / step
    if misses[inner].max() < _EVEN and misses.max() < 0.5 + _EVEN:
        return even, np.arange(count)
    warnings.warn(
        f"A GeoTIFF has even cells, so those of {path} are finer than the result's own, and each "
        "shows the one at its centre. A .nc file keeps the grid as it is.",
        stacklevel=2,
    )
    finest = max(np.diff(edges).min(), np.ptp(edges) / count / 16)
    even = np.linspace(edges[0], edges[-1], int(np.ceil(np.ptp(edges) / finest)) + 1)
    return even, np.searchsorted(edges, middles(even)) - 1
