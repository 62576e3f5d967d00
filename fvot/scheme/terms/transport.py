"""The kinetic energy of transport, as loops over faces with time in the lanes.

On each interval the kinetic energy is Σ R(a, b) (m_σ/d_σ) (φ_L − φ_K)²/2, where a and b are the
densities ρ̄ on the two sides of a face. Everything here is one of its derivatives. Nothing is
stored for a face: its few values are found again faster than they could be read from memory.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fvot.linalg.graphs.network import face_strips
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import Split, inline, shared
from fvot.runtime.lanes import Doubles, Indices, Reals, chunks, rows
from fvot.scheme.means import harmonic_curvature, mean
from fvot.scheme.space import OrderedCells
from fvot.scheme.stepping import Intervals
from fvot.scheme.terms.term import Fields, Sums, Term


class Faces(NamedTuple):
    """The cells of the potential and of the density on both sides of each face, and its mean."""

    left: Indices
    right: Indices
    left_parent: Indices
    right_parent: Indices
    transmissibility: Reals
    share: Reals
    harmonic: bool

    @classmethod
    def of(cls, cells: OrderedCells, parent: Array, harmonic: bool) -> Faces:
        """The faces of `cells`, whose densities are those of their `parent`."""
        sides = cells.left, cells.right, parent[cells.left], parent[cells.right]
        return cls(*sides, cells.transmissibilities, cells.shares, harmonic)

    def strips(self, lanes: int) -> Split:
        """For the kernels here that add to cells, which all need it."""
        return face_strips(self.left_parent, self.right_parent, lanes)

    def select(self, chosen: Array) -> Faces:
        """Some of the faces."""
        return Faces._make([*(values[chosen] for values in self[:-1]), self.harmonic])


class Transport(Term):
    """Its second derivatives couple cells, so a `Linearisation` uses the kernels here."""

    def __init__(self, faces: Faces, strips: Split) -> None:
        self._faces, self._strips = faces, strips

    def evaluate(self, at: Fields, sums: Sums) -> None:
        _flow(self._faces, at.intervals, sums.continuity, sums.kinetic, split=self._strips)
        # The kinetic energy is 1-homogeneous in ρ̄, so its derivative gives it back.
        _, middle, half = at.intervals
        sums.action += np.einsum("ck,ck->k", middle, sums.kinetic) / half[0]


@inline
def _sides(faces: Faces, face: int) -> tuple[int, int, int, int]:
    return faces.left[face], faces.right[face], faces.left_parent[face], faces.right_parent[face]


@inline
def _linearised(faces: Faces, at: Intervals, face: int, k: int) -> tuple[Any, Any, Any, Any, Any]:
    """What the second derivatives need of a face, by the densities at either node of its interval.

    Returns:
        a and b; the flux's derivatives by the two cells' densities; and the number w for which the
        energy has the Hessian −w (b, −a)(b, −a)ᵀ in them, which is 0 for the linear mean.
    """
    i, j, left, right = _sides(faces, face)
    a, b, share = at.middle[left, k], at.middle[right, k], faces.share[face]
    curved = faces.harmonic and left != right  # Within one cell, every mean is the linear one.
    _, by_a, by_b = mean(a, b, share, curved)
    jump = at.potential[j, k] - at.potential[i, k]
    speed = faces.transmissibility[face] * jump * at.half[0, k]
    bend = speed * jump * 0.5 * at.half[0, k] * harmonic_curvature(a, b, share) if curved else 0.0
    return a, b, speed * by_a, speed * by_b, bend


@shared("faces")
def conductances(faces: Faces, density: Doubles, out: Doubles) -> None:
    """R m_σ/d_σ on each face."""
    for face in rows(faces.left):
        _, _, left, right = _sides(faces, face)
        for k in chunks(out):
            value = mean(density[left, k], density[right, k], faces.share[face], faces.harmonic)[0]
            out[face, k] = faces.transmissibility[face] * value


@shared("faces")
def _flow(faces: Faces, at: Intervals, gain: Doubles, kinetic: Doubles) -> None:
    """Take the inflow from each fine cell's `gain`; add m H/2 to each coarse one's `kinetic`."""
    for face in rows(faces.left):
        i, j, left, right = _sides(faces, face)
        for k in chunks(gain):
            a, b = at.middle[left, k], at.middle[right, k]
            density, by_a, by_b = mean(a, b, faces.share[face], faces.harmonic)
            jump = at.potential[j, k] - at.potential[i, k]
            speed = faces.transmissibility[face] * jump
            gain[i, k] += density * speed
            gain[j, k] -= density * speed
            square = speed * jump * 0.5 * at.half[0, k]
            kinetic[left, k] += by_a * square
            kinetic[right, k] += by_b * square


@shared("faces")
def gain_by_density(faces: Faces, at: Intervals, both: Doubles, gain: Doubles) -> None:
    """Add the change in `_flow`'s gain when the two nodes' densities change by `both` in all."""
    for face in rows(faces.left):
        i, j, left, right = _sides(faces, face)
        for k in chunks(gain):
            _, _, by_a, by_b, _ = _linearised(faces, at, face, k)
            flux = by_a * both[left, k] + by_b * both[right, k]
            gain[i, k] += flux
            gain[j, k] -= flux


@shared("faces")
def kinetic_change(
    faces: Faces, at: Intervals, potential: Doubles, both: Doubles, kinetic: Doubles
) -> None:
    """Add the change in `_flow`'s kinetic term when φ changes too."""
    for face in rows(faces.left):
        i, j, left, right = _sides(faces, face)
        for k in chunks(kinetic):
            a, b, by_a, by_b, curvature = _linearised(faces, at, face, k)
            jump = potential[j, k] - potential[i, k]
            bend = curvature * (b * both[left, k] - a * both[right, k])
            kinetic[left, k] += by_a * jump - b * bend
            kinetic[right, k] += by_b * jump + a * bend


@shared("faces")
def entries(
    faces: Faces, at: Intervals, places: Indices, transport: Doubles, curvature: Doubles
) -> None:
    """Add the entries of the matrices T and K of `linearisation`, at the `places` of `Stencils`."""
    for face in rows(faces.left):
        curved = faces.harmonic and faces.left_parent[face] != faces.right_parent[face]
        for k in chunks(transport):
            a, b, by_a, by_b, weight = _linearised(faces, at, face, k)
            transport[places[face, 0], k] -= by_a
            transport[places[face, 1], k] -= by_b
            transport[places[face, 2], k] += by_a
            transport[places[face, 3], k] += by_b
            if curved:
                curvature[places[face, 4], k] += weight * b * b
                curvature[places[face, 5], k] -= weight * a * b
                curvature[places[face, 6], k] -= weight * a * b
                curvature[places[face, 7], k] += weight * a * a


@shared("faces")
def curvatures(faces: Faces, at: Intervals, out: Doubles) -> None:
    """Add the diagonal of K."""
    for face in rows(faces.left):
        _, _, left, right = _sides(faces, face)
        if faces.harmonic and left != right:
            for k in chunks(out):
                a, b, _, _, curvature = _linearised(faces, at, face, k)
                out[left, k] += curvature * b * b
                out[right, k] += curvature * a * a


@shared("faces")
def squares(faces: Faces, at: Intervals, weight: Doubles, own: Doubles, total: Doubles) -> None:
    """Towards the diagonal of Tᵀ diag(weight) T, without forming T.

    Each fine cell's entry of T in its own parent's column is added to `own`, since it must be
    whole before it is squared. All the rest of that diagonal is added to `total`.
    """
    for face in rows(faces.left):
        i, j, left, right = _sides(faces, face)
        for k in chunks(total):
            _, _, by_a, by_b, _ = _linearised(faces, at, face, k)
            if left == right:
                own[i, k] -= by_a + by_b
                own[j, k] += by_a + by_b
            else:
                own[i, k] -= by_a
                own[j, k] += by_b
                total[left, k] += by_a * by_a * weight[j, k]
                total[right, k] += by_b * by_b * weight[i, k]
