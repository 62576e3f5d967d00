"""Meshes from Gmsh: of polygons, of geometry files, and of a user's own model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import MeshError
from fvot.io.meshes import gmsh_session
from fvot.mesh.core import Mesh
from fvot.mesh.makers.choice import choose
from fvot.mesh.makers.cleaning import TETRAHEDRA
from fvot.mesh.makers.loops import checked_loops, signed_area, with_gaps_resolved
from fvot.mesh.makers.polygons import triangulated
from fvot.runtime.arrays import Array, as_floats, format_point
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator

Size = float | Callable[[Array], Any]

_TRIANGLES_A_SQUARE = 2.3  # Equilateral ones, in a square of their side: 4/√3.
_DEFAULT_EDGES = 20  # Across a square of the same area, which gives about a thousand triangles.


def polygon(
    outline: Any,
    holes: Iterable[Any] = (),
    size: Size | None = None,
    *,
    cells: str = "repaired",
    comm: MPI.Comm | None = None,
) -> Mesh:
    """Acute triangles in a polygon, from Gmsh and the acute repair.

    Args:
        outline: (n, 2) corners, in either direction. The first may be repeated at the end.
        holes: More such loops, inside the outline and apart from each other.
        size: The length of an edge: a number, or a function of x with shape (2, n). By default
            it gives about a thousand triangles. Narrow gaps get smaller ones.
        cells: As in `read`.
        comm: The ranks that make this call together, `COMM_WORLD` by default.
    """
    with collective(communicator(comm)):
        loops = checked_loops(outline, holes)
        # Gmsh's tolerances suit a domain of size 1 near the origin.
        origin, unit = loops[0].min(axis=0), float(np.ptp(loops[0], axis=0).max())
        loops = [(loop - origin) / unit for loop in loops]
        area = signed_area(loops[0]) - sum(map(signed_area, loops[1:]))
        job: dict[str, Any] = {}
        if not callable(size):
            job["size"] = (
                np.sqrt(area) / _DEFAULT_EDGES if size is None else _checked_size(size) / unit
            )
            count = _TRIANGLES_A_SQUARE * area / job["size"] / job["size"]
            limits.check_count(count, limits.MAX_CELLS, "Triangles of this size", MeshError)

        def size_at(point: Array) -> float:
            return (
                _sampled(size, origin + unit * point[:2]) / unit if callable(size) else job["size"]
            )

        job["loops"] = [loop.tolist() for loop in with_gaps_resolved(loops, size_at)]
        arrays = _run(job, "the polygon", size_at if callable(size) else None)
        arrays["points"] = origin + unit * arrays["points"][:, :2]
        return choose(*_triangles(arrays, "The polygon"), cells)


def from_gmsh(model: Any, *, cells: str | None = None, comm: MPI.Comm | None = None) -> Mesh:
    """The surface mesh of a Gmsh model, which is left as it is.

    Args:
        model: `gmsh.model`, meshed in two dimensions. It is read on rank 0 alone.
        cells: As in `read`.
        comm: The ranks that make this call together, `COMM_WORLD` by default.
    """
    comm, arrays = communicator(comm), None
    with collective(comm):
        if comm.rank == 0:
            import gmsh

            if not (hasattr(model, "mesh") and gmsh.isInitialized()):
                raise MeshError("from_gmsh takes gmsh.model, between initialize() and finalize().")
            arrays = gmsh_session.extract(model)
    return choose(*_triangles(comm.bcast(arrays), "The Gmsh model"), cells)


def open_with_gmsh(path: Path, size: Size | None) -> tuple[Array, Array]:
    """The points and triangles of a mesh file, or of a geometry file once it is meshed."""
    job: dict[str, Any] = {"file": str(path.resolve())}
    if callable(size):
        arrays = _run(job, str(path), lambda point: _sampled(size, point))
    else:
        arrays = _run(job | {"size": None if size is None else _checked_size(size)}, str(path))
    return _triangles(arrays, str(path))


def _run(
    job: dict[str, Any], what: str, size: Callable[[Array], float] | None = None
) -> dict[str, Any]:
    try:
        return gmsh_session.run(job | {"limit": limits.MAX_CELLS}, size)
    except gmsh_session.GmshError as error:
        raise MeshError(f"Gmsh could not mesh {what}: {error}.") from None


def _triangles(arrays: dict[str, Any], what: str) -> tuple[Array, Array]:
    blocks = [block for name, block in arrays.items() if name.startswith("polygons")]
    if arrays["solid"]:
        raise MeshError(TETRAHEDRA)
    if not blocks:
        raise MeshError(f"{what} has no triangles. Define a surface, and mesh it in 2 dimensions.")
    return arrays["points"], triangulated(arrays["points"], blocks)


def _checked_size(size: Any, where: str = "") -> float:
    if not (isinstance(size, Real) and 0 < float(size) < np.inf):
        raise MeshError(f"size must be a positive number{where}, not {size!r}.")
    return float(size)


def _sampled(size: Callable[[Array], Any], point: Array) -> float:
    value = as_floats(size(point[:, None]), "size", MeshError)
    given = value.item() if value.size == 1 else value.tolist()
    return _checked_size(given, f" at {format_point(point)}")
