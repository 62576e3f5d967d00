"""What all saved results share: a VTKHDF time series, and the mesh. See docs/format.md."""

from __future__ import annotations

from dataclasses import MISSING
from dataclasses import fields as dataclass_fields
from typing import TYPE_CHECKING, Any

import numpy as np

from fvot.io import hdf
from fvot.io.grids.raster import Axis
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.sphere.graticule import Graticule, tangents
from fvot.mesh.triangulation import Triangulation
from fvot.mesh.volumes import ControlVolumes
from fvot.results.files.record import Record
from fvot.runtime.arrays import Array, in_space

if TYPE_CHECKING:
    import h5py


def version_of(record: Record) -> int:
    """The first format that can hold a result and its mesh."""
    mesh = record.mesh
    if mesh.kind == "globe":
        return max(record.version, hdf.WITH_GRIDS)
    periodic = len(getattr(mesh.geometry, "periodic", ()))
    return max(record.version, 3 if periodic else 2 if mesh.kind == "grid" else 1)


def write(file: h5py.File, record: Record, units: str | None, for_viewers: bool = True) -> None:
    """All that `load` needs; and `for_viewers`, one static grid with its fields at each time."""
    mesh, times = record.mesh, record.times
    root, cells, count = file.create_group("VTKHDF"), len(mesh.volumes), len(times)
    steps, data = root.create_group("Steps"), root.create_group("CellData")
    steps["Values"], data["density"] = times, record.densities.ravel()
    _write_mesh(file["fvot"], mesh)
    record.write_rest(file["fvot"])
    file["fvot"].attrs.update({"units": units} if units else {})
    if not for_viewers:
        return
    points, connectivity, offsets, types = mesh.geometry.vtk_cells()
    root.attrs["Version"] = (2, 0)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")
    root.update(Points=points, Connectivity=connectivity, Offsets=offsets, Types=types)
    root.update(
        NumberOfPoints=[len(points)],
        NumberOfCells=[cells],
        NumberOfConnectivityIds=[len(connectivity)],
    )
    zeros = np.zeros(count, dtype=np.int64)
    steps.attrs["NSteps"] = count
    steps.update(NumberOfParts=zeros + 1, PartOffsets=zeros, PointOffsets=zeros)
    steps.update(CellOffsets=zeros[:, None], ConnectivityIdOffsets=zeros[:, None])
    fixed = {}
    if isinstance(solid := mesh.geometry, CutCells):  # Its cells are drawn as whole cubes.
        fixed["volume_share"] = mesh.volumes / solid.spacing.prod()
    for k, t in enumerate(times):
        for name, values in (cell_data(mesh, record.fields(t)) | fixed).items():
            if name != "density":
                own = data.require_dataset(name, (count * cells, *values.shape[1:]), "f8")
                own[k * cells : (k + 1) * cells] = values
    steps.update({f"CellDataOffsets/{name}": cells * np.arange(count) for name in data})
    data.attrs["Scalars"] = np.bytes_("density")
    if "velocity" in data:
        data.attrs["Vectors"] = np.bytes_("velocity")


def cell_data(mesh: Mesh, fields: dict[str, Array]) -> dict[str, Array]:
    """Fields as VTK takes them, with a velocity in space."""
    if (velocity := fields.get("velocity")) is None:
        return fields
    is_globe = mesh.kind == "globe"
    return fields | {
        "velocity": tangents(mesh.centers, velocity) if is_globe else in_space(velocity)
    }


def read_series(file: h5py.File) -> tuple[Mesh, Array, Array]:
    """The mesh, the times, and the density at each."""
    mesh, times = _read_mesh(file["fvot/mesh"]), file["VTKHDF/Steps/Values"][()]
    return mesh, times, file["VTKHDF/CellData/density"][()].reshape(len(times), len(mesh.volumes))


def _write_mesh(own: h5py.Group, mesh: Mesh) -> None:
    _write_record(own, "mesh", mesh, ControlVolumes).attrs["kind"] = mesh.kind
    shape = type(mesh.geometry)
    _write_record(own["mesh"], shape.__name__.lower(), mesh.geometry, shape)
    if mesh.subdivision is not None:
        _write_record(own["mesh"], "subdivision", mesh.subdivision, ControlVolumes)
    if mesh.kept is not None:
        own["mesh/kept"] = mesh.kept
    if mesh.system is not None:
        own["mesh"].attrs["crs"] = mesh.system
    for name, axis in zip("xyz", mesh.axes or (), strict=False):
        group = own["mesh"].create_group(f"axes/{name}")
        group.update(ticks=axis.ticks, places=axis.places)
        group.attrs["units"] = axis.units


def _write_record(parent: h5py.Group, name: str, record: Any, kind: type) -> h5py.Group:
    group = parent.create_group(name)
    for field in dataclass_fields(kind):
        value = getattr(record, field.name)
        if field.default is MISSING or len(value):  # What later versions added is optional.
            group[field.name] = value
    return group


def _read_record(group: h5py.Group, kind: type) -> dict[str, Any]:
    fields = (f for f in dataclass_fields(kind) if f.default is MISSING or f.name in group)
    return {field.name: group[field.name][()] for field in fields}


def _read_mesh(group: h5py.Group) -> Mesh:
    kinds = Lattice, CutCells, Graticule
    shape = next((s for s in kinds if s.__name__.lower() in group), Triangulation)
    axes = [group["axes"][name] for name in "xyz" if f"axes/{name}" in group]
    subdivision = None
    if "subdivision" in group:
        subdivision = ControlVolumes(**_read_record(group["subdivision"], ControlVolumes))
    return Mesh(
        **_read_record(group, ControlVolumes),
        kind=str(group.attrs["kind"]),
        geometry=shape(**_read_record(group[shape.__name__.lower()], shape)),
        subdivision=subdivision,
        kept=group["kept"][()] if "kept" in group else None,
        system=group.attrs.get("crs"),
        axes=tuple(Axis(a["ticks"][()], a["places"][()], a.attrs["units"]) for a in axes) or None,
    )
