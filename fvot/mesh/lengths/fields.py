"""The lengths of the shortest ways from one point to all cells."""

from __future__ import annotations

from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.mesh.lengths.elements import Spots
from fvot.mesh.lengths.marching import Marches
from fvot.mesh.lengths.survey import Targets, survey
from fvot.mesh.lengths.terrain import Terrain
from fvot.mesh.lengths.ways import Ways
from fvot.mesh.points.locating import central_elements, wrapped
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.sphere.graticule import arcs
from fvot.mesh.sphere.shell import Shell, embedded, into_space
from fvot.runtime.arrays import Array, as_floats, format_point, norms

_ELEMENTS = 150_000  # Where the web's size matters, it is halved while it stays under this.


def path_lengths(mesh: Mesh, point: Any, terrain: Terrain) -> Array:
    """See `Mesh.path_lengths`."""
    d = mesh.centers.shape[1]
    given = np.atleast_1d(as_floats(point, "point"))
    if given.shape != (d,) or not np.isfinite(given).all():
        raise InputError(f"point must be {d} finite coordinates, not {point!r}.")
    start = spots_at(mesh, wrapped(mesh, given[None]))
    if start.elements[0] < 0:
        raise InputError(f"The point {format_point(given)} is outside the domain. Give one inside.")
    start, mesh = start._replace(points=into_space(mesh, start.points)), embedded(mesh)
    ways = Ways(shape := mesh.geometry, terrain.slowness_at)
    if isinstance(shape, Shell) and shape.is_whole and not ways.terrain:
        return terrain.unit * shape.radius * arcs(mesh.centers, start.points)
    if ways.straight:
        images = mesh.sample_points + ways.periods()[:, None]
        return terrain.unit * norms(images - start.points).min(axis=0)
    while not ways.exact and ways.deeper.count <= _ELEMENTS:
        ways = ways.deeper
    marches = Marches.from_points(ways.locate(start), np.array([np.inf]))
    found = survey(ways.web, marches, Targets.of(ways.locate(_centres(mesh)), ways.web), np.inf)
    lengths = np.full(len(mesh.volumes), np.inf)
    lengths[found.targets] = found.lengths(len(lengths)).toarray()[0, found.targets]
    return terrain.unit * lengths


def spots_at(mesh: Mesh, points: Array) -> Spots:
    """The points with their elements, which are −1 outside the domain."""
    if not isinstance(shape := mesh.geometry, CutCells):
        return Spots(points, shape.locate(points))
    part = shape.find(points)[0]
    return Spots(points, np.where(part >= 0, shape.part_tetrahedra[part], -1))


def _centres(mesh: Mesh) -> Spots:
    if isinstance(mesh.geometry, CutCells):
        return spots_at(mesh, mesh.sample_points)
    return Spots(mesh.centers, central_elements(mesh))
