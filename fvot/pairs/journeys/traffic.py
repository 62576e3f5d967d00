"""A plan in motion: where points are at any time, and the density that its mass then has."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fvot.mesh.core import Mesh
from fvot.mesh.lengths.elements import Spots
from fvot.mesh.lengths.lines import Tracer
from fvot.mesh.lengths.terrain import Terrain
from fvot.mesh.lengths.ways import Ways
from fvot.mesh.points.deposit import catchments, deposit
from fvot.pairs.coupling import Coupling
from fvot.pairs.journeys.coherent import coherent_shares
from fvot.pairs.journeys.destinations import Destinations
from fvot.pairs.journeys.layout import Layout
from fvot.pairs.journeys.routes import BentRoutes, StraightRoutes
from fvot.runtime.arrays import Array

# Of a row's mass. Of its pairs that have less, only a sample is moved; and of so many at most.
_SLIGHT, _MOST_PAIRS = 0.01, 500_000
_LEAST_ELEMENTS = 1000  # A web with fewer is halved, unless its ways are exact.


class Traffic:
    """What follows from a coupling, found when it is first asked for. Nothing here communicates.

    Args:
        mesh, terrain, coupling: The plan's.
        accuracy: How nearly the targets must keep their masses.
    """

    def __init__(self, mesh: Mesh, terrain: Terrain, coupling: Coupling, accuracy: float) -> None:
        self._mesh, self._terrain, self._given, self._accuracy = mesh, terrain, coupling, accuracy
        self._at_rest = not len(coupling.rows)

    @cached_property
    def coupling(self) -> Coupling:
        """The plan's, with neighbours kept together."""
        return self._given if self._at_rest or self._ways.straight else self._layout.coupling

    def carried(self, spots: Spots, times: Sequence[float]) -> Array:
        """(times, n, d) where points are."""
        if self._at_rest or not len(spots.points):
            return np.array([spots.points for _ in times])
        ends, numbers = self._destinations.of(spots), np.arange(len(spots.points))
        known = {0.0: spots.points, 1.0: ends.points}
        if inner := set(times) - known.keys():
            routes = self._routes(spots, ends, numbers, numbers)
            known |= {t: routes.at(t).points for t in inner}
        return np.array([known[t] for t in times])

    def sample(self, count: int) -> Spots:
        """Some of the sources, evenly spread over the mass that moves."""
        if self._at_rest:
            return self._given.sources.spots
        order = np.argsort(self._given.rows)  # What is near in this order is near in space.
        masses = self._layout.masses[order].cumsum()
        chosen = np.searchsorted(masses, (np.arange(count) + 0.5) / count * masses[-1])
        return self._layout.starts.take(order[np.unique(chosen)])

    def masses(self, t: float) -> Array:
        """(n,) those of the cells, when every pair has gone the share t of its way."""
        coupling = self._given
        ends = [side.cell_masses() for side in (coupling.sources, coupling.targets)]
        if self._at_rest or t in (0, 1):
            return coupling.staying + ends[int(t)]
        routes, flows = self._pairs
        found = self._spread(routes.at(t))
        # Spreading blurs by a cell. Until the mass has moved that far, the ends show by how much.
        cells = (flows @ routes.lengths) / (flows.sum() * self._cell_width)
        for gone, end, blurred in zip((t, 1 - t), ends, self._spread_ends, strict=True):
            found += (1 - gone) * np.exp(-((gone * cells) ** 2)) * (end - blurred)
        found = found.clip(0)
        return coupling.staying + found * (ends[0].sum() / found.sum())

    def _routes(
        self, starts: Spots, ends: Spots, sources: Array, targets: Array
    ) -> StraightRoutes | BentRoutes:
        if self._ways.straight:
            return StraightRoutes(self._mesh, starts, ends, sources, targets)
        return BentRoutes(self._tracer, starts, ends, sources, targets)

    def _spread(self, spots: Spots) -> Array:
        flows = self._pairs[1]
        width = min(self._point_width / self._cell_width, 1)
        found = self._smoothing(deposit(self._mesh, *spots, flows, width) * self._evening)
        return found * (flows.sum() / found.sum())

    @cached_property
    def _ways(self) -> Ways:
        return Ways(self._mesh.geometry, self._terrain.slowness_at)

    @cached_property
    def _tracer(self) -> Tracer:
        ways = self._ways
        while not ways.exact and ways.count < max(len(self._mesh.volumes), _LEAST_ELEMENTS):
            ways = ways.deeper
        return Tracer(self._mesh, ways)

    @cached_property
    def _layout(self) -> Layout:
        layout = Layout(self._mesh, self._given)
        if not self._ways.straight:
            layout.coupling = self._given._replace(shares=coherent_shares(layout, self._accuracy))
        return layout

    @cached_property
    def _destinations(self) -> Destinations:
        return Destinations(self._layout)

    @cached_property
    def _pairs(self) -> tuple[StraightRoutes | BentRoutes, Array]:
        """The routes of those that are moved, and their masses."""
        layout, (shares, columns) = self._layout, (self.coupling.shares, self.coupling.columns)
        least = min(max(_SLIGHT, len(layout.masses) / _MOST_PAIRS), 0.5)
        drawn = np.floor(np.minimum(shares / least, 1).cumsum(dtype=float))
        kept = np.flatnonzero(np.diff(drawn, prepend=0))
        rows, weights = layout.rows[kept], np.maximum(shares[kept], least).astype(float)
        flows = weights * layout.masses[rows] / np.bincount(rows, weights)[rows]
        return self._routes(layout.starts, layout.ends, rows, columns[kept]), flows

    @cached_property
    def _spread_ends(self) -> list[Array]:
        return [self._spread(self._pairs[0].at(t)) for t in (0, 1)]

    @cached_property
    def _point_width(self) -> float:
        """That of the wider sources, since the gaps between those show most."""
        widths, masses = self._layout.widths[0], self._layout.masses
        order = np.argsort(widths)
        return float(widths[order[np.searchsorted(masses[order].cumsum(), 0.9 * masses.sum())]])

    @cached_property
    def _cell_width(self) -> float:
        sizes = self._mesh.volumes ** (1 / self._mesh.dimension)
        return float(np.average(sizes, weights=self._given.sources.cell_masses()))

    @cached_property
    def _evening(self) -> Array:
        return self._mesh.volumes / catchments(self._mesh)

    @cached_property
    def _smoothing(self) -> Callable[[Array], Array]:
        """Cells much finer than the points would be hit or missed, so heat flows among those."""
        mesh, count = self._mesh, len(self._mesh.volumes)
        sizes = np.maximum(mesh.volumes[mesh.faces].max(1) / mesh.areas, mesh.distances.sum(axis=1))
        small = 1.5 * sizes < self._point_width
        if not small.any():
            return lambda masses: masses
        weights = mesh.transmissibilities[small] * (self._point_width**2 - sizes[small] ** 2) / 8
        links = sparse.csc_matrix((weights, tuple(mesh.faces[small].T)), (count, count))
        links += links.T
        factor = splu((sparse.diags(mesh.volumes + links @ np.ones(count)) - links).tocsc())
        return lambda masses: mesh.volumes * factor.solve(masses)
