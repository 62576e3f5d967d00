"""What every result in time can do: draw itself, and give itself to PyVista."""

from __future__ import annotations

import os
from abc import abstractmethod
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from fvot.errors import InputError
from fvot.io.dates import Clock, TimeLike
from fvot.mesh.core import Mesh
from fvot.plot import figures, previews
from fvot.plot.series import DensitySeries
from fvot.plot.style import Scale, Style
from fvot.results.files import vtkhdf
from fvot.results.files.saving import Result
from fvot.runtime.arrays import Array
from fvot.runtime.parallel import on_root

if TYPE_CHECKING:
    import pyvista
    from matplotlib.axes import Axes


class TimeSeries(Result):
    """A base class for results in time. Drawing is collective."""

    mesh: Mesh
    options: dict[str, Any]

    def _repr_png_(self) -> bytes | None:
        return previews.series_png(self._series(), repr(self))

    def _repr_html_(self) -> str | None:
        return previews.series_html(self._described())

    @abstractmethod
    def density(self, t: Any) -> Array:
        """(n,) the density at a time."""

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        times: int | Sequence[TimeLike] | Array | None = None,
        *,
        cmap: str = "viridis",
        limits: tuple[float, float] | None = None,
        scale: Scale = "common",
        view: ArrayLike | None = None,
        velocity: bool = False,
        routes: bool = False,
        ax: Axes | Sequence[Axes] | Array | None = None,
    ) -> Array:
        """Draw the density at several times; no display is needed.

        Args:
            path: A file to write, such as a .png, a .pdf or an .svg.
            times: How many panels, evenly spaced in time, or their times. By default there are 9,
                or with `routes` one that shows both ends.
            cmap: A Matplotlib colour map.
            limits: The densities at the ends of the colour scale. By default 0 and the largest
                density, but at most twice the largest at the two ends.
            scale: "common" to all panels; "panel" for each one's own; or "log", common and
                logarithmic, by default over four decades.
            view: The direction from which a surface or a solid is seen, such as (0, 0, 1) for
                above, or a list of them. By default one or two are chosen that show the mass. A
                globe is a flat map by default, and a ball if this is given, also as (lon, lat).
            velocity: Whether to draw a geodesic's velocity, where there is mass.
            routes: Whether to draw some of the ways that a plan's mass takes.
            ax: A Matplotlib axis to draw into, or one for each time. With one, the default time is
                the middle.

        Returns:
            The picture, as (height, width, 3) bytes. With `ax`, it is that of the first panel
            alone, and empty for a graph.
        """
        style = Style(cmap, limits, scale, view, velocity, routes, ax)
        if routes and times is None:
            return on_root(self._comm, lambda: figures.both_ends(self._series(), path, style))
        if times is None:
            times = 9 if ax is None else len(figures.axes_in(ax))
        return on_root(self._comm, lambda: figures.panels(self._series(), path, times, style))

    def animate(
        self,
        path: str | os.PathLike[str],
        frames: int = 33,
        *,
        cmap: str = "viridis",
        limits: tuple[float, float] | None = None,
        scale: Scale = "common",
        view: ArrayLike | None = None,
        velocity: bool = False,
        routes: bool = False,
    ) -> None:
        """Write the density's motion as an animation.

        Args:
            path: A .gif; or an .html, which is one page with a time slider, a colour scale and the
                value under the pointer. Surfaces and solids can be turned. It needs no network.
            frames: How many, evenly spaced in time.
            cmap, limits, scale, view, velocity, routes: As in `plot`.
        """
        style = Style(cmap, limits, scale, view, velocity, routes)
        on_root(self._comm, lambda: figures.animation(self._described(), path, frames, style))

    def to_pyvista(self, t: TimeLike) -> pyvista.UnstructuredGrid:
        """The mesh, with the density at time t as cell data, and any potential and velocity."""
        grid = self.mesh.to_pyvista()
        grid.cell_data.update(vtkhdf.cell_data(self.mesh, self._at(t)))
        grid.set_active_scalars("density")
        return grid

    def _described(self) -> DensitySeries:
        units = None if self.options["normalize"] else self._units
        return self._series()._replace(caption=repr(self).strip("<>"), units=units)

    @abstractmethod
    def _series(self) -> DensitySeries:
        """What is drawn."""

    def _at(self, t: Any) -> dict[str, Array]:
        """As `Record.fields`. By default there is only the density."""
        return {"density": self.density(t)}


def checked_time(t: Any) -> float:
    """A user's time on a path from 0 to 1."""
    return time_within(t, (0.0, 1.0))


def time_within(t: Any, span: tuple[float, float], clock: Clock | None = None) -> float:
    """The same for any span, in which a date may stand for a time if there is a `clock`."""
    if getattr(t, "shape", None) == () and hasattr(t, "values"):  # It is one of xarray's.
        t = t.values[()]
    (first, last), slack = span, 1e-12 * max(map(abs, span))
    own = t if clock is None or isinstance(t, Real) else clock.days(t)
    if not (isinstance(own, Real) and first - slack <= float(own) <= last + slack):
        dated = "" if clock is None else f", in days from {clock.start}"
        raise InputError(f"t must be a number from {first:.9g} to {last:.9g}{dated}, not {t!r}.")
    return min(max(float(own), first), last)
