"""A path of densities and potentials, as fields that can be asked for at any time."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fvot.errors import ResolutionWarning
from fvot.mesh.core import Mesh
from fvot.mesh.points.channels import Boxes, Triangles, channels
from fvot.mesh.points.locating import checked_points
from fvot.mesh.terrain import slowed
from fvot.mesh.volumes import ControlVolumes
from fvot.results.motion.particles import Particles
from fvot.results.motion.velocity import Velocities
from fvot.results.series import checked_time
from fvot.runtime.arrays import Array
from fvot.scheme.means import growth_mean, mean

EMPTY = 1e-100  # Of the peak. It keeps 0/0 out of the cells that hold no mass.


@dataclass(frozen=True, eq=False)
class SpaceTimeFields:
    """The whole path, in the mesh's units and numbering. Nothing here communicates.

    Attributes:
        densities: (steps + 1, control volumes) at the times k/steps.
        potentials: (steps, fine cells) at the times (k + 1/2)/steps.
        speed: (control volumes,) that of the terrain, if there is one.
        growth: The length δ, if mass may grow.
    """

    mesh: Mesh
    densities: Array
    potentials: Array
    harmonic: bool
    speed: Array | None = None
    growth: float | None = None

    @property
    def steps(self) -> int:
        return len(self.potentials)

    @property
    def enriched(self) -> bool:
        return self.potentials.shape[1] > len(self.mesh.volumes)

    @cached_property
    def fine(self) -> tuple[ControlVolumes, Array]:
        """As `Mesh.fine`, with the terrain's distances."""
        return slowed(self.mesh, self.speed).fine(self.enriched)

    def density(self, t: float) -> Array:
        """(n,) linear in time between the nodes."""
        return between(self.densities, checked_time(t) * self.steps)

    def potential(self, t: float) -> Array:
        """(n,) averaged over each control volume; linear in time, and continued to both ends."""
        return self.mesh.averaged(between(self.potentials, checked_time(t) * self.steps - 0.5))

    def source(self, t: float) -> Array:
        """(n,) the rate of growth; in time as the `potential`."""
        k, later, weight = _bracket(checked_time(t) * self.steps - 0.5, self.steps)
        return (1 - weight) * self.interval_source(k) + weight * self.interval_source(later)

    def interval_source(self, k: int) -> Array:
        """(n,) Sφ/δ², which is 0 with no growth."""
        if self.growth is None:
            return np.zeros(len(self.mesh.volumes))
        middle = growth_mean(self.densities[k], self.densities[k + 1])
        return middle * self.mesh.averaged(self.potentials[k]) / self.growth**2

    def velocity(self, t: float) -> Array:
        """(n, d) linear in time between the intervals' middles, and constant beyond them.

        The two intervals are weighted by their densities, since an empty cell has no velocity.
        """
        k, later, weight = _bracket(checked_time(t) * self.steps - 0.5, self.steps)
        weight = min(max(weight, 0.0), 1.0)
        before, after = (1 - weight) * self._middle(k), weight * self._middle(later)
        share = (after / np.maximum(before + after, np.finfo(float).tiny))[:, None]
        return (1 - share) * self._interval_velocity(k) + share * self._interval_velocity(later)

    def transport(self, points: Any, t: float) -> Array:
        """Carry points with each interval's fluxes. Warn of those that end where no mass does."""
        t, (points, elements, shape) = checked_time(t), checked_points(self.mesh, points)
        if t == 0 or not len(points):
            return points.reshape(shape)
        particles, (fine, parent) = Particles(self._channels, points, elements), self.fine
        faces = parent[fine.faces]
        outer = faces[:, 0] != faces[:, 1]
        for k in range(int(np.ceil(t * self.steps))):
            peak = self.densities[k : k + 2].max()
            left, right = self._middle(k)[faces.T] / peak + EMPTY
            fluxes = fine.transmissibilities * mean(left, right, fine.shares, self.harmonic)[0]
            fluxes *= np.subtract(*self.potentials[k, fine.faces.T[::-1]]) / self.steps
            ends, share = self.densities[k : k + 2] / peak + EMPTY, min(t * self.steps - k, 1)
            particles.advance(faces[outer], fluxes[outer], ends, share)
        first, last = (self._channels.masses(self.densities[k]) == 0 for k in (0, -1))
        _tell_of_strays(particles.stuck | last[particles.elements] & (t == 1), first[elements])
        return particles.points.reshape(shape)

    def _middle(self, k: int) -> Array:
        return (self.densities[k] + self.densities[k + 1]) / 2

    def _interval_velocity(self, k: int) -> Array:
        return self._velocities.of(self._middle(k), self.potentials[k])

    @cached_property
    def _velocities(self) -> Velocities:
        return Velocities(self.mesh, self.speed, self.enriched, self.harmonic)

    @cached_property
    def _channels(self) -> Boxes | Triangles:
        return channels(self.mesh)


def _tell_of_strays(stray: Array, massless: Array) -> None:
    if not stray.any():
        return
    cause = "They start where there is none either, and so nothing carries them."
    if not massless[stray].all():
        cause = (
            f"{np.sum(stray & massless)} of them start where there is none either. For the others, "
            "a smaller tol may help, or fvot.plan for plain transport."
        )
    warnings.warn(
        f"{100 * stray.mean():.3g}% of the points, {stray.sum()} of {len(stray)}, end where the "
        f"last density has no mass. {cause}",
        ResolutionWarning,
        stacklevel=4,
    )


def _bracket(position: float, count: int) -> tuple[int, int, float]:
    """Two rows, out of `count`, to interpolate between, and the second's weight."""
    k = max(min(int(position), count - 2), 0)
    return k, min(k + 1, count - 1), position - k


def between(rows: Array, position: float) -> Array:
    """Linear between the rows, and continued beyond the first and the last."""
    k, later, weight = _bracket(position, len(rows))
    return (1 - weight) * rows[k] + weight * rows[later]
