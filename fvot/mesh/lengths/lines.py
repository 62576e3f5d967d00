"""Shortest ways as broken lines in space, and the places along them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.mesh import halfedges
from fvot.mesh.core import Mesh
from fvot.mesh.lengths.elements import Spots
from fvot.mesh.lengths.fields import spots_at
from fvot.mesh.lengths.marching import Located, Marches
from fvot.mesh.lengths.survey import Targets, survey
from fvot.mesh.lengths.tracing import trace
from fvot.mesh.lengths.ways import Ways
from fvot.mesh.points.locating import brought_inside, steps_between
from fvot.mesh.solids.cut_cells import CutCells
from fvot.runtime.arrays import Array, in_space, norms, units
from fvot.runtime.lanes import indices


class Stations(NamedTuple):
    """Places on some lines.

    Attributes:
        spots: With the elements that the geometry itself locates.
        ahead: (n, d) the unit vector along the line.
        left: (n, d) in a curved web, the one across it, to the same side all along; else None.
        slowness: The length of the way for each unit of distance there.
    """

    spots: Spots
    ahead: Array
    left: Array | None
    slowness: Array


class Tracer:
    """Finds lines in a domain whose ways are not straight.

    Its spots have the elements that the geometry itself locates, also in a solid.
    """

    def __init__(self, mesh: Mesh, ways: Ways) -> None:
        self.mesh, self.ways = mesh, ways
        if ways.web.curved:
            corners, self.owners = ways.triangles()
            self._centroids = corners.mean(axis=1)
            sides = in_space(corners[:, 1:] - corners[:, :1])
            x, up = units(sides[:, 0]), units(np.cross(sides[:, 0], sides[:, 1]))
            self._origins = corners[:, 0]
            self._axes = np.stack([x, np.cross(up, x)], axis=1)[..., : corners.shape[2]]
            self._signs = halfedges.orientations(ways.web.corners)

    def lines(self, starts: Spots, which: Array, ends: Spots) -> Lines:
        """To each of the `ends` from the start that `which` names. Those numbers must rise."""
        return Lines(self, self._marches(starts, which, ends), ends)

    def offsets(self, starts: Spots, which: Array, near: Spots) -> Array:
        """(n, d) the same for points nearby: the step to each, as if the domain were unfolded."""
        if not self.mesh.geometry.is_surface:
            return steps_between(self.mesh, starts.points[which], near.points)
        order, web = np.argsort(which, kind="stable"), self.ways.web
        marches = self._marches(starts, which[order], near.take(order))
        views = survey(web, marches, Targets.of(marches.starts.take(order[:0]), web), np.inf)
        views, home = views.member_views[np.argsort(order)], marches.starts.elements[which]
        lengths = np.nan_to_num(norms(views[:, :3]) + views[:, 3], posinf=0) / web.slowness[home]
        return self.in_space(home, units(views[:, :2])) * lengths[:, None]

    def off_edges(self, spots: Spots) -> Spots:
        """On a surface, the centroids of the web's elements that hold some spots."""
        elements = self.ways.locate(spots).elements
        return Spots(self._centroids[elements], self.owners[elements])

    def in_space(self, elements: Array, vectors: Array) -> Array:
        """From the frames of a curved web's elements."""
        return np.einsum("pk,pkd->pd", vectors[:, :2], self._axes[elements])

    def placed(self, elements: Array, places: Array) -> Array:
        """The same for points."""
        return self._origins[elements] + self.in_space(elements, places)

    def to_the_left(self, elements: Array, vectors: Array) -> Array:
        """Vectors in space, turned by a right angle within those elements."""
        x, y = np.einsum("pd,pkd->kp", vectors, self._axes[elements]) * self._signs[elements]
        return self.in_space(elements, np.column_stack([-y, x]))

    def _marches(self, starts: Spots, which: Array, ends: Spots) -> Marches:
        first = indices(np.searchsorted(which, np.arange(len(starts.points) + 1)))
        return Marches(self._located(starts), first, self._located(ends), np.zeros(len(first) - 1))

    def _located(self, spots: Spots) -> Located:
        is_solid = isinstance(self.mesh.geometry, CutCells)
        return self.ways.locate(spots_at(self.mesh, spots.points) if is_solid else spots)


class Lines:
    """The ways to the members of some marches.

    Attributes:
        lengths: Of each.
        straight: (2, lines) how far each runs from its start to a wall's corner, and from its end.
        work: The nodes that were visited, and the knots that are kept.
    """

    def __init__(self, tracer: Tracer, marches: Marches, ends: Spots) -> None:
        self._tracer, web, mesh = tracer, tracer.ways.web, tracer.mesh
        trails = trace(web, marches)
        self._first, self.work = trails.first, (trails.visits.sum(), len(trails.lengths))
        line = np.arange(len(ends.points)).repeat(np.diff(trails.first))
        lengths, heads = np.nan_to_num(trails.lengths, posinf=0), trails.first[:-1]
        self.lengths = lengths[heads]
        bent = trails.bends > 0
        self.straight = np.array(
            [
                np.minimum.reduceat(np.where(bent, own, self.lengths[line]), heads)
                for own in (lengths, self.lengths[line] - lengths)
            ]
        )
        # One rising key serves all lines: line k runs from its end at 2k to its start at 2k + 1.
        gone = 1 - lengths / np.maximum(self.lengths[line], np.finfo(float).tiny)
        self._keys = np.maximum.accumulate(2 * line + gone.clip(0, 1))
        if web.curved:
            self._elements = trails.elements
            self._points = tracer.placed(trails.elements, trails.places)
        else:
            self._points = ends.points[line] + trails.places[:, : mesh.centers.shape[1]]

    def at(self, lines: Array, lengths: Array) -> Stations:
        """The places on some lines that lie so far from their starts."""
        tracer, mesh, whole = self._tracer, self._tracer.mesh, self.lengths[lines]
        # Just within the ends, so that a leg of no length is never the one.
        done = lengths.clip(0, whole) / np.maximum(whole, np.finfo(float).tiny)
        gone = (1 - done).clip(1e-7, 1 - 1e-7)
        knot = np.searchsorted(self._keys, keys := 2 * lines + gone)
        knot = knot.clip(self._first[lines] + 1, self._first[lines + 1] - 1)
        leg, span = self._points[knot - 1] - self._points[knot], np.diff(self._keys)[knot - 1]
        if tracer.ways.web.curved:
            leg = steps_between(mesh, np.zeros_like(leg), leg)
        share = ((self._keys[knot] - keys) / np.where(span > 0, span, np.inf)).clip(0, 1)
        points, distance = self._points[knot] + share[:, None] * leg, norms(leg)
        real = span * whole * distance > 0
        slowness = np.divide(span * whole, distance, out=np.ones(len(leg)), where=real)
        if not tracer.ways.web.curved:
            return Stations(Spots(*brought_inside(mesh, points)), units(leg), None, slowness)
        elements = self._elements[knot]
        ahead = np.where(real[:, None], units(leg), tracer.in_space(elements, np.eye(2)[0 * knot]))
        spots = Spots(points, tracer.owners[elements])
        return Stations(spots, ahead, tracer.to_the_left(elements, ahead), slowness)
