"""A result as one VTKHDF file; docs/format.md specifies it."""

from __future__ import annotations

import os
from dataclasses import fields as dataclass_fields
from typing import TYPE_CHECKING, Any

import numpy as np

from fvot.errors import InputError
from fvot.io import hdf
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.triangulation import Triangulation
from fvot.mesh.volumes import ControlVolumes
from fvot.results.fields import SpaceTimeFields
from fvot.results.summary import SolveSummary
from fvot.runtime.arrays import Array, in_space

if TYPE_CHECKING:
    import h5py


def cell_data(fields: SpaceTimeFields, t: float) -> dict[str, Array]:
    """The cell data that viewers get."""
    velocity = in_space(fields.velocity(t))
    return {"density": fields.density(t), "potential": fields.potential(t), "velocity": velocity}


def write(
    path: str | os.PathLike[str], fields: SpaceTimeFields, gradient: Array, summary: SolveSummary
) -> None:
    """Replace `path`, whole or not at all."""
    mesh = fields.mesh
    with hdf.writing(path, "result", 2 if mesh.kind == "grid" else 1) as file:
        _write_series(file.create_group("VTKHDF"), fields)
        own = file["fvot"]
        own.update(summary=summary.to_json(), potentials=fields.potentials, gradient=gradient)
        _write_record(own, "mesh", mesh, ControlVolumes).attrs["kind"] = mesh.kind
        shape = type(mesh.geometry)
        _write_record(own["mesh"], shape.__name__.lower(), mesh.geometry, shape)
        if mesh.subdivision is not None:
            _write_record(own["mesh"], "subdivision", mesh.subdivision, ControlVolumes)
        if mesh.kept is not None:
            own["mesh/kept"] = mesh.kept


def read(
    path: str | os.PathLike[str], memory: float
) -> tuple[SpaceTimeFields, Array, SolveSummary]:
    """Undo `write`, unless that would take more bytes than `memory`."""
    with hdf.reading(path, "result") as file:
        own, density = file["fvot"], file["VTKHDF/CellData/density"]
        sizes = [density.nbytes]
        own.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
        if sum(sizes) > memory:
            raise InputError(
                f"{path} holds {sum(sizes) / 1e9:.3g} GB, more than each rank's memory. "
                "Open it on fewer ranks or a larger machine, or step by step in ParaView."
            )
        summary, mesh = SolveSummary.from_json(own["summary"][()]), _read_mesh(own["mesh"])
        options, cells = summary.options, len(mesh.volumes)
        fields = SpaceTimeFields(
            mesh,
            density[()].reshape(options.steps + 1, cells),
            own["potentials"][()].reshape(options.steps, len(mesh.fine(options.enriched)[1])),
            options.reconstruction == "harmonic",
        )
        return fields, own["gradient"][()].reshape(2, cells), summary


def _write_series(root: h5py.Group, fields: SpaceTimeFields) -> None:
    """One static grid, and its cell data at each node in time."""
    points, connectivity, offsets, types = fields.mesh.geometry.vtk_cells()
    cells, count = len(types), fields.steps + 1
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
    steps.update(Values=np.arange(count) / fields.steps, NumberOfParts=zeros + 1)
    steps.update(PartOffsets=zeros, PointOffsets=zeros)
    steps.update(CellOffsets=zeros[:, None], ConnectivityIdOffsets=zeros[:, None])
    data = root.create_group("CellData")
    data.attrs.update(Scalars=np.bytes_("density"), Vectors=np.bytes_("velocity"))
    for k in range(count):
        for name, values in (
            cell_data(fields, k / fields.steps) | {"density": fields.densities[k]}
        ).items():
            if k == 0:
                data.create_dataset(name, (count * cells, *values.shape[1:]), "f8")
                steps[f"CellDataOffsets/{name}"] = cells * np.arange(count)
            data[name][k * cells : (k + 1) * cells] = values


def _write_record(parent: h5py.Group, name: str, record: Any, kind: type) -> h5py.Group:
    group = parent.create_group(name)
    group.update({field.name: getattr(record, field.name) for field in dataclass_fields(kind)})
    return group


def _read_record(group: h5py.Group, kind: type) -> dict[str, Any]:
    return {field.name: group[field.name][()] for field in dataclass_fields(kind)}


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
    )
