"""What all saved results share: a VTKHDF time series, and the mesh. See docs/format.md."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import MISSING
from dataclasses import fields as dataclass_fields
from typing import TYPE_CHECKING, Any

import numpy as np

from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.triangulation import Triangulation
from fvot.mesh.volumes import ControlVolumes
from fvot.runtime.arrays import Array

if TYPE_CHECKING:
    import h5py


def version_for(mesh: Mesh) -> int:
    """The first format that can hold a mesh."""
    return 3 if len(getattr(mesh.geometry, "periodic", ())) else 2 if mesh.kind == "grid" else 1


def write_series(
    file: h5py.File, mesh: Mesh, times: Array, cell_data: Iterable[dict[str, Array]]
) -> None:
    """One static grid and its cell data at each time, for viewers; and the mesh, for `load`."""
    points, connectivity, offsets, types = mesh.geometry.vtk_cells()
    root, cells, count = file.create_group("VTKHDF"), len(types), len(times)
    root.attrs["Version"] = (2, 0)
    root.attrs["Type"] = np.bytes_("UnstructuredGrid")
    root.update(Points=points, Connectivity=connectivity, Offsets=offsets, Types=types)
    root.update(
        NumberOfPoints=[len(points)],
        NumberOfCells=[cells],
        NumberOfConnectivityIds=[len(connectivity)],
    )
    steps, zeros = root.create_group("Steps"), np.zeros(count, dtype=np.int64)
    steps.attrs["NSteps"] = count
    steps.update(Values=times, NumberOfParts=zeros + 1, PartOffsets=zeros, PointOffsets=zeros)
    steps.update(CellOffsets=zeros[:, None], ConnectivityIdOffsets=zeros[:, None])
    data = root.create_group("CellData")
    fixed = {}
    if isinstance(solid := mesh.geometry, CutCells):  # Its cells are drawn as whole cubes.
        fixed["volume_share"] = mesh.volumes / solid.spacing.prod()
    for k, arrays in enumerate(cell_data):
        for name, values in (arrays | fixed).items():
            if k == 0:
                data.create_dataset(name, (count * cells, *values.shape[1:]), "f8")
                steps[f"CellDataOffsets/{name}"] = cells * np.arange(count)
            data[name][k * cells : (k + 1) * cells] = values
    data.attrs["Scalars"] = np.bytes_("density")
    if "velocity" in data:
        data.attrs["Vectors"] = np.bytes_("velocity")
    _write_mesh(file["fvot"], mesh)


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
    shape = next((s for s in (Lattice, CutCells) if s.__name__.lower() in group), Triangulation)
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
    )
