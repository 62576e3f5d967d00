"""Where the entries of an interval's matrices T and K lie; `linearisation` defines the two."""

from __future__ import annotations

import numpy as np

from fvot.linalg.graphs.network import kept
from fvot.linalg.graphs.patterns import Pattern
from fvot.scheme.space import Space


class Stencils:
    """The patterns that all intervals share.

    Attributes:
        coupling: Of T, from coarse cells to fine ones. It holds that of E.
        own: (fine cells,) the entries of E among those.
        transposed, transposition: The pattern of Tᵀ, and where each of its entries lies in T.
        curvature: Of K and so of C's blocks, on coarse cells.
        places: (fine faces, 8) the four entries of T and the four of K that each face adds to.
    """

    def __init__(self, space: Space, harmonic: bool) -> None:
        fine, coarse, cells = space.fine, space.coarse, np.arange(space.fine.size)
        self.coupling = Pattern(
            np.r_[cells, fine.left, fine.right],
            np.r_[space.parent, space.right, space.left],
            (fine.size, coarse.size),
        )
        self.own = self.coupling.find(cells, space.parent)
        self.transposed, self.transposition = self.coupling.transposed()
        self.curvature = coarse.pattern
        if not harmonic:  # The linear mean has no curvature.
            self.curvature = Pattern.of_graph(cells[:0], cells[:0], coarse.size)
        parents = space.left, space.right
        self.places = np.column_stack(
            [self.coupling.find(row, to) for row in (fine.left, fine.right) for to in parents]
            + [self.curvature.find(row, to) for row in parents for to in parents]
        )


@kept
def stencils_of(space: Space, harmonic: bool) -> Stencils:
    """Those of a space and a mean."""
    return Stencils(space, harmonic)
