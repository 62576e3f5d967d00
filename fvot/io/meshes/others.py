"""Mesh files that have no better library than meshio, such as MED and Abaqus's; and writing."""

from __future__ import annotations

import contextlib
import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from fvot.errors import InputError, MeshError
from fvot.io.atomic import replacing
from fvot.io.meshes.record import Cells, MeshRecord
from fvot.runtime.arrays import Array, in_space

_CORNERS = {"line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexa": 8}
# Each keeps the whole mesh in one file, in double precision.
_FORMATS: dict[str, dict[str, Any]] = {
    ".msh": {"file_format": "gmsh22", "binary": False},
    ".vtu": {},
    ".xdmf": {"data_format": "XML"},
    ".ply": {},
    ".obj": {},
    ".stl": {"binary": False},
}


def read(path: Path) -> MeshRecord:
    """Whatever meshio says of parts that it passes over becomes a warning."""
    import meshio

    if not (formats := meshio.extension_to_filetypes.get(path.suffix.lower())):
        raise MeshError(
            f"{path} is not of a known mesh format, such as .msh, .xdmf, .vtu, .stl or .geo."
        )
    said = io.StringIO()
    try:
        # meshio prints its complaints, and exits when it gives up.
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                source = meshio.read(path, formats[0])
    except (Exception, SystemExit) as error:
        cause = " ".join((said.getvalue() if isinstance(error, SystemExit) else str(error)).split())
        raise MeshError(
            f"meshio cannot read {path} ({cause[:160] or type(error).__name__}). It may be cut "
            "short, or use a part of its format that meshio lacks. Export it as .vtu."
        ) from None
    if complaint := " ".join(said.getvalue().split()):
        warnings.warn(f"Of {path}, meshio says: {complaint[:300]}", stacklevel=2)
    cells, first = [], 0
    for block in source.cells:
        shape = next((name for name in _CORNERS if name in block.type.lower()), "")
        if len(block):
            nodes = np.asarray(block.data, np.int64)
            corners = _CORNERS.get(shape, nodes.shape[1])
            cells.append(Cells(block.dim, nodes, corners, first + np.arange(len(block))))
        first += len(block)
    record = MeshRecord(in_space(np.asarray(source.points, float)), cells)
    for name, values in source.point_data.items():
        record.add(name, values, True)
    for name, parts in source.cell_data.items():
        if len(parts) == len(source.cells) and not any(part is None for part in parts):
            record.add(name, np.concatenate(parts), False)
    return record


def format_of(path: str) -> dict[str, Any]:
    """meshio's options for a file to be written."""
    if (suffix := Path(path).suffix.lower()) not in _FORMATS:
        raise InputError(
            f"Cannot write a mesh to {path}. Its name must end in {', '.join(_FORMATS)}."
        )
    return _FORMATS[suffix]


def write(points: Array, triangles: Array, path: str) -> None:
    """Write a mesh's triangles."""
    import meshio

    cells = [("triangle", triangles.astype(np.int32))]
    with replacing(path) as draft, contextlib.redirect_stderr(io.StringIO()):  # meshio's chatter
        meshio.write(draft, meshio.Mesh(in_space(points), cells), **format_of(path))
