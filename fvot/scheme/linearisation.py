"""The Newton matrix [[−A, Bᵀ], [B, C]], on (δφ, δρ) after the slack is eliminated.

A holds one weighted Laplacian an interval. Bᵀ is the continuity equation's derivative by the
density: an interval's rows are −E − T at the node that opens it and E − T at the node that closes
it, where E stores mass and T transports it. C is diagonal, m(s/ρ + p/(c − ρ) + f''), plus for the
harmonic mean a positive semi-definite K that each interval adds to its two nodes' four blocks.
The `Local` parts of other terms add to the diagonal of each of these.
"""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.kernels import Kernel, shared
from fvot.runtime.lanes import Doubles, Reals, chunks, empty, rows, zeros
from fvot.scheme.equations import Equations, Iterate
from fvot.scheme.terms import transport
from fvot.scheme.terms.term import Fields, Local


class Linearisation:
    """All that a linear route may read of one point: its blocks in lanes, and products with them.

    All calls are collective. A density's lanes that hold no unknown node must be 0 going in, and
    mean nothing coming out.

    Attributes:
        equations: The problem, for its cells, its times and its constraints.
        fields, at: The point on the intervals, and as kernels take it.
        iterate: The point, if this was made `of` one.
        diagonal: (coarse cells, lanes) the diagonal term of C.
        cap_stiffness: The part of that which comes of a cap, or None.
        local: Those of all terms together, or None. Its `curvatures` is that of K alone.
    """

    iterate: Iterate
    cap_stiffness: Array | None = None
    local: Local | None = None

    def __init__(self, equations: Equations, fields: Fields) -> None:
        self.equations, self.fields, self.at = equations, fields, fields.intervals
        self.diagonal = zeros(*fields.closing.shape)
        if parts := [own for term in equations.terms if (own := term.linearise(fields))]:
            leak, couplings, (aa, ab, bb), rate = reduce(Local.plus, parts)
            unknown = np.array(equations.time.unknown) > 0
            mixed = np.where(unknown.all(axis=0), ab, 0)
            closing = np.where(unknown[1], bb - mixed, 0)
            equations.stepping.add_sides(aa - mixed, closing, self.diagonal)
            self.local = Local(leak, np.where(unknown, couplings, 0), mixed, rate)

    @classmethod
    def of(cls, equations: Equations, iterate: Iterate) -> Linearisation:
        """With the barrier and the nodes' costs too."""
        time, volumes, density = equations.time, equations.space.coarse.volumes, iterate.density
        fields = equations.on_intervals(iterate.potential, density, iterate.barrier)[0]
        found = cls(equations, fields)
        diagonal, found.iterate = iterate.slack / density, iterate
        if (costs := equations.costs(density)) is not None:
            diagonal += costs[2]
        if equations.firmness is not None and equations.admissible.keeps_mass:
            diagonal += equations.firmness * iterate.barrier  # That of `Evaluation.tilt`.
        found.diagonal += time.nodes_to_lanes(diagonal * volumes)
        if iterate.pressure is not None:
            room = equations.admissible.margins(density)[1]
            found.cap_stiffness = time.nodes_to_lanes(iterate.pressure / room * volumes)
            found.diagonal += found.cap_stiffness
        return found

    @cached_property
    def conductance(self) -> Array:
        """(fine faces, lanes) those of A: R(ρ̄) m_σ/d_σ."""
        out = empty(len(self.equations.faces.left), self.equations.time.lanes)
        transport.conductances(self.equations.faces, self.at.middle, out)
        return out

    def subtract_a(self, potential: Array, out: Array) -> None:
        """out −= A δφ."""
        self.equations.space.fine.subtract_laplacian(self.conductance, potential, out)
        if self.local is not None:
            out -= self.local.leak * potential

    def continuity(self, density: Array, out: Array) -> None:
        """out = Bᵀ δρ."""
        equations, both = self.equations, self._work[0]
        equations.stepping.to_intervals(density, None, both, out)
        self._on_faces(transport.gain_by_density, both, out)
        if self.local is not None:
            by_a, by_b = self.local.couplings
            out += by_a * equations.space.to_fine(both - density)
            out += by_b * equations.space.to_fine(density)

    def hamilton_jacobi(self, potential: Array, density: Array, out: Array) -> None:
        """out = B δφ + C δρ, for the δρ that `continuity` was last given."""
        equations, (both, kinetic) = self.equations, self._work
        _begin(self.diagonal, density, kinetic, out)
        self._on_faces(transport.kinetic_change, potential, both, kinetic)
        if self.local is not None:
            kinetic -= self.local.curvatures * both
            self._add_couplings(self.local.couplings * potential, out)
        equations.stepping.to_nodes(potential, kinetic, out)

    def multiply(self, potential: Array, density: Array) -> tuple[Array, Array]:
        """The product with the whole matrix, on arrays shaped as an `Iterate`'s, not in lanes."""
        time = self.equations.time
        potential, density = time.to_lanes(potential), time.nodes_to_lanes(density)
        first, second = empty(*potential.shape), empty(*density.shape)
        self.continuity(density, first)
        self.subtract_a(potential, first)
        self.hamilton_jacobi(potential, density, second)
        return time.from_lanes(first), time.nodes_from_lanes(second)

    def stiffness(self) -> Array:
        """(fine cells, lanes) the diagonal of A, but 1 in a piece of one cell, which has none."""
        degrees = self.equations.space.fine.degrees(self.conductance)
        degrees += 0 if self.local is None else self.local.leak
        degrees[degrees == 0] = 1.0
        return degrees

    def curvature(self) -> Array:
        """(coarse cells, lanes) the diagonal of C."""
        out = self.diagonal.copy()
        self.equations.stepping.to_nodes(zeros(*self.at.potential.shape), -self._of_k(), out)
        return out

    def schur_diagonal(self) -> Array:
        """(coarse cells, lanes) the diagonal of C + B diag(A)⁻¹ Bᵀ: the scale of each density."""
        equations, total, weight = self.equations, self._of_k(), np.reciprocal(self.stiffness())
        own, out = zeros(*weight.shape), self.diagonal.copy()
        self._on_faces(transport.squares, weight, own, total)
        if self.local is not None:  # As a scale, it can do without the mixed terms.
            self._add_couplings(self.local.couplings**2 * weight, out)
        _split_squares(equations.stepping.storage, equations.space.parts, weight, own, total)
        equations.stepping.to_nodes(own, total, out)
        return out

    @cached_property
    def _work(self) -> list[Array]:
        return [empty(*self.diagonal.shape) for _ in range(2)]

    def _on_faces(self, loop: Kernel, *fields: Array) -> None:
        loop(self.equations.faces, self.at, *fields, split=self.equations.strips)

    def _of_k(self) -> Array:
        total = zeros(*self.diagonal.shape)
        self._on_faces(transport.curvatures, total)
        total += 0 if self.local is None else self.local.curvatures
        return total

    def _add_couplings(self, pair: Array, out: Array) -> None:
        opening, closing = map(self.equations.space.to_coarse, pair)
        self.equations.stepping.add_sides(opening, closing, out)


@shared("out")
def _begin(diagonal: Doubles, density: Doubles, kinetic: Doubles, out: Doubles) -> None:
    for cell in rows(out):
        for k in chunks(out):
            out[cell, k], kinetic[cell, k] = diagonal[cell, k] * density[cell, k], 0


@shared("total")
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
