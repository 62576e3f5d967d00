"""What every result in time can do: save itself, and draw itself."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence

from fvot.plot import figures
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import on_root


class TimeSeries(ABC):
    """A base class for results. Rank 0 writes and draws, and all calls are collective."""

    def __init__(self, series: figures.DensitySeries, comm: MPI.Comm) -> None:
        self._series, self._comm = series, comm

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one VTKHDF time series, for `fvot.load`, PyVista and ParaView."""
        on_root(self._comm, lambda: self._write(path))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        times: int | Sequence[float] = 9,
        *,
        cmap: str = "viridis",
        limits: tuple[float, float] | None = None,
    ) -> Array:
        """Draw the density at several times, on one colour scale; no display is needed.

        Args:
            path: A picture file to write, such as a .png.
            times: How many panels, evenly spaced in time, or their times.
            cmap: A Matplotlib colour map.
            limits: The densities at the ends of the colour scale. By default 0 and the largest
                density, but at most twice the largest at the two ends.

        Returns:
            The picture, as (height, width, 3) bytes.
        """
        return on_root(self._comm, lambda: figures.panels(self._series, path, times, cmap, limits))

    def animate(
        self,
        path: str | os.PathLike[str],
        frames: int = 33,
        *,
        cmap: str = "viridis",
        limits: tuple[float, float] | None = None,
    ) -> None:
        """Write the density's motion as a .gif. The colours are as in `plot`."""
        on_root(self._comm, lambda: figures.animation(self._series, path, frames, cmap, limits))

    @abstractmethod
    def _write(self, path: str | os.PathLike[str]) -> None:
        """Rank 0's part of `save`."""
