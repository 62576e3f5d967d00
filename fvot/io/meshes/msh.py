"""Gmsh's .msh files and their fields, through Gmsh."""

from __future__ import annotations

import json
import re
import shutil
import struct
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fvot.errors import MeshError
from fvot.io.meshes import gmsh_session
from fvot.io.meshes.record import Cells, Field, MeshRecord, Snapshot, check_cells, damaged, mapped
from fvot.runtime.arrays import Array


def read(path: Path) -> MeshRecord:
    """Any version, text or binary. Values find their nodes and elements by tag."""
    version, node_count = _check_header(path)
    with tempfile.TemporaryDirectory() as folder:
        # Under its own name, Gmsh would also run a script NAME.opt that lay beside it.
        link = Path(folder) / "mesh.msh"
        try:
            link.symlink_to(path.resolve())
        except OSError:
            shutil.copyfile(path, link)
        try:
            arrays = gmsh_session.run({"read": str(link)})
        except gmsh_session.GmshMissing as error:
            raise MeshError(f"{path} is read through Gmsh. {error}.") from None
        except gmsh_session.GmshError as error:
            raise damaged(path, str(error).replace(str(link), path.name)) from None
    contents = json.loads(str(arrays["contents"]))
    if contents["periodic"]:
        warnings.warn(gmsh_session.PERIODIC.format(path), stacklevel=2)
    node_tags, points = arrays["node_tags"], arrays["points"]
    cell_tags = np.concatenate([[], *(arrays[f"tags{k}"] for k in range(len(contents["blocks"])))])
    if version < 4:  # These files are in order of their tags; later ones in Gmsh's own order.
        gapless = node_tags.max(initial=0) <= node_count  # Gmsh has dropped any unused nodes.
        listed = np.arange(1, node_count + 1) if gapless else np.sort(node_tags)
        points, node_tags = _by_tag(listed, node_tags, points), listed
        cell_tags = np.sort(cell_tags)
    nodes, numbers = _Places(node_tags), _Places(cell_tags)
    cells = [
        Cells(dimension, nodes.of(arrays[f"nodes{k}"]), corners, numbers.of(arrays[f"tags{k}"]))
        for k, (dimension, corners) in enumerate(contents["blocks"])
    ]
    record = MeshRecord(points, cells)
    for k, (name, kind, time, components) in enumerate(contents["views"]):
        tags, values, label = arrays[f"view_tags{k}"], arrays[f"view{k}"], f"{time:.12g}"
        values = values.reshape(len(tags), -1)
        if kind == "ElementNodeData":
            values = _by_tag(cell_tags, tags, values).reshape(len(cell_tags), -1, components)
            load = partial(_discontinuous, MeshRecord(points, cells), values)
        else:
            values = _by_tag(node_tags if kind == "NodeData" else cell_tags, tags, values)
            load = partial(Field, MeshRecord(points, cells), values, kind == "NodeData")
        record.fields.setdefault(name, []).append(Snapshot(label, load))
    return record


class _Places:
    """Finds tags in a list of them."""

    def __init__(self, tags: Array) -> None:
        self._order = np.argsort(tags, kind="stable")
        self._sorted = tags[self._order]

    def of(self, tags: Array) -> Array:
        """The place of each tag, or −1."""
        found = np.searchsorted(self._sorted, tags).clip(max=len(self._sorted) - 1)
        return np.where(self._sorted[found] == tags, self._order[found], -1)


def _by_tag(wanted: Array, tags: Array, rows: Array) -> Array:
    """The row of each wanted tag, or NaN."""
    places = _Places(tags).of(wanted)
    return np.where(places[:, None] >= 0, rows[places], np.nan)


def _discontinuous(mesh: MeshRecord, values: Array) -> Field:
    """From (cells, nodes of a cell, components) to a field on points that no two cells share."""
    cells, points, rows, first = [], [], [], 0
    for block in mesh.top_cells():
        nodes = (
            block.nodes
            if block.nodes.shape[1] <= values.shape[1]
            else block.nodes[:, : block.corners]
        )
        cells.append(block._replace(nodes=first + np.arange(nodes.size).reshape(nodes.shape)))
        points.append(mesh.points[nodes.ravel()])
        rows.append(values[block.numbers, : nodes.shape[1]].reshape(nodes.size, -1))
        first += nodes.size
    return Field(MeshRecord(np.vstack(points), cells), np.vstack(rows), True)


def _check_header(path: Path) -> tuple[float, int]:
    """The version and the number of nodes. Gmsh would run any other file as a script."""
    with mapped(path) as content:
        if not re.match(rb"\$(MeshFormat|Comments|NOD)", content[:11]):
            raise MeshError(
                f"{path} is not a mesh of Gmsh, which starts with $MeshFormat. If another program "
                "wrote it, export it as .vtu."
            )
        if not content[-256:].strip().split(b"\n")[-1].lower().startswith(b"$end"):
            raise damaged(path, "its last section does not end")
        header = re.search(rb"\$MeshFormat\s+(\d+\.?\d*) +(\d)", content[:100_000])
        version, binary = (float(header[1]), header[2] == b"1") if header else (1.0, False)
        check_cells(_count(content, b"Elements", version, binary), path)
        return version, _count(content, b"Nodes", version, binary)


def _count(content: Any, section: bytes, version: float, binary: bool) -> int:
    """The number of entries that a section announces, or 0 if that cannot be told."""
    if (start := content.find(b"\n$" + section + b"\n")) < 0:
        if (start := content.find(b"\n$" + section + b"\r")) < 0:
            return 0
    head = content[start + len(section) + 3 : start + 120]
    if version >= 4 and binary:  # The number of blocks comes first.
        return struct.unpack_from("=2Q", head.ljust(16, b"\0"))[1]
    numbers = re.match(rb"\s*(?:\d+ +)?(\d+)" if version >= 4 else rb"\s*(\d+)", head)
    return int(numbers[1]) if numbers else 0
