"""A result's fields on the grid of its box or its globe, described by the CF conventions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io import systems
from fvot.io.geotiff import Bands
from fvot.io.grids.raster import Axis
from fvot.io.selection import extra
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.results.files.record import Record
from fvot.runtime.arrays import Array, as_floats

if TYPE_CHECKING:
    import xarray

_WAYS = "east", "north", "up"
_MAPPING = "spatial_ref"  # The name that rioxarray gives it.


def dataset(record: Record, units: str | None, times: Any) -> xarray.Dataset:
    """See `Result.to_xarray`."""
    mesh, shape = record.mesh, record.mesh.geometry
    if not (mesh.is_gridded and isinstance(shape, Lattice)):
        raise InputError(
            f"to_xarray is for a box or a globe, not a mesh of kind {mesh.kind!r}. Use to_pyvista "
            "instead."
        )
    library, moments = extra("xarray", "to_xarray"), _checked_times(record, times)
    axes = mesh.axes or tuple(map(Axis.of_edges, shape.edges))
    names, coordinates = _coordinates(mesh, shape, axes)
    limits.check_memory(
        8 * (mesh.dimension + 3) * len(moments) * shape.mask.size,
        f"A grid at {len(moments):,} times",
        remedy="Give to_xarray fewer times.",
    )

    def laid_out(values: Array) -> Array:
        return shape.laid_out(values)[np.ix_(*(axis.places for axis in axes))].T

    grids: dict[str, Array] = {}
    for k, t in enumerate(moments):
        for name, values in _scalars(record.fields(t)).items():
            grid = laid_out(values)
            if k == 0:
                grids[name] = np.empty((len(moments), *grid.shape))
            grids[name][k] = grid
    measure = ("cell_length", "cell_area", "cell_volume")[mesh.dimension - 1]
    sizes = laid_out(mesh.volumes) * axes[0].distinct
    coordinates[measure] = names[::-1], sizes, _noted(_power(mesh.length_unit, mesh.dimension))
    coordinates["time"] = "time", np.array(moments), {"long_name": "time along the path"}
    if record.clock is not None:
        counted = "time", np.array(moments), record.clock.attributes
        coordinates["time"] = library.decode_cf(library.Dataset(coords={"time": counted}))["time"]
    shared = {"grid_mapping": _MAPPING} if _MAPPING in coordinates else {}
    notes = _notes(record, units)
    variables = {
        name: (("time", *names[::-1]), grid, notes[name] | shared) for name, grid in grids.items()
    }
    found = library.Dataset(variables, coordinates, {"Conventions": "CF-1.8", **record.figures})
    return found.squeeze("time", drop=True) if record.shown is None else found


def bands(record: Record, units: str | None) -> tuple[Bands, str | None]:
    """The density at each time, and its coordinate system."""
    mesh, shape, times = record.mesh, record.mesh.geometry, _checked_times(record, None)
    assert isinstance(shape, Lattice)
    grids = (shape.laid_out(record.fields(t)["density"]) for t in times)
    titles = ["density"] if record.shown is None else [f"t = {t:.9g}" for t in times]
    unit = _notes(record, units)["density"].get("units")
    return Bands(grids, shape.edges, titles, unit), mesh.system


def _checked_times(record: Record, given: Any) -> list[float]:
    if given is None:
        return [0.0] if record.shown is None else [float(t) for t in record.shown]
    if record.shown is None:
        raise InputError("A barycentre has no times. Leave them out, or ask one of its paths.")
    if record.clock is not None and np.asarray(given).dtype.kind in "MOU":
        given = [record.clock.days(date) for date in np.atleast_1d(given)]
    if (times := np.atleast_1d(as_floats(given, "times"))).ndim > 1 or not len(times):
        raise InputError("times must be a list of one or more, such as [0, 0.5, 1].")
    return times.tolist()


def _scalars(fields: dict[str, Array]) -> dict[str, Array]:
    found = {name: values for name, values in fields.items() if name != "velocity"}
    parts = zip(_WAYS, fields["velocity"].T if "velocity" in fields else (), strict=False)
    return found | {f"velocity_{way}": values for way, values in parts}


def _coordinates(
    mesh: Mesh, shape: Lattice, axes: Sequence[Axis]
) -> tuple[list[str], dict[str, Any]]:
    """The names of the axes, and their variables."""
    system = mesh.crs
    found: dict[str, Any] = {}
    names, standards = list("xyz"), [""] * 3
    if mesh.in_degrees:
        names[:2], standards[:2] = ("lon", "lat"), ("longitude", "latitude")
    elif system is not None:
        standards[:2] = "projection_x_coordinate", "projection_y_coordinate"
    if rotated := bool(system is not None and system.is_geographic and system.is_derived):
        standards[:2] = "grid_longitude", "grid_latitude"
    for k, (axis, edges) in enumerate(zip(axes, shape.edges, strict=True)):
        unit = axis.units or mesh.length_unit
        if mesh.in_degrees and k < 2:
            unit = "degrees" if rotated else f"degrees_{_WAYS[k]}"
        notes = _noted(unit) | {"axis": "XYZ"[k]}
        notes |= {"standard_name": standards[k]} if standards[k] else {}
        if mesh.kind == "globe":  # Its rows may be uneven, and those at the poles cut short.
            ends = np.column_stack([edges[axis.places], edges[axis.places + 1]])
            ends += 360 * np.rint((axis.ticks - ends.mean(axis=1)) / 360)[:, None]
            notes["bounds"] = f"{names[k]}_bounds"
            found[notes["bounds"]] = (names[k], "ends"), ends, {}
        found[names[k]] = names[k], axis.ticks, notes
    if mesh.system is not None:
        found[_MAPPING] = (), np.int32(0), systems.crs(mesh.system).to_cf()
    return names[: len(axes)], found


def _notes(record: Record, units: str | None) -> dict[str, dict[str, str]]:
    """The attributes of each field. Time has no unit, unless it is in days."""
    length = record.mesh.length_unit
    speed, pace = (length, None) if record.clock is None else (length and f"{length} d-1", "d-1")
    density = _power(length, -record.mesh.dimension) if record.normalized else units
    name = "density, scaled to a mass of 1" if record.normalized else "density"
    return {
        "density": {"long_name": name} | _noted(density),
        "source": {"long_name": "growth of the density in unit time"}
        | _noted(density and f"{density} {pace}" if pace else density),
        "potential": {"long_name": "potential of the velocity"} | _noted(_power(length, 2)),
        **{
            f"velocity_{way}": {"long_name": f"{way}ward velocity, in unit time"} | _noted(speed)
            for way in _WAYS
        },
    }


def _noted(unit: str | None) -> dict[str, str]:
    return {"units": unit} if unit else {}


def _power(unit: str | None, exponent: int) -> str | None:
    return unit and (unit if exponent == 1 else f"{unit}{exponent}")
