"""Carrying points with the fluxes of a path, from face to face.

Within an element the flux is linear in space, and the mass linear in time. They obey the
continuity equation there, so the particles carry the discrete density exactly. Their paths have a
closed form in the time τ = ∫ dt / mass, so there are no steps to choose.
"""

from __future__ import annotations

import numpy as np

from fvot.mesh.points.channels import Boxes, Triangles
from fvot.runtime.arrays import Array

_EMPTY = 1e-12  # Of an element's larger mass in an interval. Its other counts as no less.
_TINY = 1e-200


class Particles:
    """Points in some elements, and the `channels` that those are.

    Attributes:
        elements: Where each is now.
        stuck: Which have been stopped, since they crossed too many faces in one interval.
    """

    def __init__(self, channels: Boxes | Triangles, points: Array, elements: Array) -> None:
        self._channels, self._depths = channels, channels.depths(points, elements)
        self.elements, self.stuck = elements.copy(), np.zeros(len(points), bool)

    @property
    def points(self) -> Array:
        """(n, d)."""
        return self._channels.points(self._depths, self.elements)

    def advance(self, faces: Array, fluxes: Array, densities: Array, share: float) -> None:
        """Through a share of an interval.

        Args:
            faces, fluxes: Pairs of cells, and the mass that the first sends the second in it.
            densities: (2, n) at its start and its end.
            share: From 0 to 1.
        """
        channels = self._channels
        outflows, beyond = channels.outflows(faces, fluxes)
        outflows = outflows * channels.pace
        masses = np.array([channels.masses(density) for density in densities])
        start, end = np.maximum(masses, _EMPTY * masses.max(axis=0) + _TINY)
        spreading = channels.spreading(outflows)
        todo, clock = np.arange(len(self.elements)), np.zeros(len(self.elements))
        # A flux runs up a potential, so a path meets no cell twice.
        for _ in range(len(start) + 100):
            if not len(todo):
                break
            own, depths = self.elements[todo], self._depths[todo]
            out, spread, gain = outflows[own], spreading[own], end[own] - start[own]
            mass, last = ((1 - t) * start[own] + t * end[own] for t in (clock[todo], share))
            rates = spread * depths - out
            with np.errstate(all="ignore"):
                exits = depths / out * _log_over(-rates / out)
                exits[~((out > 0) & (rates < 0))] = np.inf
                side = exits.argmin(axis=1)
                leaves = exits[np.arange(len(todo)), side]
                left = (share - clock[todo]) / mass * _log_over(last / mass)
            tau = np.minimum(leaves, left)[:, None]
            depths = (depths + rates * tau * _exp_over(spread * tau)).clip(0, 1)
            self._depths[todo] = depths
            clock[todo] += mass * tau[:, 0] * _exp_over(gain * tau[:, 0])
            todo, own, side, depths = (a[leaves < left] for a in (todo, own, side, depths))
            clock[todo] = np.minimum(clock[todo], share)
            self.elements[todo] = beyond[own, side]
            self._depths[todo] = channels.crossed(depths, own, side, beyond[own, side])
        self.stuck[todo] = True


def _log_over(x: Array) -> Array:
    """log(x) / (x − 1)."""
    return np.where(abs(x - 1) > 1e-8, np.log(x) / (x - 1), 1.0)


def _exp_over(x: Array) -> Array:
    """(exp(x) − 1) / x, short of overflowing."""
    return np.divide(np.expm1(x.clip(max=200)), x, out=np.ones_like(x), where=x != 0)
