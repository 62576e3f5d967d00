"""The formats of scans and of computer graphics: STL and PLY through trimesh, and OFF and OBJ.

trimesh cuts each polygon into a fan from its first corner, which is wrong unless it is convex, and
renumbers an OBJ file's vertices by their materials. So the last two formats, which are plain lists
of vertices and faces, are read here.
"""

from __future__ import annotations

import io
import re
import struct
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from fvot.io.meshes.record import MeshRecord, as_damage, check_cells, damaged, polygons, unsupported
from fvot.io.tables.delimited import decode
from fvot.runtime.arrays import in_space

_FAULTS = ValueError, LookupError, TypeError, OverflowError, struct.error
_STL_HEAD, _STL_TRIANGLE = 84, 50  # Bytes, in a binary file.
_PLY_TYPES = {  # The codes of `struct`, by both names of each type.
    **dict(zip("char uchar short ushort int uint float double".split(), "bBhHiIfd", strict=True)),
    **dict(zip("int8 uint8 int16 uint16 int32 uint32".split(), "bBhHiI", strict=True)),
    **{"int64": "q", "uint64": "Q", "float32": "f", "float64": "d"},
}


def read_stl(path: Path) -> MeshRecord:
    """All its solids. Corners with the same coordinates are one point, numbered as first met."""
    from trimesh.exchange import stl

    with open(path, "rb") as file:
        head = file.read(_STL_HEAD + 200)
    count = int.from_bytes(head[_STL_HEAD - 4 : _STL_HEAD], "little")
    size = _STL_HEAD + _STL_TRIANGLE * count
    # A binary file may start with "solid" too, and some have a few bytes after their end.
    binary = count > 0 and 0 <= path.stat().st_size - size < _STL_TRIANGLE
    if binary:
        check_cells(count, path)
    content = path.read_bytes()
    with as_damage(path, *_FAULTS):
        if binary:
            found = stl.load_stl_binary(io.BytesIO(content[:size]))
        elif re.search(rb"endsolid[^\n]*\W*$", content[-1000:], re.I):
            found = stl.load_stl_ascii(io.BytesIO(decode(content).encode()))
        else:
            raise ValueError("it ends before its last triangle")
        solids = found["geometry"].values() if "geometry" in found else [found]
        corners = np.vstack([np.zeros((0, 3)), *(solid["vertices"] for solid in solids)])
    _, first, same = np.unique(corners + 0.0, axis=0, return_index=True, return_inverse=True)
    nodes = np.argsort(np.argsort(first))[same.ravel()]
    return MeshRecord(corners[np.sort(first)], polygons(np.full(len(nodes) // 3, 3), nodes))


def read_ply(path: Path) -> MeshRecord:
    """The properties of its vertices and faces are its fields."""
    with open(path, "rb") as file:
        header = re.match(rb"(?s)ply.*?end_header *\r?\n", file.read(2**16))
    if header is None:
        raise damaged(path, "it has no whole header")
    counts = {m[1]: int(m[2]) for m in re.finditer(r"\nelement (\w+) +(\d+)", decode(header[0]))}
    check_cells(counts.get("face", 0), path)
    if counts.get("tristrips"):
        raise unsupported(path, "strips of triangles")
    # Comments may be in any code page, and blank lines stop trimesh.
    lines = [line.strip() for line in decode(header[0]).splitlines()]
    lines = [line for line in lines if re.match("ply|format|element|property|end_header", line)]
    body = path.read_bytes()[header.end() :]
    with as_damage(path, *_FAULTS):
        try:
            elements = _ply_elements(lines, body)
        except ValueError:
            if "ascii" in lines[1]:
                raise
            elements = _ragged_ply(lines, body)
        vertex, face = elements["vertex"], elements.get("face", {})
        points = np.column_stack([vertex.pop(axis) for axis in "xyz" if axis in vertex])
        faces: Any = next((face.pop(key) for key in list(face) if key.startswith("vertex_ind")), [])
        if (len(points), len(faces)) != (counts["vertex"], counts.get("face", 0)):
            raise ValueError("it has fewer vertices or faces than its header says")
        sizes = np.fromiter(map(len, faces), int)
        regular = getattr(faces, "ndim", 0) == 2
        nodes = np.ravel(faces) if regular else np.concatenate([[], *faces])
    record = MeshRecord(in_space(points.astype(float)), polygons(sizes, nodes))
    for properties, at_points in ((vertex, True), (face, False)):
        for name, values in properties.items():
            if values.dtype != object and values.size == len(points if at_points else faces):
                record.add(name, values.ravel(), at_points)
    return record


def _ply_elements(header: list[str], body: bytes) -> dict[str, dict[str, Any]]:
    """The arrays of each element by property, as trimesh found them before it made triangles."""
    from trimesh.exchange import ply

    if "ascii" in header[1]:
        body = re.sub(rb"\n\s*\n", b"\n", body.lstrip())
    # Under another name, trimesh leaves the faces as they are.
    text = "\n".join(header).replace("element face", "element polygon") + "\n"
    found = ply.load_ply(io.BytesIO(text.encode() + body), skip_materials=True, fix_texture=False)
    elements: dict[str, dict[str, Any]] = {}
    for name, element in found["metadata"]["_ply_raw"].items():
        columns = elements.setdefault(name.replace("polygon", "face"), {})
        for key, kind in element["properties"].items() if element["length"] else ():
            values = element["data"][key]
            values = values["f1"] if values.dtype.names else values  # A list follows its length.
            if "," not in kind:
                values = values.ravel()
            elif values.dtype != object:
                values = values.reshape(-1, values.shape[-1])
            columns[key] = values
    return elements


def _ragged_ply(header: list[str], body: bytes) -> dict[str, dict[str, Any]]:
    """A binary file whose lists differ in length, as Blender's faces do. trimesh stops at those."""
    order, place = ">" if "big" in header[1] else "<", 0
    elements: dict[str, dict[str, Any]] = {}
    for element in "\n".join(header[:-1]).split("\nelement ")[1:]:
        (name, count), *properties = (line.split() for line in element.splitlines())
        columns = elements[name] = {words[-1]: [] for words in properties}
        codes = [
            [_PLY_TYPES[word] for word in words[1:-1] if word != "list"] for words in properties
        ]
        for _ in range(int(count)):
            for column, (*length, code) in zip(columns.values(), codes, strict=True):
                size = 1
                if length:
                    (size,) = struct.unpack_from(order + length[0], body, place)
                    place += struct.calcsize(order + length[0])
                values = struct.unpack_from(layout := f"{order}{size}{code}", body, place)
                column.append(values if length else values[0])
                place += struct.calcsize(layout)
        for key, kinds in zip(list(columns), codes, strict=True):
            columns[key] = np.fromiter(columns[key], object if len(kinds) > 1 else float)
    return elements


def read_off(path: Path) -> MeshRecord:
    """Colours and normals after a vertex or a face are passed over."""
    text = re.sub(r"#.*", "", decode(path.read_bytes())).strip()
    if variant := re.match(r"\w*?(4n?|n)OFF|\w*OFF\s+BINARY", text):
        raise unsupported(path, f"the variant {variant[0]!r} of OFF")
    with as_damage(path, *_FAULTS):
        lines = re.sub(r"^[A-Z]*OFF", "", text).splitlines()
        sizes, *rows = (line.split() for line in lines if line.strip())
        vertex_count, face_count = map(int, sizes[:2])
        check_cells(face_count, path)
        faces = [row[1 : int(row[0]) + 1] for row in rows[vertex_count:][:face_count]]
        lengths = [int(row[0]) for row in rows[vertex_count:][:face_count]]
        if len(rows) != vertex_count + face_count and len(rows) != sum(map(int, sizes[:3])):
            raise ValueError(f"it has {len(rows)} lines of vertices and faces, not as it says")
        if lengths != [*map(len, faces)]:
            raise ValueError("a face lacks some of its vertices")
        points = np.array([row[:3] for row in rows[:vertex_count]], float).reshape(vertex_count, -1)
        return MeshRecord(in_space(points), polygons(lengths, [*map(int, chain(*faces))]))


def read_obj(path: Path) -> MeshRecord:
    """All its objects and groups. Textures, normals and colours are passed over."""
    text = re.sub(r"\\[ \t]*\r?\n", " ", re.sub(r"#.*", "", decode(path.read_bytes())))
    vertices, sizes, nodes = [], [], []
    with as_damage(path, *_FAULTS):
        for key, *words in (line.split() for line in text.splitlines() if line.strip()):
            if key == "v":
                vertices.append((words[0], words[1], words[2]))
            elif key == "f":
                numbers = [int(word.partition("/")[0]) for word in words]
                if len(numbers) < 3:
                    raise ValueError("a face has fewer than three vertices")
                nodes += [n + len(vertices) if n < 0 else n - 1 for n in numbers]
                sizes.append(len(numbers))
            elif key == "surf":
                raise unsupported(path, "free-form surfaces")
        return MeshRecord(np.array(vertices, float).reshape(-1, 3), polygons(sizes, nodes))
