"""XDMF as DOLFINx, FEniCS and meshio write it, through lxml and h5py.

No library reads all of these: meshio takes one grid or its own series, and VTK's reader is not in
every build. The format is a tree of grids, each with a topology, a geometry and attributes, whose
arrays stand in the text or in an HDF5 file.
"""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import MeshError
from fvot.io import hdf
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
    unsupported,
)
from fvot.runtime.arrays import Array, in_space

# The dimension and the corners of each shape, by the start of its name. 0 corners stands for all.
_SHAPES = {
    "polyvertex": (0, 1),
    "polyline": (1, 2),
    "edge": (1, 2),
    "polygon": (2, 0),
    "tri": (2, 3),
    "quad": (2, 4),
    "tet": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hex": (3, 8),
}
# The shape and the nodes of each code in a mixed topology. With 0 nodes, their number follows.
_CODES = {
    **{1: ("polyvertex", 0), 2: ("polyline", 0), 3: ("polygon", 0), 4: ("tri", 3), 5: ("quad", 4)},
    **{6: ("tet", 4), 7: ("pyramid", 5), 8: ("wedge", 6), 9: ("hex", 8), 34: ("edge", 3)},
    **{35: ("quad", 9), 36: ("tri", 6), 37: ("quad", 8), 38: ("tet", 10), 48: ("hex", 20)},
}
_MOST_REFERENCES = 10  # In a chain. More can only be a circle.


def read(path: Path) -> MeshRecord:
    """The file's first mesh, and the fields of all its grids. Each array is read when needed."""
    from lxml import etree

    with _faults(path):
        parser = etree.XMLParser(resolve_entities=False, huge_tree=True, remove_comments=True)
        document = _Document(path, etree.parse(path, parser))
        snapshots = [item for domain in document.tree.iter("Domain") for item in _walk(domain, "")]
        if not snapshots:
            raise MeshError(f"{path} has no grid. Write the mesh to it before any function.")
        first = document.mesh(snapshots[0][1])
        record = MeshRecord(first.points, first.cells)
        for time, grids in snapshots:
            names = dict.fromkeys(a.get("Name", "") for g in grids for a in g.findall("Attribute"))
            for name in names:
                load = partial(document.field, grids, name)
                record.fields.setdefault(name, []).append(Snapshot(time, load))
        geometries = {document.part(g[0], "Geometry") for time, g in snapshots if time == ""}
    if len(geometries) > 1:
        warnings.warn(
            f"{path} holds {len(geometries)} meshes. The first is its mesh.", stacklevel=2
        )
    return record


def _walk(parent: Any, time: str) -> Iterator[tuple[str, list[Any]]]:
    """Each time, with the uniform grids that are the pieces of one mesh at it."""
    listed = parent.find("Time/DataItem")  # One list of times for all the children.
    times = [] if listed is None else (listed.text or "").split()
    for k, grid in enumerate(parent.findall("Grid")):
        own = grid.find("Time[@Value]")
        value = own.get("Value") if own is not None else times[k] if k < len(times) else time
        temporal = parent.get("CollectionType", "").lower() == "temporal"
        label = f"{float(value):.12g}" if value else str(k) if temporal else ""
        if grid.find("Grid") is None:
            if grid.get("GridType", "Uniform").lower() == "uniform":
                yield label, [grid]
        elif grid.get("CollectionType", "").lower() == "temporal":
            yield from _walk(grid, label)
        else:
            pieces: dict[str, list[Any]] = {}
            for moment, grids in _walk(grid, label):
                pieces.setdefault(moment, []).extend(grids)
            yield from pieces.items()


class _Document:
    def __init__(self, path: Path, tree: Any) -> None:
        self._path, self.tree = path, tree
        self._piece, self._find = cache(self._read_piece), cache(tree.xpath)

    def mesh(self, grids: list[Any]) -> MeshRecord:
        """The points and cells of some pieces."""
        pieces = [self._piece(self.part(g, "Geometry"), self.part(g, "Topology")) for g in grids]
        counts = [sum(len(block.nodes) for block in piece.cells) for piece in pieces]
        return checked(joined(pieces, counts), self._path)

    def field(self, grids: list[Any], name: str) -> Field:
        """An attribute, on those of the pieces that have it."""
        found = [(g, a) for g in grids for a in g.findall("Attribute") if a.get("Name", "") == name]
        grids, attributes = map(list, zip(*found, strict=True))
        centre = attributes[0].get("Center", "Node").lower()
        if centre not in ("node", "cell") or attributes[0].get("ItemType"):
            raise unsupported(self._path, f"{name!r} neither by node nor by cell")
        with _faults(self._path):
            mesh = self.mesh(grids)
            values = np.concatenate([self._array(a.find("DataItem")) for a in attributes])
        count = len(mesh.points) if centre == "node" else sum(len(b.nodes) for b in mesh.cells)
        if values.size % max(count, 1) or not values.size:
            raise damaged(self._path, f"{name!r} has {values.size} values for {count} {centre}s")
        return Field(mesh, values.reshape(count, -1), centre == "node")

    def part(self, grid: Any, tag: str) -> Any:
        """A grid's topology or geometry: its own, or one that it includes from this file."""
        candidates = list(grid)
        for include in grid.findall("{*}include"):
            if include.get("href"):
                raise unsupported(self._path, "grids that are included from other files")
            candidates += self._find(re.sub(r"^xpointer\((.*)\)$", r"\1", include.get("xpointer")))
        if (found := next((item for item in candidates if item.tag == tag), None)) is None:
            raise ValueError(f"a grid has no {tag}")
        return self._resolved(found)

    def _resolved(self, element: Any) -> Any:
        for _ in range(_MOST_REFERENCES):
            if not (target := element.get("Reference")):
                return element
            element = self._find(element.text.strip() if target == "XML" else target)[0]
        raise ValueError("its references run in a circle")

    def _read_piece(self, geometry: Any, topology: Any) -> MeshRecord:
        kind = (topology.get("TopologyType") or topology.get("Type", "")).lower()
        layout = (geometry.get("GeometryType") or geometry.get("Type", "XYZ")).upper()
        shape = next((shape for name, shape in _SHAPES.items() if kind.startswith(name)), None)
        if (shape is None and kind != "mixed") or layout.replace("_", "") not in ("X", "XY", "XYZ"):
            raise unsupported(self._path, f"a mesh of the kind {kind} with {layout} coordinates")
        item = self._resolved(topology.find("DataItem"))
        sizes = item.get("Dimensions", "").split()
        count = topology.get("NumberOfElements") or topology.get("Dimensions")
        count = int(count or (sizes[0] if len(sizes) == 2 else 0))
        check_cells(count, self._path)

        columns = [self._array(part) for part in geometry.findall("DataItem")]
        points = np.column_stack(columns) if "_" in layout else columns[0].reshape(-1, len(layout))
        nodes = self._array(item).astype(np.int64) - int(topology.get("BaseOffset", 0))
        if shape is None:
            return MeshRecord(in_space(points.astype(float)), self._mixed(nodes.ravel()))
        width = int(topology.get("NodesPerElement") or kind.partition("_")[2] or shape[1])
        nodes = nodes.reshape(count, -1) if count else nodes.reshape(-1, width)
        cells = Cells(shape[0], nodes, shape[1] or nodes.shape[1], np.arange(len(nodes)))
        return MeshRecord(in_space(points.astype(float)), [cells])

    def _mixed(self, stream: Array) -> list[Cells]:
        """Each cell's code says how far on the next one starts, so they are found one by one."""
        found: dict[tuple[str, int], list[tuple[int, int]]] = {}
        words, place, number = stream.tolist(), 0, 0
        while place < len(words):
            if words[place] not in _CODES:
                raise unsupported(self._path, f"cells of XDMF's type {words[place]}")
            name, size = _CODES[words[place]]
            place, size = (place + 1, size) if size else (place + 2, max(words[place + 1], 1))
            found.setdefault((name, size), []).append((place, number))
            place, number = place + size, number + 1
        blocks = []
        for (name, size), entries in found.items():
            (dimension, corners), (starts, numbers) = _SHAPES[name], np.transpose(entries)
            nodes = stream[starts[:, None] + np.arange(size)]
            blocks.append(Cells(dimension, nodes, corners or size, numbers))
        return blocks

    def _array(self, item: Any) -> Array:
        item = self._resolved(item)
        storage, text = item.get("Format", "XML").upper(), (item.text or "").strip()
        if item.get("ItemType", "Uniform").lower() != "uniform":
            raise unsupported(self._path, f"arrays of the kind {item.get('ItemType')}")
        shape = [int(size) for size in item.get("Dimensions", "-1").split()]
        if storage == "XML":
            return np.array(text.split(), float).reshape(shape)
        if storage == "HDF":
            name, _, dataset = text.rpartition(":")
            with hdf.opened(self._beside(name)) as file:
                limits.check_count(file[dataset].nbytes, limits.MAX_FILE_BYTES, f"Bytes of {text}")
                return file[dataset][()]
        kind = (item.get("NumberType") or item.get("DataType", "Float")).lower()
        letter = {"int": "i", "uint": "u", "char": "i", "uchar": "u"}.get(kind, "f")
        order = {"big": ">", "little": "<"}.get(item.get("Endian", "").lower(), "=")
        dtype = order + letter + ("1" if "char" in kind else item.get("Precision", "4"))
        seek = int(item.get("Seek", 0))
        return np.fromfile(self._beside(text), dtype, math.prod(shape), offset=seek).reshape(shape)

    def _beside(self, name: str) -> Path:
        """A file of heavy data. meshio names it from the working folder, not from the XDMF file."""
        places = self._path.parent / name, self._path.parent / Path(name).name, Path(name)
        if (found := next(filter(Path.is_file, places), None)) is None:
            raise MeshError(f"{self._path} keeps its data in {name}, which is missing. Copy both.")
        return found


def _faults(path: Path) -> AbstractContextManager[None]:
    from lxml import etree

    return as_damage(path, etree.Error, OSError, LookupError, ValueError, TypeError, AttributeError)
