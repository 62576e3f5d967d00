"""The optimality conditions of the barrier problem, in the solver's units.

With the potential φ on intervals of length τ, and the density ρ on nodes, they are

    (ρ^{k+1} − ρ^k)/τ + div(R(ρ̄^k) ∇φ^k) = 0                    continuity, on fine cells
    (φ^{k−1} − φ^k)/τ − (H^{k−1} + H^k)/2 = s^k                 Hamilton-Jacobi, on coarse cells
    ρ^k s^k = μ

where ρ̄ is the density at an interval's middle, and H is the derivative by ρ̄ of the kinetic energy
R(ρ̄)|∇φ|²/2. Other `terms` add to the first two. Under a cap c, the slack s becomes s − p, with a
pressure p for which (c − ρ) p = μ. A node that ends a path has no interval after it, and the
equation of a shared one is the weighted mean of the paths'.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.lanes import empty, zeros
from fvot.scheme.admissible import Admissible, Unbalanced
from fvot.scheme.space import OrderedCells, Space
from fvot.scheme.stepping import Intervals, Stepping
from fvot.scheme.terms.energy import Costs
from fvot.scheme.terms.term import Fields, Sums, Term
from fvot.scheme.terms.transport import Faces, Transport
from fvot.scheme.timeline import Cost, Timeline


@dataclass(frozen=True)
class Iterate:
    """This rank's part of a point on the way to the optimum, or of a direction.

    Attributes:
        potential: (intervals, fine cells) φ.
        density: (nodes, coarse cells) ρ.
        slack: (nodes, coarse cells) s.
        barrier: μ, by which the fixed nodes are also lifted.
        pressure: (nodes, coarse cells) p, if there is a cap.
    """

    potential: Array
    density: Array
    slack: Array
    barrier: float
    pressure: Array | None = None

    @classmethod
    def of(cls, potential: Array, density: Array, duals: list[Array], barrier: float) -> Iterate:
        """From its `multipliers`."""
        return cls(potential, density, duals[0], barrier, *duals[1:])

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
        end_slopes: (fixed nodes, coarse cells) this rank's part of the Lagrangian's derivatives by
            the masses there.
        costs: (3, nodes, coarse cells) f, f' and f'' of the nodes' costs, if there are any.
        action: The kinetic energy of the whole path, W²/2 at the optimum.
        intercept: As in `Sums`, for each interval.
        fields: What all this was found from.
        tilt: The part of the `slope` that comes of lifting any data.
    """

    continuity: Array
    slope: Array
    end_slopes: Array
    costs: Array | None
    action: float
    intercept: Array
    fields: Fields
    tilt: Array | None


class Unknown(NamedTuple):
    """An array of an `Iterate`: its name, its cells, and the times that each rank owns."""

    name: str
    cells: OrderedCells
    times: list[range]


class Equations:
    """The discrete problem. Calls that take fields are collective.

    Args:
        space, time: The cells, and the nodes. The fixed ones have a mean mass of 1.
        harmonic: Whether faces take the harmonic mean.
        running_cost: A convex f, for all time.
        terms: Any beside transport and the costs.
        admissible: The constraints on each slice, if they are more than those of its mass.

    Attributes:
        uniform: That of `admissible`.
        centring: What μ is multiplied by in each cell, to give ρs on the central path.
        firmness: That of all terms together, or None.
        faces, stepping: The two halves of each equation: in space, and in time.
        strips: How threads share the faces.
    """

    def __init__(
        self,
        space: Space,
        time: Timeline,
        harmonic: bool,
        running_cost: Cost | None = None,
        terms: Sequence[Term] = (),
        admissible: Admissible | None = None,
    ) -> None:
        self.space, self.time, self.harmonic = space, time, harmonic
        self.faces = Faces.of(space.fine, space.parent, harmonic)
        self.strips, self.stepping = self.faces.strips(time.lanes), Stepping(space, time)
        self.terms = Transport(self.faces, self.strips), Costs(time, running_cost), *terms
        if most := [term.most_mass() for term in terms if not term.keeps_mass]:
            admissible = Unbalanced(space.coarse, time.fixed.mean(axis=0), np.max(most, axis=0))
        self.admissible = admissible or Admissible(space.coarse, time.fixed[0])
        firm = [own for term in terms if (own := term.firmness()) is not None]
        self.firmness = sum(firm[1:], firm[0]) if firm else None
        self.uniform = self.admissible.uniform
        self.centring = self.uniform * space.emphasis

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
        space, time = self.space, self.time
        if not (time.floats and self.admissible.keeps_mass):
            return potential
        lanes, nodes = time.first
        means = space.fine.masses(potential[lanes] * time.fixed[nodes][:, space.parent])
        return potential - space.fine.spread(time.free_constants(means) / self.admissible.masses)

    def centred(self, potential: Array, density: Array, barrier: float) -> Iterate:
        """The iterate whose slack makes ρs = μ, and likewise its pressure."""
        multipliers = [barrier * self.centring / m for m in self.admissible.margins(density)]
        return Iterate.of(potential, density, multipliers, barrier)

    def split(self, values: Array) -> tuple[Array, Array]:
        """Views of this rank's potentials and densities in a flat array that holds both in turn."""
        fine, coarse = self.space.fine.size, self.space.coarse.size
        potential, density = np.split(values, [len(self.time.intervals) * fine])
        return potential.reshape(-1, fine), density.reshape(-1, coarse)

    def integral(self, values: Array) -> float:
        """Over space and time, of a field on the unknown nodes, each of which weighs τ."""
        return self.time.integral(values @ self.space.coarse.volumes, self.time.node_lanes)

    def on_intervals(
        self, potential: Array, density: Array, lift: Array | float
    ) -> tuple[Fields, Array]:
        """The fields, and the mass that fine cells gain in time τ, over τ.

        The fixed nodes get some of the flat density: the `lift` is a number, or a column with one
        for each. Where mass is not kept, a lift of μ would leave a gap of √μ between the bounds.
        """
        time, admissible = self.time, self.admissible
        fixed = admissible.lifted(time.fixed, lift * admissible.keeps_mass)
        closing = time.nodes_to_lanes(density)
        closing[:, len(time.intervals) :] = self.uniform[:, None]
        closing[:, time.last[0]] = fixed[time.last[1]].T
        middle, gain = empty(*closing.shape), empty(self.space.fine.size, time.lanes)
        self.stepping.to_intervals(closing, fixed, middle, gain)
        middle *= time.half
        at = Intervals(time.to_lanes(potential), middle, time.half)
        return Fields(self.stepping, at, closing, fixed), gain

    def sums(self, at: Fields, gain: Array) -> Sums:
        """Those of all terms."""
        sums = Sums(at, gain)
        for term in self.terms:
            term.evaluate(at, sums)
        return sums

    def costs(self, density: Array) -> Array | None:
        """`Evaluation.costs`."""
        if not (found := [own for term in self.terms if (own := term.costs(density)) is not None]):
            return None
        for rows in (total := sum(found[1:], found[0])):
            self.time.tie(rows, by_node=True)
        return total

    def evaluate(self, potential: Array, density: Array, lift: Array | float) -> Evaluation:
        """The residuals, with a `lift` as in `on_intervals`."""
        time, (at, gain) = self.time, self.on_intervals(potential, density, lift)
        sums, by_node = self.sums(at, gain), zeros(*at.closing.shape)
        for sides in sums.sides:
            self.stepping.add_sides(*sides, by_node)
        self.stepping.to_nodes(at.potential, sums.kinetic, by_node)
        opening = self.stepping.to_starts(at.potential, sums.kinetic)
        opening += sum(sides[0][:, time.first[0]] for sides in sums.sides)
        slope = time.nodes_from_lanes(by_node)
        slope /= self.space.coarse.volumes
        if (costs := self.costs(density)) is not None:
            slope += costs[1]
        tilt = None
        if self.firmness is not None:  # The data are lifted as the fixed nodes are.
            tilt = (
                self.firmness * (density - self.admissible.flat) * lift * self.admissible.keeps_mass
            )
            slope += tilt
        end_slopes, own = self.at_ends(opening, by_node), len(time.intervals)
        action, continuity = time.integral(sums.action[:own]), time.from_lanes(sums.continuity)
        return Evaluation(
            continuity, slope, end_slopes, costs, action, sums.intercept[:own], at, tilt
        )

    def at_ends(self, opening: Array, closing: Array) -> Array:
        """`Evaluation.end_slopes`, from the `Timeline.first` lanes of one, and all of the other."""
        time, slopes = self.time, np.zeros(self.time.fixed.shape)
        for (lanes, nodes), own in ((time.first, opening), (time.last, closing[:, time.last[0]])):
            slopes[nodes] += (own * time.weights[lanes]).T
        return slopes / (time.rate * self.space.coarse.volumes)

    def residual(self, state: Evaluation, density: Array, barrier: float) -> tuple[Array, Array]:
        """The two equations that are left once the slack μ/ρ is put in, integrated over cells."""
        reaction = self.centred(np.empty(0), density, barrier).reaction
        return state.continuity, (state.slope - reaction) * self.space.coarse.volumes
