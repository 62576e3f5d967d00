"""Move the vertices of flat triangles until their angles lie between 30° and 80°."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fvot.runtime.arrays import Array

_LOW, _HIGH = np.radians(30), np.radians(80)  # Inside the repair's goal, so that it is passed soon.
_DAMPING = 0.05  # Levenberg's, for angles that no motion can mend all at once.
# The repair calls again after its next flips, so this many steps, or this gain, end a call.
_STEPS, _LEAST_GAIN = 20, 1e-3
# While a patch is this large, flips gain more than polish does. Sharp tips come last, and need it.
_LARGE, _ROUGH_GAIN = 1000, 0.03


def corner_angles(z: Array, triangles: Array) -> Array:
    """(t, 3) in radians, for points as complex numbers; negative in a clockwise triangle."""
    onward, backward = _arms(z, triangles)
    return np.angle(backward * onward.conjugate())


def smooth(z: Array, triangles: Array, freedom: Array, sharpest: Array) -> Array:
    """Damped Gauss-Newton on how far the angles are out of range.

    Small angles count by their logarithm, a barrier without which the method makes slivers.

    Args:
        z: (n,) the points, as complex numbers.
        triangles: (t, 3), counter-clockwise.
        freedom: (n,) 0 for a fixed point, a unit tangent for one that slides, NaN for a free one.
        sharpest: (t,) the sharpest corner of the domain in each triangle, which widens its range.
    """
    low = np.minimum(_LOW, sharpest)[:, None]
    high = np.maximum(_HIGH, (np.pi - sharpest) / 2)[:, None]

    def faults(z: Array) -> tuple[Array, Array, float]:
        angle = corner_angles(z, triangles)
        if angle.min() <= 0:
            return angle, angle, np.inf
        fault = np.maximum(angle - high, 0) + low * np.log(np.minimum(angle / low, 1))
        return angle, fault, float(np.sum(fault**2))

    motions = _motions(z, triangles, freedom)
    angle, fault, total = faults(z)
    for _ in range(_STEPS):
        if total == 0 or motions.shape[1] == 0:
            break
        active = fault != 0
        weight = np.maximum(low / angle, 1)[active]
        onward, backward = (weight / arm[active] for arm in _arms(z, triangles))
        # An angle is Im log(backward / onward), so these are its derivatives by the three points.
        entries = np.column_stack([onward - backward, -onward, backward]).ravel()
        points = np.column_stack([np.roll(triangles, -k, axis=1)[active] for k in range(3)]).ravel()
        starts = 3 * np.arange(len(weight) + 1)
        jacobian = (
            sparse.csr_matrix((entries, points, starts), (len(weight), len(z))) @ motions
        ).imag
        normal = jacobian @ jacobian.T + _DAMPING * sparse.identity(len(weight))
        factor = splu(normal.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        step = motions @ (jacobian.T @ factor.solve(-fault[active]))
        for length in 0.5 ** np.arange(20):
            if (trial := faults(z + length * step))[2] <= total:
                break
        else:
            break
        z, gain = z + length * step, 1 - trial[2] / total
        angle, fault, total = trial
        least = _ROUGH_GAIN if len(triangles) > _LARGE else _LEAST_GAIN
        if gain < least or (angle - high).max() < np.radians(1):
            break
    return z


def _arms(z: Array, triangles: Array) -> tuple[Array, Array]:
    corners = z[triangles]
    return np.roll(corners, -1, axis=1) - corners, np.roll(corners, -2, axis=1) - corners


def _motions(z: Array, triangles: Array, freedom: Array) -> sparse.csr_matrix:
    """The displacement of the points for each degree of freedom, scaled to their shortest edges."""
    size = np.bincount(triangles.ravel(), abs(_arms(z, triangles)[0]).ravel() ** -2.0) ** -0.5
    free = np.flatnonzero(np.isnan(freedom))
    sliding = np.flatnonzero(~np.isnan(freedom) & (freedom != 0))
    points = np.r_[free, free, sliding]
    directions = np.r_[np.ones(len(free)), np.full(len(free), 1j), freedom[sliding]]
    entries = size[points] * directions, (points, np.arange(len(points)))
    return sparse.csr_matrix(entries, (len(z), len(points)))
