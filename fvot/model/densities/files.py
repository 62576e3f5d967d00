"""Densities from files."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from functools import partial
from typing import Any, Literal

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io import systems
from fvot.io.grids import arrays, gdal, images, read_raster
from fvot.io.grids.coordinates import units_of
from fvot.io.grids.labelled import is_labelled, only_field
from fvot.io.grids.raster import Raster
from fvot.io.meshes import holds_fields
from fvot.io.selection import Selection
from fvot.io.tables import table
from fvot.io.tables.columns import Samples
from fvot.mesh.core import Mesh, checked_mesh
from fvot.mesh.regions import cover
from fvot.model.densities import averages, fields, rasters, resample
from fvot.model.densities.points import Points, atoms_of
from fvot.runtime.arrays import Array, format_point
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator

LAYOUTS = ("grid", "points", "labelled", "array", "events")


def read_density(
    path: str | os.PathLike[str],
    mesh: Mesh,
    *,
    invert: bool = False,
    layout: Literal["grid", "array", "labelled", "points", "events"] | None = None,
    comm: MPI.Comm | None = None,
) -> Array:
    """Read a density and average it over the control volumes; docs/inputs.md has the rules.

    A picture or a plain grid spans the mesh's bounding box, with its top row at the top. A raster
    lies where its file says. Mass outside the domain is left out, with a warning.

    Args:
        path: A picture, a raster, a grid (.npy or text), a text table with columns x, y[, z] and
            value, a map on a cortex, or a field as "file.vtu:name". Pick a band with "file.tif:2",
            and one of several times with "...@time".
        mesh: The mesh to put it on.
        invert: For a picture, whether dark is mass, as with ink on paper.
        layout: For a file that could be read in several ways: "grid", as a picture that spans the
            mesh; "array", the same but indexed [x, y]; "labelled", a grid whose first row or
            column is labels; "points", a density's values at points; or "events", a table with a
            sighting in each row, which is read as `Points` are.
        comm: The ranks that make this call together, `COMM_WORLD` by default.

    Returns:
        (n,) one value a control volume.

    >>> import numpy as np, fvot
    >>> np.save("rain.npy", [[1, 1, 3, 3], [1, 1, 3, 3]])
    >>> fvot.read_density("rain.npy", fvot.mesh.box((0, 0), (2, 1), (2, 1)), layout="grid")
    array([1., 3.])
    """
    with collective(communicator(comm)):
        checked_mesh(mesh)
        if layout is not None and layout not in LAYOUTS:
            raise InputError(f"layout must be {' or '.join(map(repr, LAYOUTS))}, not {layout!r}.")
        return DensityFile(Selection.parse(path), mesh, invert, layout).on(mesh)


class DensityFile:
    """A file that can be put on several meshes. The arguments are those of `read_data`.

    Attributes:
        data: What it holds, or None for a field on a mesh.
    """

    def __init__(
        self,
        selection: Selection,
        mesh: Mesh | None,
        invert: bool = False,
        layout: str | None = None,
    ) -> None:
        self._selection = selection
        is_field = holds_fields(selection.path)
        self.data = None if is_field else read_data(selection, invert, layout, mesh)
        self._last: tuple[Mesh, Array] | None = None

    def on(self, mesh: Mesh) -> Array:
        """As a density, one value a control volume."""
        if self._last is None or self._last[0] is not mesh:  # So that it warns only once.
            self._last = mesh, self._on(mesh)
        return self._last[1].copy()

    def _on(self, mesh: Mesh) -> Array:
        data, path = self.data, self._selection.path
        is_own = isinstance(data, Raster) and data.values.shape == mesh.volumes.shape
        if mesh.part is not None and not (is_own or isinstance(data, Points)):
            return rasters.told_of_lakes(str(self._selection), self._on(mesh.part[0]), mesh)
        if data is None:
            return fields.on_mesh(self._selection, mesh)
        if isinstance(data, Points):
            return atoms_of(data, mesh, str(path)).shared(mesh)
        if isinstance(data, Samples):
            values = rasters.checked(Raster(data.values), str(path))
            points = fields.matching_points(data.points, mesh, str(path))
            return rasters.told_of_loss(str(path), *resample.from_samples(points, values, mesh))
        return rasters.on_mesh(data, mesh, str(self._selection), self._is_plain)

    def as_field(self, mesh: Mesh, is_speed: bool) -> Array:
        """The same as a speed, a cap or a potential."""
        data, name = self.data, str(self._selection.path)
        if isinstance(data, Raster):
            return averages.of_raster(data, mesh, name, is_speed, self._is_plain)
        if isinstance(data, Points):
            raise InputError(f"{name} is read as events, which are masses, and so only a density.")
        if data is None:
            name, values, carry = fields.read(self._selection, mesh)
        else:
            points = fields.matching_points(data.points, mesh, name)
            values, carry = data.values, partial(resample.from_samples, points, mesh=mesh)
        return averages.carried(values, carry, mesh, name, is_speed)

    @property
    def _is_plain(self) -> bool:
        """Whether it may be a mere picture or table, and so on a mesh that lies elsewhere."""
        return self._selection.path.suffix.lower() in (*images.SUFFIXES, *table.SUFFIXES)


def opened(given: Any, mesh: Mesh) -> Any:
    """A file's name as the file, a Shapely geometry as 1 inside it, and all else as it is."""
    if cover.is_shape(given):
        return lambda x: cover.holds(given, x.T, mesh.system, mesh.kind == "globe", "The shape")
    is_name = isinstance(given, str | os.PathLike)
    return DensityFile(Selection.parse(given), mesh) if is_name else given


def common_units(densities: Iterable[Any]) -> str | None:
    """Those that some `opened` files or labelled arrays name, if they all name the same."""

    def of(given: Any) -> str | None:
        if isinstance(given, DensityFile):
            return given.data.units if isinstance(given.data, Raster) else None
        return units_of(only_field(given, "A density")) or None if is_labelled(given) else None

    found = set(map(of, densities))
    return found.pop() if len(found) == 1 else None


def read_data(
    selection: Selection, invert: bool, layout: str | None, mesh: Mesh | None
) -> Raster | Samples | Points:
    """What a file holds, if that is not a field on a mesh. The mesh only settles doubts."""
    path, suffix = limits.readable_file(selection.path), selection.path.suffix.lower()
    dimension, cells = (None, 0) if mesh is None else (mesh.centers.shape[1], len(mesh.volumes))
    on_globe = mesh is not None and mesh.kind == "globe"
    if layout == "events" and suffix in table.SUFFIXES:
        events = table.read_events(selection, dimension, on_globe)
        points, weights, _ = _projected(events, mesh, str(path))
        matching = points if mesh is None else fields.matching_points(points, mesh, str(path))
        return Points(matching, weights)
    data: Raster | Samples
    if (raster := read_raster(selection, invert)) is not None:
        data = raster
        if dimension == 1 and suffix in images.SUFFIXES and 1 in data.values.shape:
            data = Raster(data.values[:, ::-1].ravel(), no_data=data.no_data)
    elif suffix in (*table.SUFFIXES, ".npy", ".asc"):
        selection.refuse_parts()
        if suffix == ".npy":
            data = _from_npy(arrays.read_npy(path), selection, layout, mesh)
        elif gdal.is_esri(path):
            data = gdal.read_esri(path)
        else:
            data = table.read_table(path, dimension, cells, layout, on_globe)
    else:
        raise InputError(
            f"{path} is not a kind of file that fvot reads a density from. Use a picture (.png, "
            ".jpg), a raster (.tif, .asc, .nc, .nii), .npy, .csv, .gii, or a field as "
            "file.vtu:name."
        )
    if isinstance(data, Samples):
        return _projected(data, mesh, str(path))
    if layout in ("grid", "array"):
        return data._replace(
            edges=None, axes=None, affine=None, system=None, degrees=False, lon_lat=None
        )
    return data


def _projected(samples: Samples, mesh: Mesh | None, name: str) -> Samples:
    """Longitudes and latitudes in the mesh's system, if it has one."""
    if not (samples.degrees and mesh and mesh.system):
        return samples
    if mesh.in_degrees and systems.share_their_poles(mesh.system, systems.DEGREES):
        return samples
    flat = systems.transformed(samples.points[:, :2], systems.DEGREES, mesh.system)
    if not (real := np.isfinite(flat).all(axis=1)).all():
        raise InputError(
            f"{name} has the longitude and latitude {format_point(samples.points[real.argmin()])}, "
            f"which has no place in {systems.title(mesh.system)}. If they are not degrees, name "
            "the columns x and y."
        )
    return Samples(np.column_stack([flat, samples.points[:, 2:]]), samples.values)


def _from_npy(array: Array, selection: Selection, layout: str | None, mesh: Mesh | None) -> Raster:
    if layout == "events":
        raise InputError(
            f'{selection.path} is an array, and layout="events" is for tables. Load it with NumPy, '
            "and pass fvot.Points(positions)."
        )
    if array.ndim != 2 or layout == "array":
        return Raster(array)
    if 1 in array.shape:
        return Raster(array.ravel())
    if layout is None and mesh is not None and rasters.has_shape(mesh, array):
        warnings.warn(
            f"{selection.path} is read as a picture, with its first row at the top, though it "
            'has the shape of the box. Pass layout="array" if it is indexed [x, y], or '
            'layout="grid" if it is a picture.',
            stacklevel=4,
        )
    return Raster.from_rows(array)
