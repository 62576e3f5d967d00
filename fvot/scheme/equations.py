"""The optimality conditions of the barrier problem, in the solver's units.

With τ = 1/steps, the potential φ on intervals and the density ρ on nodes, they are

    (ρ^{k+1} − ρ^k)/τ + div(R(ρ̄^k) ∇φ^k) = 0                    continuity, on fine cells
    (φ^{k−1} − φ^k)/τ − (H^{k−1} + H^k)/2 + f'(ρ^k) = s^k       Hamilton-Jacobi, on coarse cells
    ρ^k s^k = μ

where ρ̄ is the density at an interval's middle, H is the derivative by ρ̄ of the kinetic energy
R(ρ̄)|∇φ|²/2, and f is the running cost, if any.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvot.arrays import Array
from fvot.parallel import TimeSlices, collective
from fvot.scheme.means import mean
from fvot.scheme.space import Space

# From one slice's density to f, f' and f'' in each cell.
RunningCost = Callable[[Array], tuple[Array, Array, Array]]


@dataclass(frozen=True)
class Iterate:
    """This rank's part of a point on the way to the optimum, or of a direction.

    Attributes:
        potential: (intervals, fine cells) φ.
        density: (nodes, coarse cells) ρ.
        slack: (nodes, coarse cells) s.
        barrier: μ, by which the two ends are also lifted.
    """

    potential: Array
    density: Array
    slack: Array
    barrier: float


class Interval(NamedTuple):
    """One time interval. From `a` on, arrays have one value a fine face."""

    number: int
    potential: Array
    change: Array  # (ρ^{k+1} − ρ^k)/τ
    middle: Array  # ρ̄
    a: Array  # ρ̄ on the left
    b: Array  # and on the right
    conductance: Array  # R(ρ̄) m_σ/d_σ
    by_a: Array  # ∂R/∂a
    by_b: Array
    jump: Array  # of φ


@dataclass(frozen=True)
class State:
    """What the equations give at an iterate.

    Attributes:
        continuity: (intervals, fine cells) the residual, integrated over each cell.
        slope: (nodes, coarse cells) the left-hand side of the Hamilton-Jacobi equation.
        end_slopes: (2, coarse cells) the Lagrangian's derivatives by the masses at the two ends;
            zero on the ranks that do not own them.
        running: (3, nodes, coarse cells) f, f' and f'', if there is a running cost.
        action: The kinetic energy of the whole path, W²/2 at the optimum.
    """

    continuity: Array
    slope: Array
    end_slopes: Array
    running: Array | None
    action: float


class Equations:
    """The discrete problem between two densities of mass 1.

    Attributes:
        ends: (2, coarse cells) the two densities.
        uniform: The flat density with the same mass in each piece. It scales the barrier and the
            lift, so that a light piece is treated as a heavy one is; on one piece it is 1.
    """

    def __init__(
        self,
        space: Space,
        time: TimeSlices,
        ends: Array,
        harmonic: bool,
        running_cost: RunningCost | None = None,
    ) -> None:
        self.space, self.time, self.ends = space, time, ends
        self.harmonic, self.running_cost = harmonic, running_cost
        coarse = space.coarse
        self.masses = coarse.by_piece(ends[0] * coarse.volumes)
        self.uniform = coarse.spread(self.masses / coarse.by_piece(coarse.volumes))

    def lifted(self, density: Array, lift: float) -> Array:
        """Mix in some of the uniform density, keeping the mass."""
        return (density + lift * self.uniform) / (1 + lift)

    def with_right_mass(self, density: Array) -> Array:
        """Scale each slice, piece by piece, to the mass of the ends."""
        coarse = self.space.coarse
        return density * coarse.spread(self.masses / coarse.by_piece(density * coarse.volumes))

    def gauged(self, potential: Array) -> Array:
        """Choose the free constant so that φ is small where the mass starts, to keep digits."""
        fine = self.space.fine
        mass = self.ends[0][self.space.parent] * fine.volumes
        first = potential[: int(0 in self.time.intervals)]
        return potential - fine.spread(self.time.gather(fine.by_piece(first * mass)) / self.masses)

    def centred(self, potential: Array, density: Array, barrier: float) -> Iterate:
        """The iterate whose slack makes ρs = μ."""
        return Iterate(potential, density, barrier * self.uniform / density, barrier)

    def integral(self, values: Array) -> float:
        """Over space and time, of a field on the inner nodes."""
        return self.time.sum((values @ self.space.coarse.volumes).sum()) / self.time.steps

    def path(self, density: Array, lift: float) -> list[Array]:
        """The densities on all the nodes of this rank's window. Collective."""
        return self.time.window_of_nodes(density, *self.lifted(self.ends, lift))

    def intervals(self, potential: Array, density: Array, lift: float) -> Iterator[Interval]:
        """The intervals of this rank's window, one at a time to stay in the cache. Collective."""
        path, potentials = self.path(density, lift), self.time.window_of_intervals(potential)
        return map(self.interval, self.time.window, potentials, path, path[1:])

    def interval(self, number: int, potential: Array, before: Array, after: Array) -> Interval:
        """The interval between two densities."""
        space, fine = self.space, self.space.fine
        middle, change = (before + after) / 2, (after - before) * self.time.steps
        a, b = middle[space.left], middle[space.right]
        face, by_a, by_b = mean(a, b, fine.shares, self.harmonic)
        conductance, jump = face * fine.transmissibilities, fine.jump(potential)
        return Interval(number, potential, change, middle, a, b, conductance, by_a, by_b, jump)

    def imbalance(self, interval: Interval, flux: Array) -> Array:
        """The mass that each fine cell gains beyond what `flux` brings it, in unit time."""
        space = self.space
        return interval.change[space.parent] * space.fine.volumes - space.fine.inflow(flux)

    def running(self, density: Array) -> Array | None:
        """(3, slices, coarse cells) the running cost and its derivatives. Collective."""
        if self.running_cost is None:
            return None
        values = np.empty((3, *density.shape))
        with collective(self.time.comm):
            for k, row in enumerate(density):
                values[:, k] = self.running_cost(row)
        return values

    def evaluate(self, potential: Array, density: Array, lift: float) -> State:
        """The residuals. Collective."""
        space, time, cells = self.space, self.time, self.space.coarse.size
        continuity = np.empty_like(potential)
        # The potential carried half a step back and half a step on, from an interval to its nodes.
        back, on = np.empty((2, len(time.window), cells))
        action = 0.0
        for k, interval in enumerate(self.intervals(potential, density, lift)):
            energy = space.fine.transmissibilities * interval.jump**2
            half_step = np.bincount(space.left, interval.by_a * energy, cells)
            half_step = half_step + np.bincount(space.right, interval.by_b * energy, cells)
            half_step = half_step / (4 * time.steps)
            average = space.integrate(interval.potential)
            back[k] = (average + half_step) / space.coarse.volumes
            on[k] = (average - half_step) / space.coarse.volumes
            if interval.number in time.intervals:
                flux = interval.conductance * interval.jump
                continuity[k] = self.imbalance(interval, flux)
                action += flux @ interval.jump / (2 * time.steps)
        slope = (on[:-1] - back[1:]) * time.steps
        if (running := self.running(density)) is not None:
            slope += running[1]
        end_slopes = np.zeros((2, cells))
        if 0 in time.intervals:
            end_slopes[0] = -back[0]
        if time.steps - 1 in time.intervals:
            end_slopes[1] = on[-1]
        return State(continuity, slope, end_slopes, running, time.sum(action))

    def residual(self, state: State, density: Array, barrier: float) -> tuple[Array, Array]:
        """The two equations that are left once the slack μ/ρ is put in, integrated over cells."""
        slack = barrier * self.uniform / density
        return state.continuity, (state.slope - slack) * self.space.coarse.volumes
