"""A grid of longitudes and latitudes as cells on a sphere: closed at its seam and at the poles."""

from __future__ import annotations

import numpy as np

from fvot.errors import Error, InputError
from fvot.io import systems
from fvot.io.grids.raster import Raster
from fvot.io.grids.regrid import middles
from fvot.runtime.arrays import Array

UNITS = "degrees_east", "degrees_north"  # As the CF conventions spell them.
# In cells, a gap at the seam or at a pole that is closed. Edges that are inferred from Gaussian
# latitudes stop 0.27 of a cell short of the pole. Those that a file gives are only rounded.
_INFERRED, _ROUNDED = 0.4, 0.01
_SAME_EDGE = 0.05  # Of a cell. Gaussian bounds lie this far from the middle between two rows.


def on_sphere(raster: Raster, name: str, error: type[Error] = InputError) -> Raster:
    """A placed raster, less any meridians that it repeats, and with no edge beyond a pole."""
    if raster.edges is None or len(raster.edges) != 2 or raster.affine is not None:
        raise error(
            f"{name} is a {raster.values.ndim}D grid, and a globe takes one of longitudes and "
            "latitudes. Select one level of it."
        )
    if raster.system and not raster.degrees:
        raise error(
            f"{name} is in {systems.title(raster.system)}, and a globe takes longitudes and "
            "latitudes. Solve on its own flat grid, or turn it into degrees, as gdalwarp does."
        )
    raster = _in_degrees(raster, name, error)
    (lon, lat), slack = raster.edges or (), _INFERRED if raster.by_centres else _ROUNDED
    rows = middles(lat)
    if abs(rows).max() > 90.001:
        raise error(
            f"The latitudes of {name} run from {rows[0]:.6g} to {rows[-1]:.6g}, which is beyond a "
            "pole. Give them in degrees, and after the longitudes."
        )
    lat = lat.clip(-90, 90)
    polar = 90 - lat[[0, -1]] * (-1, 1) < slack * np.diff(lat)[[0, -1]]
    lat[[0, -1]] = np.where(polar, (-90, 90), lat[[0, -1]])
    lon = _closed(lon, slack, name, error)
    count, axes = len(lon) - 1, raster.axes
    if axes is not None:
        axes = axes[0]._replace(places=axes[0].places % count), axes[1]
    return raster._replace(values=raster.values[:count], edges=(lon, lat), axes=axes, degrees=True)


def is_closed(meridians: Array) -> bool:
    """Whether the edges that `on_sphere` gives go all the way round."""
    return bool(meridians[-1] - meridians[0] > 360 - 1e-9)


def snapped(edges: Array, others: Array, period: float | None = None) -> Array:
    """Edges, moved to the nearest of some others where only rounding or a convention parts them."""
    own = edges if period is None else others[0] + (edges - others[0]) % period
    others = others if period is None else np.unique(np.r_[others, others[0] + period])
    shifts = others[np.searchsorted(middles(others), own)] - own
    widths = np.minimum(np.diff(edges, prepend=-np.inf), np.diff(edges, append=np.inf))
    near = abs(shifts) < _SAME_EDGE * np.minimum(widths, np.median(np.diff(others)))
    return edges + shifts * near


def by_area(edges: tuple[Array, ...]) -> tuple[Array, ...]:
    """Meridians and parallels in coordinates whose plain areas are those on the unit sphere."""
    return np.radians(edges[0]), np.sin(np.radians(edges[1]))


def _in_degrees(raster: Raster, name: str, error: type[Error]) -> Raster:
    """Coordinates are taken for degrees, unless the file shows that they are something else."""
    given = raster.lon_lat
    if given is None and raster.is_numbered and not raster.degrees:
        given = "has coordinates that only number its cells"
    if given is None:
        return raster
    if isinstance(given, str) or tuple(map(len, given)) != raster.values.shape:
        raise error(
            f"{name} {given if isinstance(given, str) else 'has gaps between its cells'}, and a "
            "globe takes a straight grid of longitudes and latitudes. Regrid it to one, with the "
            "coordinates lon and lat, or solve on its own flat grid."
        )
    found = Raster.from_centres(raster.values, given, name, degrees=True)
    return found._replace(no_data=raster.no_data, units=raster.units)


def _closed(edges: Array, slack: float, name: str, error: type[Error]) -> Array:
    centres, widths = middles(edges), np.diff(edges)
    count = int(np.searchsorted(centres, centres[0] + 360 - widths[0] / 4))
    again = len(centres) - count
    if again > count or (abs(centres[count:] - 360 - centres[:again]) > widths[:again] / 2).any():
        raise error(
            f"The longitudes of {name} run from {centres[0]:.6g} to {centres[-1]:.6g}, which is "
            "more than once round. Give them in degrees, and each meridian once."
        )
    edges = edges[: count + 1].copy()
    if (gap := edges[0] + 360 - edges[-1]) < slack * min(widths[0], widths[count - 1]):
        edges[0] -= gap if again else gap / 2
        edges[-1] = edges[0] + 360
    return edges
