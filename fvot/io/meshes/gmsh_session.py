"""Gmsh in a process of its own, to read a mesh or to make one.

Gmsh has one global state. A separate process leaves a user's own models and options alone, works
from any thread, and turns a crash in the mesher into an error. This file is both ends of the
pipe; run as a script, it imports nothing of fvot, so the child starts without MPI.
"""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

_SAME_SIZE = 0.05  # Within this share of a size from where it was asked for, it is not asked again.
_SLIVER, _FEW_SLIVERS = 0.05, 50  # Gmsh's quality is 1 for an equilateral triangle.
_DELAUNAY = 5
_FRONTAL_DELAUNAY = 6
_CELLS_A_CUBE = {2: 2.3, 3: 5}  # Gmsh's triangles or tetrahedra, in a square or cube of their side.
_EDGES_A_CIRCLE = 12  # These keep a hole open, with 95% of its area.
_SHARP = np.radians(40)  # Gmsh's own usual angle for the edges of a surface from CAD.
PERIODIC = "{} is periodic, but its matching sides are not joined. They are walls."
_MISSING = "Gmsh cannot be loaded"


class GmshError(Exception):
    """What Gmsh, or its process, had to say."""


class GmshMissing(GmshError):
    """Gmsh is not installed, or lacks a library."""


def run(job: dict[str, Any], size: Callable[[np.ndarray], float] | None = None) -> dict[str, Any]:
    """Do a job, and return the arrays of `_contents` if it is to read, and else of `extract`.

    Args:
        job: A mesh file to "read". Or else, to mesh, the "parts" of a flat region, or
            "points" and "triangles", or a geometry "file"; and perhaps a uniform "size", and its
            "growth" from short sides. A file
            also needs a "limit" on its cells, and whether it is "solid" and is to follow what is
            "curved".
        size: The size at a point, asked for over the pipe.
    """
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "mesh.npz"
        job = job | {"output": str(output), "ask": size is not None}
        # Not by file name: that would put this folder, with its module names, on the path.
        command = [
            sys.executable,
            "-c",
            "import runpy, sys; runpy.run_path(sys.argv[1], run_name='__main__')",
            __file__,
        ]
        with subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            cwd=folder,
        ) as child:
            assert child.stdin is not None and child.stdout is not None
            try:
                print(json.dumps(job), file=child.stdin, flush=True)
                for line in child.stdout:
                    message = json.loads(line)
                    if isinstance(message, str):
                        raise (GmshMissing if _MISSING in message else GmshError)(message)
                    assert size is not None
                    print(json.dumps(size(np.array(message))), file=child.stdin, flush=True)
            except BrokenPipeError:
                pass  # The child has died, and its status is reported below.
            except BaseException:
                child.kill()
                raise
        if child.returncode != 0 or not output.exists():
            raise GmshError(f"Gmsh stopped with status {child.returncode}")
        with np.load(output) as arrays:
            return dict(arrays)


def extract(model: Any) -> dict[str, Any]:
    """A model's "points", and its cells' corners by dimension and count, as "nodes2_3" and so on.

    "volumes" and "periodic" say whether its geometry has any.
    """
    tags, coordinates, _ = model.mesh.getNodes()
    tags, first = np.unique(tags, return_index=True)
    arrays: dict[str, Any] = {
        "points": np.reshape(coordinates, (-1, 3))[first],
        "volumes": len(model.getEntities(3)) > 0,
        "periodic": _is_periodic(model),
    }
    for dimension in (2, 3):
        for kind, _, nodes in zip(*model.mesh.getElements(dimension), strict=True):
            _, _, _, count, _, corners = model.mesh.getElementProperties(kind)
            block = np.searchsorted(tags, np.reshape(nodes, (-1, count))[:, :corners])
            name = f"nodes{dimension}_{corners}"
            arrays[name] = np.vstack([arrays.get(name, block[:0]), block])
    return arrays


def _is_periodic(model: Any) -> bool:
    entities = ([tag for _, tag in model.getEntities(dimension)] for dimension in (1, 2))
    masters = (
        (tags, model.mesh.getPeriodic(d, tags)) for d, tags in enumerate(entities, 1) if tags
    )
    return any(tags != list(found) for tags, found in masters)


def _contents(gmsh: Any) -> dict[str, Any]:
    """All nodes, blocks of elements and steps of views, by their tags. "contents" lists them."""
    mesh = gmsh.model.mesh
    tags, coordinates, _ = mesh.getNodes()
    arrays = {"node_tags": np.asarray(tags, np.int64), "points": np.reshape(coordinates, (-1, 3))}
    blocks: list[Any] = []
    for entity in gmsh.model.getEntities():
        for kind, tags, nodes in zip(*mesh.getElements(*entity), strict=True):
            _, dimension, _, count, _, corners = mesh.getElementProperties(kind)
            arrays[f"tags{len(blocks)}"] = np.asarray(tags, np.int64)
            arrays[f"nodes{len(blocks)}"] = np.asarray(nodes, np.int64).reshape(-1, count)
            blocks.append((dimension, corners))
    views: list[Any] = []
    for view in gmsh.view.getTags():
        name = gmsh.view.option.getString(view, "Name")
        for step in range(int(gmsh.view.option.getNumber(view, "NbTimeStep"))):
            kind, tags, values, time, components = gmsh.view.getHomogeneousModelData(view, step)
            if len(tags):
                arrays[f"view_tags{len(views)}"] = np.asarray(tags, np.int64)
                arrays[f"view{len(views)}"] = np.asarray(values)
                views.append((name, kind, time, components))
    return arrays | {
        "contents": json.dumps(
            {"blocks": blocks, "views": views, "periodic": _is_periodic(gmsh.model)}
        )
    }


def _serve() -> None:
    pipe = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever Gmsh prints must not get into the pipe.
    job, asked, wanted = json.loads(input()), (0.0, 0.0, 0.0), 0.0

    def ask(dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
        nonlocal asked, wanted
        if not math.dist(asked, (x, y, z)) < _SAME_SIZE * wanted:
            print(json.dumps(asked := (x, y, z)), file=pipe, flush=True)
            wanted = float(json.loads(input()))
        return min(wanted, size) if job.get("growth") else wanted

    try:
        import gmsh
    except (ImportError, OSError) as error:
        advice = "Install it with `pip install gmsh`; docs/install.md lists the libraries it needs"
        print(json.dumps(f"{_MISSING} ({error}). {advice}"), file=pipe, flush=True)
        return
    try:
        gmsh.initialize([], readConfigFiles=False)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.Algorithm", _FRONTAL_DELAUNAY)
        if "read" in job:
            gmsh.open(job["read"])
            np.savez(job["output"], **_contents(gmsh))
        else:
            _mesh(gmsh, job, ask if job["ask"] else None)
            np.savez(job["output"], **extract(gmsh.model))
    except Exception as error:
        print(json.dumps(str(error)), file=pipe, flush=True)


def _mesh(gmsh: Any, job: dict[str, Any], ask: Callable[..., float] | None) -> None:
    model, option, size = gmsh.model, gmsh.option.setNumber, job.get("size")
    dimension = 3 if job.get("solid") else 2
    if "file" in job:
        gmsh.open(_whole(job["file"]))
        dimension = 3 if len(model.mesh.getElementTypes(3)) else dimension  # The script's own wish.
        if len(model.mesh.getElementTypes(dimension)) and not (ask or size or job["curved"]):
            return
        model.mesh.clear()
        _prepare_geometry(gmsh, job, dimension)
    elif "parts" in job:
        _add_parts(model, job["parts"])
    else:
        _add_surface(model, np.array(job["points"]), np.array(job["triangles"]))
    if size or ask:  # The caller's size replaces all of the file's.
        for field in model.mesh.field.list():
            model.mesh.field.remove(field)
        model.mesh.removeConstraints()
        option("Mesh.MeshSizeFromPoints", 0)
        option("Mesh.MeshSizeFactor", 1)
        option("Mesh.MeshSizeMin", 0)
        option("Mesh.MeshSizeMax", size or 1e22)
    if job.get("growth"):  # Gmsh's own way carries the size of a short side across a whole room.
        field = model.mesh.field.add("Extend")
        model.mesh.field.setNumbers(field, "CurvesList", [tag for _, tag in model.getEntities(1)])
        model.mesh.field.setNumber(field, "SizeMax", size or 1)  # The region's own extent.
        model.mesh.field.setNumber(field, "DistMax", (size or 1) / job["growth"])
        model.mesh.field.setAsBackgroundMesh(field)
        option("Mesh.MeshSizeExtendFromBoundary", 0)
    if ask:
        # By default Gmsh sums the sizes along a curve to nine digits, and asks for each term.
        option("Mesh.LcIntegrationPrecision", 1e-3)
        model.mesh.setSizeCallback(ask)
    model.mesh.generate(dimension)
    if job.get("growth"):
        # The frontal method gives up on sides that are hundreds of times shorter than the size.
        qualities = model.mesh.getElementQualities(model.mesh.getElementsByType(2)[0], "gamma")
        if np.sum(qualities < _SLIVER) > _FEW_SLIVERS:
            model.mesh.clear()
            option("Mesh.Algorithm", _DELAUNAY)
            model.mesh.generate(dimension)


def _whole(name: str) -> str:
    """With no newline at a script's end, Gmsh runs only the first statement of its last line.

    It runs them all in a script that another includes.
    """
    if not name.lower().endswith(".geo") or Path(name).read_bytes().endswith(b"\n"):
        return name
    if any(mark in name for mark in '"\\\n'):
        raise ValueError("end the file with a newline")
    Path("whole.geo").write_bytes(os.fsencode(f'Include "{name}";\n'))
    return "whole.geo"


def _prepare_geometry(gmsh: Any, job: dict[str, Any], dimension: int) -> None:
    model = gmsh.model
    box = (
        np.reshape(model.getBoundingBox(-1, -1), (2, 3))
        if model.getEntities()
        else np.zeros((2, 3))
    )
    sides = box[1] - box[0]
    if size := job.get("size"):
        count = _CELLS_A_CUBE[dimension] * (np.sort(sides)[-dimension:] / size).prod()
        if count > (job["limit"] if dimension == 3 else 10 * job["limit"]):  # A shape may be thin.
            raise ValueError(f"this size would give some {count:.2g} cells; use a larger one")
    if dimension == 3 and len(volumes := model.occ.getEntities(3)) > 1:
        model.occ.fragment(volumes, [])  # Parts that touch get their common faces.
        model.occ.synchronize()
    if job["curved"] or dimension == 3:
        own = gmsh.option.getNumber("Mesh.MeshSizeFromCurvature")
        gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", max(own, _EDGES_A_CIRCLE))


def _add_parts(model: Any, parts: list[Any]) -> None:
    for part in parts:
        tags: dict[tuple[float, float], int] = {}  # Loops that touch share that point.
        loops = []
        for loop in part:
            for x, y in loop:
                tags[x, y] = tags.get((x, y)) or model.geo.addPoint(x, y, 0)
            points = [tags[x, y] for x, y in loop]
            ends = zip(points, points[1:] + points[:1], strict=True)
            loops.append(model.geo.addCurveLoop([model.geo.addLine(a, b) for a, b in ends]))
        model.geo.addPlaneSurface(loops)
    model.geo.synchronize()


def _add_surface(model: Any, points: np.ndarray, triangles: np.ndarray) -> None:
    """Triangles as a geometry: patches between sharp edges, each with a map to the plane."""
    tag, points = model.addDiscreteEntity(2), np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    model.mesh.addNodes(2, tag, 1 + np.arange(len(points)), points.ravel())
    model.mesh.addElementsByType(tag, 2, [], 1 + triangles.ravel())
    model.mesh.classifySurfaces(_SHARP, True, True, _SHARP)
    model.mesh.createGeometry()


if __name__ == "__main__":
    _serve()
