"""What every result in time can do: save itself, and draw itself."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Real
from typing import Any

from fvot.errors import InputError
from fvot.plot import figures, previews
from fvot.plot.series import DensitySeries
from fvot.plot.style import Style
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import on_root


class TimeSeries(ABC):
    """A base class for results. Rank 0 writes and draws, and all calls are collective."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm

    def _repr_png_(self) -> bytes | None:
        return previews.series_png(self._series(), repr(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one VTKHDF time series, for `fvot.load`, PyVista and ParaView."""
        on_root(self._comm, lambda: self._write(path))

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        times: int | Sequence[float] | None = None,
        *,
        cmap: str = "viridis",
        limits: tuple[float, float] | None = None,
        scale: str = "common",
        view: Any = None,
        velocity: bool = False,
        routes: bool = False,
    ) -> Array:
        """Draw the density at several times; no display is needed.

        Args:
            path: A picture file to write, such as a .png.
            times: How many panels, evenly spaced in time, or their times. By default there are 9,
                or with `routes` one that shows both ends.
            cmap: A Matplotlib colour map.
            limits: The densities at the ends of the colour scale. By default 0 and the largest
                density, but at most twice the largest at the two ends.
            scale: "common" to all panels; "panel" for each one's own; or "log", common and
                logarithmic, by default over four decades.
            view: The direction from which a surface or a solid is seen, such as (0, 0, 1) for
                above, or a list of them. By default one or two are chosen that show the mass.
            velocity: Whether to draw a geodesic's velocity, where there is mass.
            routes: Whether to draw some of the ways that a plan's mass takes.

        Returns:
            The picture, as (height, width, 3) bytes.
        """
        style = Style(cmap, limits, scale, view, velocity, routes)
        if routes and times is None:
            return on_root(self._comm, lambda: figures.both_ends(self._series(), path, style))
        times = 9 if times is None else times
        return on_root(self._comm, lambda: figures.panels(self._series(), path, times, style))

    def animate(
        self,
        path: str | os.PathLike[str],
        frames: int = 33,
        *,
        cmap: str = "viridis",
        limits: tuple[float, float] | None = None,
        scale: str = "common",
        view: Any = None,
        velocity: bool = False,
        routes: bool = False,
    ) -> None:
        """Write the density's motion as a .gif. The options are those of `plot`."""
        style = Style(cmap, limits, scale, view, velocity, routes)
        on_root(self._comm, lambda: figures.animation(self._series(), path, frames, style))

    @abstractmethod
    def _series(self) -> DensitySeries:
        """What is drawn."""

    @abstractmethod
    def _write(self, path: str | os.PathLike[str]) -> None:
        """Rank 0's part of `save`."""


def checked_time(t: Any) -> float:
    """A user's time on a path from 0 to 1."""
    if not (isinstance(t, Real) and -1e-12 <= float(t) <= 1 + 1e-12):
        raise InputError(f"t must be a number from 0 to 1, not {t!r}.")
    return min(max(float(t), 0.0), 1.0)
