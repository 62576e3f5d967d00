"""Globes from their coordinates. Meridians cross parallels at right angles, as fluxes need."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvot import limits
from fvot.errors import InputError, MeshError
from fvot.io import systems
from fvot.io.grids.placement import Frame
from fvot.io.grids.raster import Axis, Raster
from fvot.io.grids.regrid import divided, middles
from fvot.io.grids.spherical import UNITS, is_closed, on_sphere
from fvot.mesh.core import Mesh
from fvot.mesh.regions import masks
from fvot.mesh.sphere.graticule import EARTH_RADIUS, Graticule
from fvot.runtime.arrays import Array, MaskLike, as_floats

_BYTES_A_CELL = 400  # While it is made.
_OFF_EDGE = (
    0.05  # Of a cell. A centre that is nearer to an edge, as at a pole, moves to the middle.
)


def globe(
    lon: ArrayLike, lat: ArrayLike, mask: MaskLike | None = None, radius: float = EARTH_RADIUS
) -> Mesh:
    """Latitude-longitude cells on a sphere, less the land.

    Positions on it are (lon, lat) in degrees, and vectors are (east, north). Cells are numbered as
    NumPy ravels an array indexed [lon, lat], and densities may be given in that shape too.

    Args:
        lon: The longitudes of the cells' centres, from 0 to 360 or from −180 to 180. The globe is
            closed if they go all the way round. A last meridian that repeats the first is dropped.
        lat: The latitudes, in either direction, and evenly spaced or not. A row may lie on a pole.
        mask: Where the cells are free: an array, a function of x = (lon, lat), a `DataArray`, a
            Shapely geometry in degrees, or the name of a raster's or an outline's file.
        radius: In the unit that lengths are to have. By default the Earth's, in kilometres.

    Returns:
        A mesh of the kind "globe".

    >>> import numpy as np, fvot
    >>> earth = fvot.mesh.globe(np.arange(0, 360, 5), np.arange(-90, 91, 5))
    >>> round(earth.volumes.sum() / 1e6)
    510
    """
    ticks = [_ticks(lon, "lon"), _ticks(lat, "lat")]
    check_size(len(ticks[0]) * len(ticks[1]))
    if isinstance(radius, bool) or not (isinstance(radius, Real) and 1e-30 < radius < 1e30):
        raise MeshError(f"radius must be a positive length, not {radius!r}.")
    blank = np.zeros([len(own) for own in ticks], bool)
    try:
        grid = on_sphere(Raster.from_centres(blank, ticks, "the globe", degrees=True), "the globe")
    except InputError as error:
        raise MeshError(str(error)) from None
    return globe_mesh(Frame.of_globe(grid.edges or (), None), grid.axes, None, mask, float(radius))


def check_size(count: int) -> None:
    """Of a globe's whole grid."""
    limits.check_count(count, limits.MAX_CELLS, "Cells", MeshError)
    limits.check_memory(_BYTES_A_CELL * count, f"A globe of {count:,} cells", MeshError)


def radius_in(system: str | None) -> float:
    """In kilometres, that of the Earth, unless a coordinate system is another planet's."""
    ellipsoid = systems.crs(system).ellipsoid if system else None
    if ellipsoid is None:
        return EARTH_RADIUS
    own = (2 * ellipsoid.semi_major_metre + ellipsoid.semi_minor_metre) / 3000
    return EARTH_RADIUS if abs(own / EARTH_RADIUS - 1) < 0.01 else own


def globe_mesh(
    frame: Frame,
    axes: tuple[Axis, ...] | None,
    free: Array | None,
    mask: Any,
    radius: float,
    west: float | None = None,
) -> Mesh:
    """The cells of a frame's graticule.

    Args:
        frame, radius: The grid, and the sphere.
        axes: The user's coordinates, if there are any. Cells are numbered in their order.
        free: Of the frame's shape, the cells that are no wall, if not all are.
        mask: A user's, which takes more away.
        west: As in `Graticule`. By default it is what the coordinates suggest.
    """
    edges, frame = frame.edges, frame._replace(system=frame.system or systems.WGS84)
    axes = axes or tuple(map(Axis.of_edges, edges))
    axes = tuple(axis._replace(units=units) for axis, units in zip(axes, UNITS, strict=True))
    (lon, eastward), (lat, northward) = map(_centres, axes, edges)
    columns, rows = axes[0].places, axes[1].places
    centers = np.stack(np.meshgrid(lon, lat, indexing="ij"), axis=-1)
    kept = masks.free_cells(mask, frame, centers, (columns, rows))
    kept &= axes[0].distinct[:, None]
    kept &= True if free is None else free[np.ix_(columns, rows)]
    masks.check_some(kept)
    i, j = np.nonzero(kept)
    places, sorted_mask = np.column_stack([columns[i], rows[j]]), np.zeros(frame.shape or (), bool)
    sorted_mask[columns[i], rows[j]] = True
    shape = Graticule(
        frame.lower,
        frame.upper,
        sorted_mask,
        periodic=(0,) if is_closed(edges[0]) else (),
        places=places,
        meridians=edges[0],
        parallels=edges[1],
        radius=radius,
        west=_west(lon, edges[0]) if west is None else west,
    )

    # The lengths from each centre to its cell's four sides: (n, axis, down or up).
    cosines = np.cos(np.radians(lat))[j]
    depths = np.stack([eastward[i] * cosines[:, None], northward[j]], axis=1) * radius
    faces, axis = shape.faces()
    below, above = faces.T
    rims = np.diff(edges[0])[places[:, 0]] * np.cos(np.radians(edges[1]))[places[:, 1] + 1]
    return Mesh(
        centers=centers[kept],
        volumes=shape.sides.prod(axis=1),
        faces=faces,
        areas=np.where(axis == 0, shape.sides[below, 1], radius * np.radians(rims[below])),
        distances=np.column_stack([depths[below, axis, 1], depths[above, axis, 0]]),
        kind="globe",
        geometry=shape,
        kept=kept,
        system=frame.system,
        axes=axes,
    )


def halved(mesh: Mesh) -> Mesh:
    """A globe with each cell cut in four, in the same order."""
    shape, axes = mesh.geometry, []
    assert isinstance(shape, Graticule) and mesh.axes is not None
    edges = tuple(divided(own, 2) for own in shape.edges)
    for k, (axis, own) in enumerate(zip(mesh.axes, edges, strict=True)):
        places = axis.places[axis.distinct]
        falling = np.sign(np.diff(places)).sum() < 0
        places = (2 * places[:, None] + ((1, 0) if falling else (0, 1))).ravel()
        ticks = middles(own)[places]
        axes.append(Axis(ticks if k else shape.west + (ticks - shape.west) % 360, places))
    free = np.kron(shape.mask, np.ones((2, 2), bool))
    frame = Frame.of_globe(edges, mesh.system)
    return globe_mesh(frame, tuple(axes), free, None, shape.radius, shape.west)


def _ticks(given: Any, name: str) -> Array:
    ticks = as_floats(given, name, MeshError)
    if ticks.ndim != 1 or len(ticks) < 2:
        raise MeshError(
            f"{name} has shape {ticks.shape}. Give a list of two or more, one for each "
            f"{'column' if name == 'lon' else 'row'} of cells, and not a mesh grid."
        )
    return ticks


def _centres(axis: Axis, edges: Array) -> tuple[Array, Array]:
    """For each tick, its cell's centre, and (ticks, 2) the radians from there to the two edges."""
    low, widths = edges[axis.places], np.diff(edges)[axis.places]
    ticks = axis.ticks.astype(float)
    offsets = (ticks - low - widths / 2 + 180) % 360 - 180
    inside = abs(offsets) < (0.5 - _OFF_EDGE) * widths
    depths = widths[:, None] / 2 + (offsets * inside)[:, None] * (1, -1)
    return np.where(inside, ticks, ticks - offsets), np.radians(depths)


def _west(lon: Array, meridians: Array) -> float:
    """A region that lies in one piece in the user's numbers has its seam on the far side."""
    if not is_closed(meridians) and np.ptp(lon) <= np.ptp(meridians):
        return float(lon.min() + lon.max()) / 2 - 180
    starts = (start for start in (0.0, -180.0) if start <= lon.min() and lon.max() <= start + 360)
    return next(starts, float(meridians[0]))
