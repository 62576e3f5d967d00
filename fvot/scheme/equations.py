"""The optimality conditions of the barrier problem, in the solver's units.

With τ = 1/steps, the potential φ on intervals and the density ρ on nodes, they are

    (ρ^{k+1} − ρ^k)/τ + div(R(ρ̄^k) ∇φ^k) = 0                    continuity, on fine cells
    (φ^{k−1} − φ^k)/τ − (H^{k−1} + H^k)/2 + f'(ρ^k) = s^k       Hamilton-Jacobi, on coarse cells
    ρ^k s^k = μ

where ρ̄ is the density at an interval's middle, H is the derivative by ρ̄ of the kinetic energy
R(ρ̄)|∇φ|²/2, and f is the running cost, if any.

Under a cap c, the slack s becomes s − p, with a pressure p for which (c − ρ) p = μ. A free end with
the cost G is one more node. It has no interval after it, and f/2 + G/τ in the place of f.
Where several paths share a free end, its equation is the weighted mean of theirs. `growth` has the
terms of a source.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.lanes import zeros
from fvot.runtime.parallel import users_code
from fvot.runtime.slices import TimeSlices
from fvot.scheme import faces
from fvot.scheme.admissible import Admissible, Unbalanced
from fvot.scheme.faces import Faces, Intervals
from fvot.scheme.growth import Source
from fvot.scheme.space import OrderedCells, Space
from fvot.scheme.stepping import Stepping

# From one slice's density to f, f' and f'' in each cell.
RunningCost = Callable[[Array], tuple[Array, Array, Array]]


@dataclass(frozen=True)
class Iterate:
    """This rank's part of a point on the way to the optimum, or of a direction.

    Attributes:
        potential: (intervals, fine cells) φ.
        density: (nodes, coarse cells) ρ.
        slack: (nodes, coarse cells) s.
        barrier: μ, by which the fixed ends are also lifted.
        pressure: (nodes, coarse cells) p, if there is a cap.
    """

    potential: Array
    density: Array
    slack: Array
    barrier: float
    pressure: Array | None = None

    @classmethod
    def of(
        cls, potential: Array, density: Array, multipliers: Sequence[Array], barrier: float
    ) -> Iterate:
        """From its `multipliers`."""
        return cls(potential, density, multipliers[0], barrier, *multipliers[1:])

    @property
    def multipliers(self) -> list[Array]:
        """The slack and any pressure: one for each of `Admissible.margins`."""
        return [self.slack] if self.pressure is None else [self.slack, self.pressure]

    @property
    def reaction(self) -> Array:
        """s − p, the right-hand side of the Hamilton-Jacobi equation."""
        return self.slack if self.pressure is None else self.slack - self.pressure


@dataclass(frozen=True)
class Evaluation:
    """What the equations give at an iterate.

    Attributes:
        continuity: (intervals, fine cells) the residual, integrated over each cell.
        slope: (nodes, coarse cells) the left-hand side of the Hamilton-Jacobi equation.
        end_slopes: (fixed ends, coarse cells) the Lagrangian's derivatives by the masses there;
            zero on the ranks that do not own them.
        running: (3, nodes, coarse cells) f, f' and f'', if there is a running cost or a free end.
        action: The kinetic energy of the whole path, W²/2 at the optimum.
        intervals, source: The fields that all this was found from.
    """

    continuity: Array
    slope: Array
    end_slopes: Array
    running: Array | None
    action: float
    intervals: Intervals
    source: Source | None


class Unknown(NamedTuple):
    """An array of an `Iterate`: its name, its cells, and the times that each rank owns."""

    name: str
    cells: OrderedCells
    times: list[range]


class Equations:
    """The discrete problem from a density of mass 1 to another, or to a free end.

    Args:
        space, time: The cells, and the steps. `time` says whether the end is free.
        ends: (fixed ends, coarse cells) the given densities: a path's two, or each path's first.
        harmonic: Whether faces take the harmonic mean.
        running_cost, terminal_cost: f, and for a free end G.
        cap: (coarse cells,) c.
        growth: The length δ, if mass may grow. The ends' mean mass is then 1.

    Attributes:
        admissible: The constraints on each slice.
        uniform: That of `admissible`.
        centring: What μ is multiplied by in each cell, to give ρs on the central path.
        faces, stepping: The two halves of each equation: in space, and in time.
    """

    def __init__(
        self,
        space: Space,
        time: TimeSlices,
        ends: Array,
        harmonic: bool,
        running_cost: RunningCost | None = None,
        terminal_cost: RunningCost | None = None,
        cap: Array | None = None,
        growth: float | None = None,
    ) -> None:
        self.space, self.time, self.ends, self.harmonic = space, time, ends, harmonic
        self.running_cost, self.terminal_cost = running_cost, terminal_cost
        self.growth = growth
        self.admissible = (
            Admissible(space.coarse, ends[0], cap)
            if growth is None
            else Unbalanced(space.coarse, ends, np.array(time.nodes) / time.steps)
        )
        self.uniform = self.admissible.uniform
        self.centring = self.uniform * space.emphasis
        self.faces = Faces.of(space.fine, space.parent, harmonic)
        self.stepping = Stepping(space, time)

    @property
    def has_free_constant(self) -> bool:
        """Whether φ has one on each piece. A free end's cost fixes it, and so does growth."""
        return not self.time.free_end and self.growth is None

    def layout(self) -> list[Unknown]:
        """The arrays of an `Iterate`."""
        space, time = self.space, self.time
        on_nodes = ["density", "slack"] + ["pressure"] * (self.admissible.cap is not None)
        return [
            Unknown("potential", space.fine, time.all_intervals),
            *(Unknown(name, space.coarse, time.all_nodes) for name in on_nodes),
        ]

    def gauged(self, potential: Array) -> Array:
        """Choose the free constant so that φ is small where the mass starts, to keep digits."""
        if not self.has_free_constant:
            return potential
        fine, masses = self.space.fine, self.admissible.masses
        mass = self.ends[0][self.space.parent] * fine.volumes
        first = potential[: int(0 in self.time.intervals)]
        return potential - fine.spread(self.time.gather(fine.by_piece(first * mass)) / masses)

    def centred(self, potential: Array, density: Array, barrier: float) -> Iterate:
        """The iterate whose slack makes ρs = μ, and likewise its pressure."""
        margins = self.admissible.margins(density)
        return Iterate.of(
            potential, density, [barrier * self.centring / m for m in margins], barrier
        )

    def split(self, values: Array) -> tuple[Array, Array]:
        """Views of this rank's potentials and densities in a flat array that holds both in turn."""
        fine, coarse = self.space.fine.size, self.space.coarse.size
        potential, density = np.split(values, [len(self.time.intervals) * fine])
        return potential.reshape(-1, fine), density.reshape(-1, coarse)

    def integral(self, values: Array) -> float:
        """Over space and time, of a field on the unknown nodes, each of which weighs τ."""
        return self.time.integral(values @ self.space.coarse.volumes)

    def intervals(
        self, potential: Array, density: Array, lift: Array | float
    ) -> tuple[Intervals, Array, Source | None]:
        """The owned intervals in lanes, the mass that fine cells gain in unit time, and any source.

        The lanes left over hold a flat density at rest. Collective.
        """
        # With growth, a lift of μ would leave a gap of √μ between the bounds.
        time, ends = self.time, self.admissible.lifted(self.ends, 0 if self.growth else lift)
        closing = time.to_lanes(density)
        closing[:, len(density) :] = self.uniform[:, None]
        if len(time.intervals) > len(time.nodes):  # This rank has the fixed last end.
            closing[:, len(density)] = ends[1]
        middle, gain = zeros(*closing.shape), zeros(self.space.fine.size, time.lanes)
        self.stepping.to_intervals(closing, ends, middle, gain)
        at, source = Intervals(time.to_lanes(potential), middle), None
        if self.growth is not None:
            sides = self.stepping.before(closing, ends[0]), closing
            source = Source(self.space, self.stepping, self.growth, at.potential, *sides)
        return at, gain, source

    def conductances(self, at: Intervals) -> Array:
        """(fine faces, lanes) R(ρ̄) m_σ/d_σ."""
        out = zeros(len(self.faces.left), self.time.lanes)
        faces.conductances(self.faces, at.middle, out)
        return out

    def running(self, density: Array) -> Array | None:
        """(3, slices, coarse cells) the running cost and its derivatives. Collective."""
        if self.running_cost is None and self.terminal_cost is None:
            return None
        values, time = np.zeros((3, *density.shape)), self.time
        with users_code(time.comm):
            if self.running_cost is not None:
                for k, row in enumerate(density):
                    values[:, k] = self.running_cost(row)
            if self.terminal_cost is not None and len(time.last_lanes):
                terminal = np.array(self.terminal_cost(density[-1]))
                values[:, -1] = values[:, -1] / 2 + terminal * time.steps
        return values

    def evaluate(self, potential: Array, density: Array, lift: Array | float) -> Evaluation:
        """The residuals. The `lift` is a number, or a column with one for each end. Collective."""
        time, volumes = self.time, self.space.coarse.volumes
        at, continuity, source = self.intervals(potential, density, lift)
        kinetic, by_node = zeros(*at.middle.shape), zeros(*at.middle.shape)
        faces.flow(self.faces, at, continuity, kinetic)
        self.stepping.to_nodes(at.potential, kinetic, by_node)
        opening = self.stepping.to_starts(at.potential, kinetic)
        # The kinetic energy is 1-homogeneous in ρ̄, so its derivative gives it back.
        energy = 2 * np.einsum("ck,ck->k", at.middle, kinetic)
        if source is not None:
            continuity -= (created := source.leak * at.potential)
            energy += np.einsum("ck,ck->k", created, at.potential) / 2
            opening += source.add_slopes(by_node)[:, time.first_lanes]
        slope = time.from_lanes(by_node, time.nodes)
        slope /= volumes
        if (running := self.running(density)) is not None:
            slope += running[1]
        end_slopes = self.at_ends(opening, by_node)
        action = time.integral(energy[: len(time.intervals)])
        continuity = time.from_lanes(continuity, time.intervals)
        return Evaluation(continuity, slope, end_slopes, running, action, at, source)

    def at_ends(self, opening: Array, by_node: Array) -> Array:
        """`Evaluation.end_slopes`, from what `Stepping.to_starts` and `to_nodes` give."""
        time, slopes = self.time, np.zeros(self.ends.shape)
        slopes[time.own_paths[time.first_lanes]] = opening.T
        if len(time.intervals) > len(time.nodes):
            slopes[1] = by_node[:, len(time.nodes)]
        return slopes / (time.steps * self.space.coarse.volumes)

    def curvature(self, state: Evaluation) -> Array:
        """(nodes, coarse cells) the derivative of each slope by its own density. Collective."""
        at = state.intervals
        diagonal, by_node = zeros(*at.middle.shape), zeros(*at.middle.shape)
        faces.curvatures(self.faces, at, diagonal)
        if state.source is not None:
            diagonal += state.source.curvature[0]
            by_node -= state.source.curvature[1]
        self.stepping.to_nodes(zeros(*at.potential.shape), diagonal, by_node)
        total = self.time.from_lanes(by_node, self.time.nodes) / -self.space.coarse.volumes
        return total if state.running is None else total + state.running[2]

    def residual(self, state: Evaluation, density: Array, barrier: float) -> tuple[Array, Array]:
        """The two equations that are left once the slack μ/ρ is put in, integrated over cells."""
        reaction = self.centred(np.empty(0), density, barrier).reaction
        return state.continuity, (state.slope - reaction) * self.space.coarse.volumes
