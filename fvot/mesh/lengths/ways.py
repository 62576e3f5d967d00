"""The shortest ways of a domain: whether they are straight, and else the web to march through."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import product

import numpy as np

from fvot.mesh.lattice import Lattice
from fvot.mesh.lengths.elements import Boxes, Simplices, Spots
from fvot.mesh.lengths.facets import Facets
from fvot.mesh.lengths.marching import Located, Marches
from fvot.mesh.lengths.survey import TOO_MANY, Survey, Targets
from fvot.mesh.lengths.web import Web, is_connected
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.sphere.shell import Shell
from fvot.mesh.triangulation import Triangulation
from fvot.runtime.arrays import Array
from fvot.runtime.lanes import indices
from fvot.runtime.sharing.crew import Crew

Geometry = Lattice | Triangulation

# In a solid's terrain, ways are straight between the nodes where they bend, and each line is
# followed to its end. That leaves this relative error, and takes so many times as long.
_CHORDS, _SIGHTS = 3e-3, 8
_AWAY = 0.12  # Of a triangle's height, about the least distance of a start from its edges.
_LEAST_ROUND = 3  # Elements round a periodic axis, so that two nodes share one edge at most.


class Ways:
    """The shortest ways of a domain.

    Args:
        geometry: The mesh's; of a globe, that of its `embedded` form.
        slowness: For terrain, the time that a unit of length takes at some spots, as it is seen
            at a depth.
        depth: How often the geometry's elements are halved to give the web's.

    Attributes:
        terrain: Whether there is a slowness.
        curved: Whether ways curve between the web's nodes: on a surface, or in flat terrain.
        exact: Whether the lengths do not depend on the depth, as round the walls of a flat domain.
        least_error: A relative error of the lengths that no depth removes.
        count: How many elements the web has, or would have.
        visits: The work of the surveys so far, in nodes of a flat march.
    """

    def __init__(
        self,
        geometry: Geometry,
        slowness: Callable[[Spots, int], Array] | None = None,
        depth: int = 0,
    ) -> None:
        self.geometry, self._slowness, self.terrain = geometry, slowness, slowness is not None
        surface = geometry.is_surface
        self.curved = geometry.dimension == 2 and (self.terrain or surface)
        self.exact = geometry.dimension < 3 and not (self.terrain or surface)
        self.least_error = _CHORDS if geometry.dimension == 3 and self.terrain else 0.0
        self._elements: Boxes | Simplices | Facets
        if isinstance(geometry, Shell):
            self._elements = Facets(geometry, depth, self.terrain)
        elif isinstance(geometry, Triangulation | CutCells):
            sixths = self.terrain and isinstance(geometry, Triangulation) and bool(geometry.dual)
            self._elements = Simplices(geometry, depth, self.curved, sixths)
        else:
            while any(geometry.mask.shape[k] << depth < _LEAST_ROUND for k in geometry.periodic):
                depth += 1
            self._elements = Boxes(geometry, depth, self.curved)
        self._depth, self.count, self.visits = depth, self._elements.count, 0

    @cached_property
    def deeper(self) -> Ways:
        """The same with elements half as wide."""
        return Ways(self.geometry, self._slowness, self._depth + 1)

    @cached_property
    def straight(self) -> bool:
        """Whether every shortest way is a straight line, perhaps across a seam."""
        if self.terrain or self.curved:
            return False
        if isinstance(self.geometry, Triangulation | CutCells):
            return not self.web.bends.any() and is_connected(self.web)
        return bool(self.geometry.mask.all())

    @cached_property
    def web(self) -> Web:
        """The elements to march through."""
        slowness = self._slowness
        return self._elements.web(slowness and (lambda spots: slowness(spots, self._depth)))

    def triangles(self) -> tuple[Array, Array]:
        """Of a curved web: (E, 3, d) their corners, and the geometry's element that holds each."""
        return self._elements.triangles()

    def periods(self) -> Array:
        """(k, d) the shifts from a point to itself, and to its nearest copies beyond any seams."""
        lower, upper = self.geometry.extent()
        seams = self.geometry.seams if isinstance(self.geometry, Lattice) else ()
        turns = ((0, -1, 1) if axis in seams else (0,) for axis in range(len(lower)))
        return np.array(list(product(*turns))) * (upper - lower)

    def locate(self, spots: Spots, as_starts: bool = False) -> Located:
        """The same points in the web.

        Where ways curve, those that set out along an edge lose their direction. So starts whose
        views matter are moved a little away from the edges.
        """
        elements, shares = self._elements.locate(spots)
        if as_starts and self.curved:
            shares = np.maximum(shares, _AWAY)
            shares /= shares.sum(axis=1, keepdims=True)
        corners = self.web.places.reshape(-1, shares.shape[1], 3)
        if not self.web.stride:
            return Located(indices(elements), shares @ corners[0])
        return Located(
            indices(elements), np.einsum("pc,pcd->pd", shares, corners[elements], order="C")
        )

    def survey(self, marches: Marches, targets: Targets, most: float, crew: Crew) -> Survey:
        """As `survey.survey`. Each rank of the crew runs a part, by its task "survey"."""
        parts = crew.ask("survey", self.web, marches, targets, most)
        if any(part is None for part in parts) or sum(len(part.targets) for part in parts) > most:
            raise MemoryError(TOO_MANY)
        found = Survey.joined(parts) if len(parts) > 1 else parts[0]
        self.visits += int(found.visits.sum()) * (_SIGHTS if self.least_error else 1)
        return found
