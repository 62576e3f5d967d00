"""The Newton matrix [[−A, Bᵀ], [B, C]], on (δφ, δρ) after the slack is eliminated.

A holds one weighted Laplacian an interval. Bᵀ is the continuity equation's derivative by the
density: an interval's rows are −E − T at the node that opens it and E − T at the node that closes
it, where E stores mass and T transports it. C is diagonal, m(s/ρ + p/(c − ρ) + f''), plus for the
harmonic mean a positive semi-definite K that each interval adds to its two nodes' four blocks.
With growth, a `Source` adds to the diagonal of each of these.

This module applies the blocks without forming them. `assembled` forms them for PETSc.
"""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.kernels import kernel
from fvot.runtime.lanes import Doubles, Reals, chunks, rows, zeros
from fvot.scheme import faces
from fvot.scheme.equations import Equations, Iterate
from fvot.scheme.faces import Intervals
from fvot.scheme.growth import Source
from fvot.scheme.stencils import Stencils, stencils_of


class Jacobian:
    """Products with the blocks, on this rank's fields in lanes. All calls are collective.

    A density's lanes that hold no unknown node must be 0 going in, and mean nothing coming out.

    Attributes:
        iterate: Where it was last linearised.
        at, source: The intervals there, and the terms of any growth.
        conductance: (fine faces, lanes) those of A.
        diagonal: (coarse cells, lanes) the diagonal term of C.
    """

    iterate: Iterate
    at: Intervals
    source: Source | None
    conductance: Array
    diagonal: Array

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        cells, lanes = equations.space.coarse.size, equations.time.lanes
        self._middle, self._kinetic = zeros(cells, lanes), zeros(cells, lanes)
        self._fixed = np.zeros((len(equations.time.weights), cells))

    @property
    def stencils(self) -> Stencils:
        """The patterns of T and K."""
        return stencils_of(self.equations.space, self.equations.harmonic)

    def linearise(self, iterate: Iterate) -> None:
        """Move to `iterate`."""
        equations = self.equations
        diagonal = iterate.slack / iterate.density
        if (running := equations.running(iterate.density)) is not None:
            diagonal += running[2]
        diagonal *= equations.space.coarse.volumes
        self.iterate, self.diagonal = iterate, equations.time.to_lanes(diagonal)
        if iterate.pressure is not None:
            self.diagonal += self.cap_stiffness()
        fields = iterate.potential, iterate.density, iterate.barrier
        self.at, _, self.source = equations.intervals(*fields)
        if self.source is not None:
            self.diagonal += self.source.curvature[1]
        self.conductance = equations.conductances(self.at)

    def cap_stiffness(self) -> Array:
        """(coarse cells, lanes) the cap's part of `diagonal`."""
        equations, iterate = self.equations, self.iterate
        room = equations.admissible.margins(iterate.density)[1]
        return equations.time.to_lanes(iterate.pressure / room * equations.space.coarse.volumes)

    def continuity(self, density: Array, out: Array) -> None:
        """out = Bᵀ δρ."""
        self.equations.stepping.to_intervals(density, self._fixed, self._middle, out)
        faces.gain_by_density(self.equations.faces, self.at, self._middle, out)
        if (source := self.source) is not None:
            out -= source.coupling[0] * source.to_fine(2 * self._middle - density)
            out -= source.coupling[1] * source.to_fine(density)

    def hamilton_jacobi(self, potential: Array, density: Array, out: Array) -> None:
        """out = B δφ + C δρ, for the δρ that `continuity` was last given."""
        self._kinetic.fill(0)
        change = Intervals(potential, self._middle)
        faces.kinetic_change(self.equations.faces, self.at, change, self._kinetic)
        np.multiply(self.diagonal, density, out=out)
        if (source := self.source) is not None:
            self._kinetic -= 2 * source.curvature[0] * self._middle
            opening, closing = (-source.to_coarse(side * potential) for side in source.coupling)
            self.equations.stepping.add_sides(opening, closing, out)
        self.equations.stepping.to_nodes(potential, self._kinetic, out)

    def multiply(self, potential: Array, density: Array) -> tuple[Array, Array]:
        """The product with the whole matrix, on arrays shaped as an `Iterate`'s, not in lanes."""
        time = self.equations.time
        potential, density = time.to_lanes(potential), time.to_lanes(density)
        first, second = zeros(*potential.shape), zeros(*density.shape)
        self.continuity(density, first)
        self.equations.space.fine.subtract_laplacian(self.conductance, potential, first)
        if self.source is not None:
            first -= self.source.leak * potential
        self.hamilton_jacobi(potential, density, second)
        return time.from_lanes(first, time.intervals), time.from_lanes(second, time.nodes)

    def stiffness(self) -> Array:
        """(fine cells, lanes) the diagonal of A, but 1 in a piece of one cell, which has none."""
        degrees = self.equations.space.fine.degrees(self.conductance)
        if self.source is not None:
            degrees += self.source.leak
        degrees[degrees == 0] = 1.0
        return degrees

    def schur_diagonal(self) -> Array:
        """(coarse cells, lanes) the diagonal of C + B diag(A)⁻¹ Bᵀ: the scale of each density."""
        equations, total = self.equations, self._kinetic
        weight = np.reciprocal(self.stiffness())
        own, out = zeros(*weight.shape), self.diagonal.copy()
        total.fill(0)
        faces.curvatures(equations.faces, self.at, total)
        faces.squares(equations.faces, self.at, weight, own, total)
        if (source := self.source) is not None:  # As a scale, it can do without the mixed terms.
            total += source.curvature[0]
            opening, closing = (source.to_coarse(side**2 * weight) for side in source.coupling)
            equations.stepping.add_sides(opening, closing, out)
        _split_squares(equations.stepping.storage, equations.space.parts, weight, own, total)
        equations.stepping.to_nodes(own, total, out)
        return out


@kernel
def _split_squares(
    storage: Reals, parts: int, weight: Doubles, own: Doubles, total: Doubles
) -> None:
    """Write (E ∓ T)² as E² + T² and ∓2ET, in the form that `Stepping.to_nodes` adds up."""
    for cell in rows(total):
        for k in chunks(total):
            even = total[cell, k]
            for part in range(parts * cell, parts * (cell + 1)):
                entry = own[part, k]
                even += (storage[part] * storage[part] + entry * entry) * weight[part, k]
                own[part, k] = -2 * entry * weight[part, k]
            total[cell, k] = -even
