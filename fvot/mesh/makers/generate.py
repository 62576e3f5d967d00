"""Meshes from Gmsh: of polygons, of geometry files, and of a user's own model."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvot import limits
from fvot.errors import MeshError
from fvot.io import systems
from fvot.io.meshes import gmsh_session
from fvot.io.meshes.record import Cells, MeshRecord, mapped
from fvot.io.systems import SystemLike
from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.makers import seams
from fvot.mesh.makers.choice import CellKind, check_kind, checked_size, choose, mesh_of, surface
from fvot.mesh.makers.cleaning import clean
from fvot.mesh.makers.surfaces import TRIANGLES_A_SQUARE
from fvot.mesh.makers.triangles import LARGEST_ANGLE
from fvot.mesh.regions.loops import Region, as_shape, checked_region, graded, simplified
from fvot.mesh.regions.maps import projected
from fvot.runtime.arrays import Array, Geometry, as_floats, format_point, norms
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator, on_root
from fvot.runtime.waiting import waiting

Size = float | Callable[[Array], Any]

_DEFAULT_EDGES = 20  # Across a square of the same area, which gives about a thousand triangles.
# Gmsh's own triangles have a few in a hundred to repair, and a structured patch has all. Up to the
# second number of them, that is quick anyway.
_MOST_BAD, _FEW_BAD = 0.1, 50
_GROWTH = 0.6  # Of the size with the distance from a small feature. More leaves too much to repair.
_SHORT = 2  # A side is such a feature if the size is this many times its length.
_SIMPLE = 0.25  # Of the size, how far a simplified outline may stray.
_ASKED = 1000  # Corners at which a size function is asked, to see what an outline needs.


def polygon(
    outline: ArrayLike | Geometry,
    holes: Iterable[ArrayLike] = (),
    size: Size | None = None,
    *,
    cells: CellKind = "repaired",
    crs: SystemLike | None = None,
    simplify: bool = False,
    comm: MPI.Comm | None = None,
) -> Mesh:
    """Acute triangles in a polygon, from Gmsh and the acute repair.

    Args:
        outline: (n, 2) corners, in either direction; the first may be repeated at the end. Or a
            Shapely geometry of one or more polygons, with their holes.
        holes: More such loops, inside the outline. They may touch it and each other.
        size: The length of an edge: a number, or a function of x with shape (2, n). By default
            it gives about a thousand triangles. Narrow passages and short sides get smaller ones.
        cells, crs, simplify: As in `read`. A GeoPandas outline knows its own system.
        comm: The ranks that make this call together, `COMM_WORLD` by default.

    Returns:
        The mesh, on every rank.

    >>> import fvot
    >>> round(fvot.mesh.polygon([(0, 0), (4, 0), (0, 3)], size=0.5).volumes.sum())
    6
    """
    with collective(communicator(comm)):
        check_kind(cells)
        if cells == "grid":
            raise MeshError('cells="grid" is for solids. For a flat grid, use a box with a mask.')
        region, system = checked_region(outline, holes), None
        if (own := getattr(outline, "crs", None)) or crs is not None:
            source = systems.named(own, "The outline's crs", MeshError) if own else None
            shape, system = projected(as_shape(region), source, crs, "The outline")
            region = checked_region(shape, ())
        if simplify:
            region = simplified(region, _SIMPLE * _least_size(region, size))
        # Gmsh's tolerances suit a domain of size 1 near the origin.
        corners = np.vstack([part[0] for part in region])
        origin, unit = corners.min(axis=0), float(np.ptp(corners, axis=0).max())
        region = [[(loop - origin) / unit for loop in part] for part in region]
        area = as_shape(region).area
        job: dict[str, Any] = {}
        if not callable(size):
            job["size"] = (
                np.sqrt(area) / _DEFAULT_EDGES if size is None else checked_size(size) / unit
            )
            count = TRIANGLES_A_SQUARE * area / job["size"] / job["size"]
            limits.check_count(count, limits.MAX_CELLS, "Triangles of this size", MeshError)

        def size_at(point: Array) -> float:
            return (
                _sampled(size, origin + unit * point[:2]) / unit if callable(size) else job["size"]
            )

        parts = [graded(part, size_at) for part in region]
        was_cut = sum(map(len, chain(*parts))) > sum(map(len, chain(*region)))
        if was_cut or _has_short_sides(parts, size_at):
            job["growth"] = _GROWTH
        job["parts"] = [[loop.tolist() for loop in part] for part in parts]
        record = _record(_run(job, "the polygon", size_at if callable(size) else None))
        points, triangles = seams.unpinched(record.points[:, :2], surface(record, "The polygon")[0])
        return replace(choose(origin + unit * points, triangles, cells, merge=False), system=system)


def _least_size(region: Region, size: Size | None) -> float:
    """Along the outline, as far as some of its corners show."""
    if size is None:
        return np.sqrt(as_shape(region).area) / _DEFAULT_EDGES
    if not callable(size):
        return checked_size(size)
    corners = np.vstack([*chain(*region)])
    return min(_sampled(size, corner) for corner in corners[:: 1 + len(corners) // _ASKED])


def _has_short_sides(region: Region, size_at: Callable[[Array], float]) -> bool:
    starts = np.vstack([*chain(*region)])
    sides = norms(np.vstack([np.roll(loop, -1, axis=0) for loop in chain(*region)]) - starts)
    return any(_SHORT * sides[k] < size_at(starts[k]) for k in np.argsort(sides)[:_ASKED])


def from_gmsh(
    model: Any,
    *,
    cells: CellKind | None = None,
    size: float | None = None,
    comm: MPI.Comm | None = None,
) -> Mesh:
    """The mesh of a Gmsh model, which is left as it is.

    Args:
        model: `gmsh.model`, meshed in two or three dimensions. It is read on rank 0 alone.
        cells, size: As in `read`, for a mesh.
        comm: The ranks that make this call together, `COMM_WORLD` by default.

    Returns:
        The mesh, on every rank.

    >>> import fvot, gmsh
    >>> gmsh.initialize(interruptible=False)
    >>> gmsh.option.setNumber("General.Terminal", 0)
    >>> plate = gmsh.model.occ.addRectangle(0, 0, 0, 3, 2)
    >>> gmsh.model.occ.synchronize()
    >>> gmsh.model.mesh.generate(2)
    >>> round(fvot.mesh.from_gmsh(gmsh.model).volumes.sum())
    6
    >>> gmsh.finalize()
    """

    def extract() -> dict[str, Any]:
        import gmsh

        if not (hasattr(model, "mesh") and gmsh.isInitialized()):
            raise MeshError("from_gmsh takes gmsh.model, between initialize() and finalize().")
        return gmsh_session.extract(model)

    arrays = on_root(comm := communicator(comm), extract)
    with collective(comm):
        _warn_of_losses(arrays, "The Gmsh model", cells, "Mesh it in 3 dimensions")
        return mesh_of(_record(arrays), "The Gmsh model", cells, size)


def from_geometry(path: Path, cells: str | None, size: Size | None, tidy: bool) -> Mesh:
    """Mesh a geometry file; see `read`."""
    check_kind(cells)
    if callable(size) and cells == "grid":
        raise MeshError("A solid's grid has one spacing. Give size as a number.")
    _warn_of_units(path)
    what = str(path)
    job = {"file": str(path.resolve()), "solid": cells == "grid"}
    uniform = None if size is None or callable(size) else checked_size(size)

    def meshed(curved: bool) -> dict[str, Any]:
        sampler = partial(_sampled, size) if callable(size) else None
        return _run(job | {"size": uniform, "curved": curved}, what, sampler)

    record = _record(arrays := meshed(curved=False))
    _warn_of_losses(arrays, what, cells, 'Pass cells="grid"')
    if cells == "grid" or any(block.dimension == 3 for block in record.cells):
        return mesh_of(record, what, cells, uniform, tidy=tidy)
    triangles, extent = surface(record, what)[0], np.ptp(record.points, axis=0)
    if extent[2] <= 1e-12 * extent.max():
        cells = "repaired" if cells in (None, "auto") else cells
        if cells == "repaired" and _is_structured(record.points, triangles):
            return _within_boundary(record.points, triangles, size)
        return mesh_of(record, what, cells, tidy=tidy)
    with suppress(MeshError):
        return mesh_of(record, what, cells, tidy=tidy)
    try:  # A hole far narrower than the size folds flat, unless the size follows the curvature.
        return mesh_of(_record(meshed(curved=True)), what, cells, tidy=tidy)
    except MeshError as error:
        raise MeshError(f"{error} For a geometry, a smaller size may help.") from None


def _is_structured(points: Array, triangles: Array) -> bool:
    """Whether so many triangles are right or obtuse that the repair would be slow."""
    bad = np.sum(halfedges.largest_angles(points, triangles) >= LARGEST_ANGLE)
    return bool(bad > max(_MOST_BAD * len(triangles), _FEW_BAD))


def _within_boundary(points: Array, triangles: Array, size: Size | None) -> Mesh:
    """New triangles in the region that flat ones cover."""
    import shapely

    height, (points, triangles, _) = points[0, 2], clean(points, triangles)
    region = shapely.coverage_union_all(shapely.polygons(points[triangles]))
    if size is None:
        size = float(np.quantile(norms(halfedges.sides(points, triangles)), 0.75))
    else:  # The file's own nodes along a straight side are not wanted.
        region = region.simplify(1e-12 * np.ptp(points))
    sized = (lambda x: size(np.vstack([x, [height]]))) if callable(size) else size
    return polygon(region, size=sized, comm=MPI.COMM_SELF)


def _run(
    job: dict[str, Any], what: str, size: Callable[[Array], float] | None = None
) -> dict[str, Any]:
    try:
        with waiting(f"meshing {what}"):
            return gmsh_session.run(job | {"limit": limits.MAX_CELLS}, size)
    except gmsh_session.GmshError as error:
        raise MeshError(f"Gmsh could not mesh {what}: {error}.") from None


def _record(arrays: dict[str, Any]) -> MeshRecord:
    """Of the arrays of `gmsh_session.extract`."""
    cells, first = [], 0
    for name, nodes in arrays.items():
        if shape := re.fullmatch(r"nodes(\d)_(\d+)", name):
            cells.append(Cells(int(shape[1]), nodes, int(shape[2]), first + np.arange(len(nodes))))
            first += len(nodes)
    return MeshRecord(arrays["points"], cells)


def _warn_of_losses(arrays: dict[str, Any], what: str, cells: str | None, remedy: str) -> None:
    filled = any(name.startswith("nodes3") for name in arrays)
    if arrays["volumes"] and not filled and cells in (None, "auto"):
        warnings.warn(
            f"{what} is a solid, and only its surface is used. {remedy} for the inside, or pass "
            'cells="voronoi" if the surface is meant.',
            stacklevel=4,
        )
    if arrays["periodic"]:
        warnings.warn(gmsh_session.PERIODIC.format(what), stacklevel=4)


def _warn_of_units(path: Path) -> None:
    if path.suffix.lower() not in (".step", ".stp"):
        return
    with mapped(path) as content:
        # The entities that have a length unit. An inch is defined by one more, in millimetres.
        units = re.findall(rb"=\s*\(([^;]*?LENGTH_UNIT[^;]*);", content)
    if any(b"CONVERSION_BASED_UNIT" in unit or b".MILLI." not in unit for unit in units):
        warnings.warn(
            f"{path} has other units than millimetres, and Gmsh converts it. The size, the "
            "coordinates and the distance are all in millimetres.",
            stacklevel=4,
        )


def _sampled(size: Callable[[Array], Any], point: Array) -> float:
    value = as_floats(size(point[:, None]), "size", MeshError)
    given = value.item() if value.size == 1 else value.tolist()
    return checked_size(given, f" at {format_point(point)}")
