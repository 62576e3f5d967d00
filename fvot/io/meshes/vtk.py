"""VTK's legacy and XML files, through PyVista: unstructured, structured, parallel and in time."""

from __future__ import annotations

import locale
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import MeshError
from fvot.io.meshes.record import (
    Cells,
    Field,
    MeshRecord,
    Snapshot,
    as_damage,
    check_cells,
    checked,
    damaged,
    joined,
    mapped,
    unsupported,
)
from fvot.io.once import once
from fvot.runtime.arrays import Array

_XML_KINDS = {
    ".vtu": "UnstructuredGrid",
    ".vtp": "PolyData",
    ".vti": "ImageData",
    ".vtr": "RectilinearGrid",
    ".vts": "StructuredGrid",
}
_SERIAL = (".vtk", *_XML_KINDS)
_XML_KINDS |= {f".p{suffix[1:]}": f"P{kind}" for suffix, kind in _XML_KINDS.items()}
_XML_KINDS[".vtm"] = "MultiBlockData"
SUFFIXES = (".vtk", *_XML_KINDS, ".pvd")

_STRIP, _POLYGON, _PIXEL, _VOXEL, _QUADRATIC_POLYGON = 6, 7, 8, 11, 36  # VTK's cell types
_SOLID_CORNERS = {6: 4, 8: 5, 9: 6, 12: 8}  # by the number of edges
_DUPLICATE, _HIDDEN = 1, 32  # Bits of vtkGhostType.


def read(path: Path) -> MeshRecord:
    """A file with all its pieces. The mesh of a time series is that of its first time."""
    if path.suffix.lower() != ".pvd":
        return _record(_leaves(path))
    from lxml import etree

    parts: dict[str, list[Path]] = {}
    with as_damage(path, etree.XMLSyntaxError, KeyError, ValueError):
        for item in etree.parse(path, etree.XMLParser(resolve_entities=False)).iter("DataSet"):
            time = f"{float(item.get('timestep', 0)):.12g}"
            parts.setdefault(time, []).append(path.parent / item.attrib["file"])
    if not parts:
        raise MeshError(f"{path} lists no files. Check that the program that wrote it had ended.")
    first = _at_time(next(iter(parts.values())))
    record = MeshRecord(first.points, first.cells)
    for time, files in parts.items():
        for name in dict.fromkeys(name for file in files for name in _field_names(file)):
            load = partial(_field_at_time, files, name)
            record.fields.setdefault(name, []).append(Snapshot(time, load))
    return record


@contextmanager
def _complaints(path: Path) -> Iterator[None]:
    """Raise what VTK complains of in a block. It would only print that, and go on with a part."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    said, window = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(said)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(window)
        vtkLogger.SetStderrVerbosity(verbosity)
    # A warning may be harmless, such as one of a newer version, or tell of a short read.
    faults = re.findall(r"(ERROR|Warning): In .*\n(?:.*\(0x\w+\): )?(.+)", said.GetOutput() or "")
    for level, text in faults:
        if level == "ERROR" or re.search("error|EOF|premature|could not", text, re.I):
            raise damaged(path, text)


def _at_time(files: list[Path]) -> MeshRecord:
    return _record([leaf for file in files for leaf in _leaves(file)])


def _field_at_time(files: list[Path], name: str) -> Field:
    pieces = [file for file in files if name in _field_names(file)]
    return checked(_at_time(pieces), files[0]).fields[name][0].load()


def _field_names(path: Path) -> list[str]:
    """From the tags of an XML file, so that only the times that are used get decoded."""
    if path.suffix.lower() in (".vtk", ".vtm"):
        return list(_at_time([path]).fields)
    import html

    with mapped(limits.readable_file(path, MeshError)) as content:
        tags = re.findall(rb"<(/?)P?(PointData|CellData|DataArray)\b([^>]*)>", _xml_part(content))
    names, inside = [], False
    for closing, tag, attributes in tags:
        if tag != b"DataArray":
            inside = not closing and not attributes.endswith(b"/")
        elif inside and (name := re.search(rb"\bName=([\"'])(.*?)\1", attributes)):
            names.append(html.unescape(name[2].decode(errors="replace")))
    return [name for name in names if not name.startswith("vtk")]


def _xml_part(content: Any) -> bytes:
    end = content.find(b"<AppendedData")
    return content[: end if end >= 0 else len(content)]


@once
def _leaves(path: Path) -> list[Any]:
    """A file's datasets, as unstructured grids."""
    import pyvista

    if path.suffix.lower() not in (".vtk", *_XML_KINDS):
        raise unsupported(path, "a part of a time series")
    check_cells(_announced_cells(limits.readable_file(path, MeshError)), path)
    todo, grids = [_load(path)], []
    while todo:
        if isinstance(item := todo.pop(0), pyvista.MultiBlock):
            todo[:0] = list(item)
        elif item is not None and item.n_points:
            grids.append(_unstructured(item))
    return grids


def _load(path: Path) -> Any:
    """With VTK's own readers. PyVista's lack some parallel kinds, and log errors to the root."""
    import pyvista
    from vtkmodules import vtkIOLegacy, vtkIOXML

    suffix = path.suffix.lower()
    if suffix == ".vtk":
        reader = vtkIOLegacy.vtkDataSetReader()
        with mapped(path) as whole_file:
            is_text = b"ASCII" in whole_file[:1000].upper().split()
        if is_text:
            # At a bare end VTK leaves the rest of an array unset, in silence. At a word it says so.
            content = path.read_bytes() + b"\nFIELD end 0\n"
            reader.SetBinaryInputString(content, len(content))
            reader.ReadFromInputStringOn()
        for kind in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{kind}On")()
    else:
        reader = getattr(vtkIOXML, f"vtkXML{_XML_KINDS[suffix]}Reader")()
    reader.SetFileName(str(path))
    with _complaints(path), _same_locale():
        reader.Update()
    if (output := reader.GetOutputDataObject(0)) is None:
        return None
    with _complaints(path):
        if output.IsA("vtkDataSet") and output.CheckAttributes():
            raise damaged(path, "an array is shorter than its mesh")
    whole = pyvista.wrap(output)
    if suffix in (".pvti", ".pvtr", ".pvts") and "vtkGhostType" in whole.cell_data:
        whole.cell_data["vtkGhostType"] &= _HIDDEN  # A ghost has taken its own cell's place.
    return whole


@contextmanager
def _same_locale() -> Iterator[None]:
    """VTK 9.4's legacy reader resets it, after which Python would open all text files as ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        locale.setlocale(locale.LC_ALL, before)


def _announced_cells(path: Path) -> int:
    """What the headers say, of this file and of the pieces that it names. Those must exist."""
    with mapped(path) as content:
        if path.suffix.lower() == ".vtk":
            extents = re.findall(rb"\nDIMENSIONS ([\d ]+)", content[:1000])
            sides = [[int(n) - 1 for n in extent.split()] for extent in extents]
            # From version 5 on, a list of offsets follows, and the count is one too high.
            lists = re.findall(rb"\n(?:CELLS|POLYGONS) (\d+) \d+\s+(OFFSETS)?", content)
            count, sources = sum(int(n) - bool(offsets) for n, offsets in lists), []
        else:
            text = _xml_part(content)
            extents = re.findall(rb"<Piece [^>]*Extent=[\"']((?: *-?\d+\b){6}) *[\"']", text)
            sides = [
                np.ptp(np.array(e.split(), int).reshape(-1, 2), axis=1).tolist() for e in extents
            ]
            count = sum(map(int, re.findall(rb"NumberOf(?:Cells|Polys)=[\"'] *(\d+)", text)))
            sources = re.findall(rb"<(?:Piece|DataSet) [^>]*(?:Source|file)=[\"']([^\"']+)", text)
    if sources and path.suffix.lower() not in _SERIAL:
        pieces = (limits.readable_file(path.parent / s.decode(), MeshError) for s in sources)
        return sum(_announced_cells(piece) for piece in pieces if piece.suffix.lower() in _SERIAL)
    return count + sum(math.prod(max(n, 1) for n in side) for side in sides)


def _unstructured(dataset: Any) -> Any:
    """With a box's points in double precision, which VTK's own conversion does not promise."""
    import pyvista

    grid = dataset.cast_to_unstructured_grid()
    if isinstance(dataset, pyvista.ImageData | pyvista.RectilinearGrid):
        if grid.points.dtype != np.float64 and grid.n_points == dataset.n_points:
            grid.points = np.asarray(dataset.points, float)
    return grid


def _record(grids: list[Any]) -> MeshRecord:
    pieces = [MeshRecord(np.array(grid.points, float), list(_cells(grid))) for grid in grids]
    record = joined(pieces, [grid.n_cells for grid in grids])
    for at_points in (True, False):
        tables = [grid.point_data if at_points else grid.cell_data for grid in grids]
        sizes = [grid.n_points if at_points else grid.n_cells for grid in grids]
        for name in dict.fromkeys(name for table in tables for name in table.keys()):
            some = next(np.asarray(table[name]) for table in tables if name in table)
            if some.dtype.kind in "biuf" and not name.startswith("vtk"):
                parts = (
                    table[name] if name in table else np.full((size, *some.shape[1:]), np.nan)
                    for table, size in zip(tables, sizes, strict=True)
                )
                record.add(name, np.concatenate([np.asarray(part) for part in parts]), at_points)
    return record


def _cells(grid: Any) -> Iterator[Cells]:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonDataModel import vtkGenericCell

    if not grid.n_cells:
        return
    offsets, types = (
        vtk_to_numpy(grid.GetCells().GetOffsetsArray()),
        grid.celltypes.astype(np.int64),
    )
    shown = types > 0
    if "vtkGhostType" in grid.cell_data:
        shown &= grid.cell_data["vtkGhostType"] & (_DUPLICATE | _HIDDEN) == 0
    kinds, shape = 256 * np.diff(offsets) + types, vtkGenericCell()
    for key in np.unique(kinds[shown]).tolist():
        (size, kind), numbers = divmod(key, 256), np.flatnonzero(shown & (kinds == key))
        nodes = grid.cell_connectivity[offsets[numbers, None] + np.arange(size)].astype(np.int64)
        shape.SetCellType(kind)
        dimension, edges = shape.GetCellDimension(), shape.GetNumberOfEdges()
        if kind == _STRIP:
            yield Cells(2, _strips(nodes), 3, numbers.repeat(max(size - 2, 0)))
        elif kind in (_PIXEL, _VOXEL):
            yield Cells(dimension, nodes[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]], size, numbers)
        elif kind in (_POLYGON, _QUADRATIC_POLYGON):
            corners = size if kind == _POLYGON else size // 2
            yield Cells(min(corners - 1, 2), nodes[:, :corners], corners, numbers)
        else:
            corners = (size, 2, edges, _SOLID_CORNERS.get(edges, size))[dimension]
            yield Cells(dimension, nodes, corners, numbers)


def _strips(nodes: Array) -> Array:
    return np.stack([nodes[:, :-2], nodes[:, 1:-1], nodes[:, 2:]], axis=2).reshape(-1, 3)
