"""The scheme's terms in space, as loops over faces with time in the lanes.

On each interval the kinetic energy is Σ R(a, b) (m_σ/d_σ) (φ_L − φ_K)²/2, where a and b are the
densities ρ̄ on the two sides of a face. Everything here is one of its derivatives. Nothing is
stored for a face: its few values are found again faster than they could be read from memory.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from fvot.runtime.arrays import Array
from fvot.runtime.kernels import inline, kernel
from fvot.runtime.lanes import Doubles, Indices, Reals, chunks, rows
from fvot.scheme.means import harmonic_curvature, mean
from fvot.scheme.space import OrderedCells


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

    def select(self, chosen: Array) -> Faces:
        """Some of the faces."""
        return Faces._make([*(values[chosen] for values in self[:-1]), self.harmonic])


class Intervals(NamedTuple):
    """The fields on time intervals: φ, (fine cells, lanes), and ρ̄, (coarse cells, lanes)."""

    potential: Doubles
    middle: Doubles


@inline
def _sides(faces: Faces, face: int) -> tuple[int, int, int, int]:
    return faces.left[face], faces.right[face], faces.left_parent[face], faces.right_parent[face]


@inline
def _linearised(faces: Faces, at: Intervals, face: int, k: int) -> tuple[Any, Any, Any, Any, Any]:
    """What the second derivatives need of a face.

    Returns:
        a and b; the flux's derivatives by them; and the number w for which the energy has the
        Hessian −w (b, −a)(b, −a)ᵀ in them, which is 0 for the linear mean.
    """
    i, j, left, right = _sides(faces, face)
    a, b, share = at.middle[left, k], at.middle[right, k], faces.share[face]
    curved = faces.harmonic and left != right  # Within one cell, every mean is the linear one.
    _, by_a, by_b = mean(a, b, share, curved)
    jump = at.potential[j, k] - at.potential[i, k]
    speed = faces.transmissibility[face] * jump
    curvature = speed * jump * 0.5 * harmonic_curvature(a, b, share) if curved else 0.0
    return a, b, speed * by_a, speed * by_b, curvature


@kernel
def conductances(faces: Faces, density: Doubles, out: Doubles) -> None:
    """R m_σ/d_σ on each face."""
    for face in rows(faces.left):
        _, _, left, right = _sides(faces, face)
        for k in chunks(out):
            value = mean(density[left, k], density[right, k], faces.share[face], faces.harmonic)[0]
            out[face, k] = faces.transmissibility[face] * value


@kernel
def flow(faces: Faces, at: Intervals, gain: Doubles, kinetic: Doubles) -> None:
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
            kinetic[left, k] += by_a * speed * jump * 0.25
            kinetic[right, k] += by_b * speed * jump * 0.25


@kernel
def gain_by_density(faces: Faces, at: Intervals, middle: Doubles, gain: Doubles) -> None:
    """Add the change in `flow`'s gain when ρ̄ changes by `middle`."""
    for face in rows(faces.left):
        i, j, left, right = _sides(faces, face)
        for k in chunks(gain):
            _, _, by_a, by_b, _ = _linearised(faces, at, face, k)
            flux = by_a * middle[left, k] + by_b * middle[right, k]
            gain[i, k] += flux
            gain[j, k] -= flux


@kernel
def kinetic_change(faces: Faces, at: Intervals, change: Intervals, kinetic: Doubles) -> None:
    """Add the change in `flow`'s kinetic term when both fields change."""
    for face in rows(faces.left):
        i, j, left, right = _sides(faces, face)
        for k in chunks(kinetic):
            a, b, by_a, by_b, curvature = _linearised(faces, at, face, k)
            jump = change.potential[j, k] - change.potential[i, k]
            bend = curvature * (b * change.middle[left, k] - a * change.middle[right, k])
            kinetic[left, k] += (by_a * jump - b * bend) * 0.5
            kinetic[right, k] += (by_b * jump + a * bend) * 0.5


@kernel
def entries(
    faces: Faces, at: Intervals, places: Indices, transport: Doubles, curvature: Doubles
) -> None:
    """Add the entries of the matrices T and K of `jacobian`, at the `places` of `Stencils`."""
    for face in rows(faces.left):
        curved = faces.harmonic and faces.left_parent[face] != faces.right_parent[face]
        for k in chunks(transport):
            a, b, by_a, by_b, weight = _linearised(faces, at, face, k)
            transport[places[face, 0], k] -= by_a * 0.5
            transport[places[face, 1], k] -= by_b * 0.5
            transport[places[face, 2], k] += by_a * 0.5
            transport[places[face, 3], k] += by_b * 0.5
            if curved:
                curvature[places[face, 4], k] += weight * b * b * 0.25
                curvature[places[face, 5], k] -= weight * a * b * 0.25
                curvature[places[face, 6], k] -= weight * a * b * 0.25
                curvature[places[face, 7], k] += weight * a * a * 0.25


@kernel
def curvatures(faces: Faces, at: Intervals, out: Doubles) -> None:
    """Add the diagonal of K."""
    for face in rows(faces.left):
        _, _, left, right = _sides(faces, face)
        if faces.harmonic and left != right:
            for k in chunks(out):
                a, b, _, _, curvature = _linearised(faces, at, face, k)
                out[left, k] += curvature * b * b * 0.25
                out[right, k] += curvature * a * a * 0.25


@kernel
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
                own[i, k] -= (by_a + by_b) * 0.5
                own[j, k] += (by_a + by_b) * 0.5
            else:
                own[i, k] -= by_a * 0.5
                own[j, k] += by_b * 0.5
                total[left, k] += by_a * by_a * weight[j, k] * 0.25
                total[right, k] += by_b * by_b * weight[i, k] * 0.25
