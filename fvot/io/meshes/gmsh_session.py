"""Gmsh in a process of its own, to read a mesh or to make one.

Gmsh has one global state. A separate process leaves a user's own models and options alone, works
from any thread, and turns a crash in the mesher into an error. This file is both ends of the
pipe; run as a script, it imports nothing of fvot, so the child starts without MPI.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

_FRONTAL_DELAUNAY = 6
_MISSING = "Gmsh cannot be loaded"


class GmshError(Exception):
    """What Gmsh, or its process, had to say."""


class GmshMissing(GmshError):
    """Gmsh is not installed, or lacks a library."""


def run(job: dict[str, Any], size: Callable[[np.ndarray], float] | None = None) -> dict[str, Any]:
    """Do a job, and return the arrays of `_contents` if it is to read, and else of `extract`.

    Args:
        job: A mesh file to "read". Or else, to mesh, a geometry "file" or "loops" of points, the
            outline first; a "limit" on the number of triangles; and perhaps a uniform "size".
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
    """A model's "points", its cells' corners as "polygons3" and so on, and if it is "solid"."""
    tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(tags)
    arrays = {
        "points": np.reshape(coordinates, (-1, 3))[order],
        "solid": len(model.mesh.getElementTypes(3)) > 0,
    }
    for kind, _, nodes in zip(*model.mesh.getElements(2), strict=True):
        _, _, _, count, _, corners = model.mesh.getElementProperties(kind)
        block = np.searchsorted(tags[order], np.reshape(nodes, (-1, count))[:, :corners])
        name = f"polygons{corners}"
        arrays[name] = np.vstack([arrays.get(name, block[:0]), block])
    return arrays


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
    return arrays | {"contents": json.dumps({"blocks": blocks, "views": views})}


def _serve() -> None:
    pipe = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Whatever Gmsh prints must not get into the pipe.
    job = json.loads(input())

    def ask(dim: int, tag: int, x: float, y: float, z: float, size: float) -> float:
        print(json.dumps([x, y, z]), file=pipe, flush=True)
        return float(json.loads(input()))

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
    model = gmsh.model
    if "file" in job:
        gmsh.open(job["file"])
        if len(model.mesh.getElementTypes(2)) and not (ask or job.get("size")):
            return
        model.mesh.clear()
    else:
        loops = []
        for loop in job["loops"]:
            points = [model.geo.addPoint(x, y, 0) for x, y in loop]
            ends = zip(points, points[1:] + points[:1], strict=True)
            loops.append(model.geo.addCurveLoop([model.geo.addLine(a, b) for a, b in ends]))
        model.geo.addPlaneSurface(loops)
        model.geo.synchronize()
    if job.get("size") or ask:  # The caller's size replaces those of the file's points.
        gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 1)
        gmsh.option.setNumber("Mesh.MeshSizeMin", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMax", job.get("size") or 1e22)
    if ask:
        model.mesh.setSizeCallback(ask)
    if job.get("size"):
        box = np.reshape(model.getBoundingBox(-1, -1), (2, 3))
        count = 2.3 * np.sort(box[1] - box[0])[1:].prod() / job["size"] ** 2
        if "file" in job and count > 10 * job["limit"]:
            raise ValueError(f"this size would give some {count:.2g} triangles; use a larger one")
    model.mesh.generate(2)


if __name__ == "__main__":
    _serve()
