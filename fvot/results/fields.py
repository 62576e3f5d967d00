"""A path of densities and potentials, as fields that can be asked for at any time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.terrain import slowed
from fvot.mesh.volumes import ControlVolumes
from fvot.runtime.arrays import Array, as_floats, dots, format_point, norms
from fvot.scheme.means import growth_mean, mean

_STRIDE = 0.5  # Cells that a particle crosses in one step, so that it samples each on its way.
_MOST_STRIDES = 1000  # In one interval. The velocity in an empty cell may be anything.
_RIDGE = 1e-9  # Relative to a cell's moments: far above rounding, and far below any real one.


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
        k, later, weight = _bracket(_time(t) * self.steps, self.steps + 1)
        return (1 - weight) * self.densities[k] + weight * self.densities[later]

    def potential(self, t: float) -> Array:
        """(n,) averaged over each control volume; linear in time, and continued to both ends."""
        k, later, weight = _bracket(_time(t) * self.steps - 0.5, self.steps)
        return self.mesh.averaged(
            (1 - weight) * self.potentials[k] + weight * self.potentials[later]
        )

    def source(self, t: float) -> Array:
        """(n,) the rate of growth; in time as the `potential`."""
        k, later, weight = _bracket(_time(t) * self.steps - 0.5, self.steps)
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
        k, later, weight = _bracket(_time(t) * self.steps - 0.5, self.steps)
        weight = min(max(weight, 0.0), 1.0)
        before, after = (1 - weight) * self._middle(k), weight * self._middle(later)
        share = (after / np.maximum(before + after, np.finfo(float).tiny))[:, None]
        return (1 - share) * self._interval_velocity(k) + share * self._interval_velocity(later)

    def transport(self, points: Any, t: float) -> Array:
        """Carry points with each interval's velocity, by the midpoint rule in short steps."""
        t, geometry = _time(t), self.mesh.geometry
        given = as_floats(points, "points")
        points, elements = self._locate(given)
        size = self.mesh.volumes ** (1 / self.mesh.dimension)
        for k in range(int(np.ceil(t * self.steps))):
            velocity = self._interval_velocity(k)
            left = np.full(len(points), min(t * self.steps - k, 1) / self.steps)
            shortest = left / _MOST_STRIDES
            while len(todo := np.flatnonzero(left > 0)):
                here = points[todo], elements[todo]
                speed = geometry.sample(velocity, *here)
                rate = norms(speed) / size[geometry.control_volumes(*here)]
                dt = np.minimum(np.maximum(_STRIDE / (rate + 1e-9), shortest[todo]), left[todo])
                speed = geometry.sample(velocity, *geometry.walk(*here, speed * dt[:, None] / 2))
                points[todo], elements[todo] = geometry.walk(*here, speed * dt[:, None])
                left[todo] -= dt
        return points.reshape(given.shape)

    def _locate(self, given: Array) -> tuple[Array, Array]:
        d = self.mesh.centers.shape[1]
        if not (given.shape[-1:] == (d,) and given.ndim <= 2 or d == 1 and given.ndim <= 1):
            raise InputError(f"points must have shape (n, {d}), not {given.shape}.")
        points = given.reshape(-1, d).copy()
        finite = np.isfinite(points).all(axis=1)
        if isinstance(self.mesh.geometry, Lattice):
            points[finite] = self.mesh.geometry.wrapped(points[finite])
        elements = np.full(len(points), -1)
        elements[finite] = self.mesh.geometry.locate(points[finite])
        if len(outside := np.flatnonzero(elements < 0)):
            raise InputError(
                f"{len(outside)} points are outside the domain; the first is point {outside[0]}, "
                f"at {format_point(points[outside[0]])}. Only points inside can be carried."
            )
        return points, elements

    def _middle(self, k: int) -> Array:
        return (self.densities[k] + self.densities[k + 1]) / 2

    def _interval_velocity(self, k: int) -> Array:
        """The vector of each cell that best fits the fluxes through its faces.

        A face's flux is its density times the normal velocity. The fit is weighted by that
        density, so it is exact for a uniform motion and deaf to the empty space beside the mass.
        """
        fine, parent = self.fine
        left, right = fine.faces.T
        middle = np.maximum(self._middle(k) / self._middle(k).max(), 1e-30)
        density = mean(middle[parent[left]], middle[parent[right]], fine.shares, self.harmonic)[0]
        speed = (self.potentials[k, right] - self.potentials[k, left]) / fine.distances.sum(axis=1)
        collect, normal = self._half_diamonds
        weighted, d = np.repeat(density, 2)[:, None] * normal, normal.shape[1]
        moments = collect @ (weighted[:, :, None] * normal[:, None]).reshape(-1, d * d)
        moments = moments.reshape(-1, d, d)
        momentum = collect @ (weighted * np.repeat(speed, 2)[:, None])
        # A direction that no face of a cell sees, such as a surface's normal, gets no velocity.
        ridge = _RIDGE * np.trace(moments, axis1=1, axis2=2) + np.finfo(float).tiny
        moments += ridge[:, None, None] * np.eye(d)
        return np.linalg.solve(moments, momentum[:, :, None])[:, :, 0]

    @cached_property
    def _half_diamonds(self) -> tuple[sparse.csr_matrix, Array]:
        """The sum over each cell of the two sides of each fine face, and those sides' normals."""
        fine, parent = self.mesh.fine(self.enriched)
        cell = parent[fine.faces].ravel()
        normal = np.repeat(
            fine.centers[fine.faces[:, 1]] - fine.centers[fine.faces[:, 0]], 2, axis=0
        )
        if self.mesh.kind == "box":  # Its faces all point up their axes, also across a seam.
            normal = abs(normal)
        if (up := self.mesh.geometry.normals()) is not None:
            normal -= dots(normal, up[cell])[:, None] * up[cell]
        normal /= np.maximum(norms(normal), np.finfo(float).tiny)[:, None]
        weight = (fine.areas[:, None] * fine.distances).ravel() / self.mesh.volumes[cell]
        shape = len(self.mesh.volumes), len(cell)
        return sparse.csr_matrix((weight, (cell, np.arange(len(cell)))), shape), normal


def _time(t: Any) -> float:
    if not (isinstance(t, Real) and -1e-12 <= float(t) <= 1 + 1e-12):
        raise InputError(f"t must be a number from 0 to 1, not {t!r}.")
    return min(max(float(t), 0.0), 1.0)


def _bracket(position: float, count: int) -> tuple[int, int, float]:
    """Two rows, out of `count`, to interpolate between, and the second's weight."""
    k = max(min(int(position), count - 2), 0)
    return k, min(k + 1, count - 1), position - k
