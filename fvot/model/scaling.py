"""The user's problem scaled to volume 1 and mass 1 for the solver, and its answers scaled back."""

from __future__ import annotations

import numpy as np

from fvot.model.checked import CheckedProblem
from fvot.model.energy import Energy, checked_values
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import users_code
from fvot.scheme.admissible import Admissible
from fvot.scheme.equations import Equations, Evaluation, Iterate
from fvot.scheme.space import Space
from fvot.scheme.terms.growth import Growth
from fvot.scheme.terms.term import Term
from fvot.scheme.timeline import Cost, Node, Path, Timeline


class ScaledProblem:
    """The equations of a problem, and the way between their units and the user's. Collective.

    Args:
        problem, comm: The problem, and the ranks that solve it.
        space: That of an earlier problem on this mesh, with mass in the same pieces.
        admissible: That of one which also had the same masses, and the same cap.

    Attributes:
        cost_unit: The user's cost for a cost of 1.
        end_energy: (fixed ends, 3, n) the running cost and its derivatives there.
        end_cost: The part of the cost that the solver does not see.
    """

    def __init__(
        self,
        problem: CheckedProblem,
        comm: MPI.Comm,
        space: Space | None = None,
        admissible: Admissible | None = None,
    ) -> None:
        self.problem = problem
        mesh, options, fixed = problem.mesh, problem.options, len(problem.ends)
        may_join = (
            options.steps > 1 or fixed > 1
        )  # One interval is factored whole, and thin cells do no harm.
        paper = options.continuation == "paper"
        space = space or Space(mesh, options.enriched, problem.ends, problem.speed, may_join, paper)
        self.space, self.cost_unit = space, problem.mass * space.length**2
        self._density_unit = problem.mass / space.volume
        self.time = time = Timeline(comm, self._paths(), space.fine.size)
        if admissible is None and problem.cap is not None:
            cap = space.coarse.least(problem.cap) / self._density_unit
            admissible = Admissible(space.coarse, time.fixed[0], cap)
        terms = self._terms()
        if problem.growth is not None:
            terms = [*terms, Growth(space, time, problem.growth / space.length, terms)]
        harmonic, running = options.reconstruction == "harmonic", self._scaled(problem.energy)
        self.equations = Equations(space, time, harmonic, running, terms, admissible)
        # The fixed ends have their share of f by the trapezoidal rule. The pieces that the solver
        # leaves out stay empty: they cost f(0) all the time, and G(0) at the end.
        self.end_energy, empty = np.zeros((fixed, 3, len(mesh.volumes))), space.coarse.number < 0
        densities, self.end_cost = problem.mass * problem.ends, 0.0
        with users_code(comm):
            if problem.energy is not None:
                self.end_energy[:] = [
                    checked_values(problem.energy, end, mesh) for end in densities
                ]
            if problem.terminal is not None and empty.any():
                terminal = checked_values(problem.terminal, densities[0], mesh)[0]
                self.end_cost = float(terminal[empty] @ mesh.volumes[empty])
        weight = np.where(empty, 1 / fixed, 1 / (2 * options.steps))
        self.end_cost += float(self.end_energy[:, 0].sum(axis=0) @ (weight * mesh.volumes))

    def on(self, comm: MPI.Comm) -> ScaledProblem:
        """The same on other ranks."""
        return ScaledProblem(self.problem, comm, self.space)

    def distance(self, action: float) -> float:
        """The user's distance for an action of the solver."""
        return float(np.sqrt(2 * max(action, 0.0) * self.problem.mass) * self.space.length)

    def cost(self, cost: float) -> float:
        """The user's cost for a cost of the solver."""
        return float(cost * self.cost_unit + self.end_cost)

    def identity(self) -> dict[str, Array]:
        """What tells this problem from others; see `Formulation.identity`."""
        problem, equations = self.problem, self.equations
        # An energy is code, so it is known by its values on a few densities.
        probes = [
            *equations.admissible.lifted(self.time.fixed, 0.1),
            np.ones_like(self.time.fixed[0]),
        ]

        def probed(energy: Energy | None) -> Array:
            if (cost := self._scaled(energy)) is None:
                return np.zeros(0)
            with users_code(self.time.comm):
                return self.space.coarse.to_mesh(np.array([cost(probe)[0] for probe in probes]))

        identity = {
            "mesh": np.r_[
                problem.mesh.volumes / self.space.volume, problem.mesh.transmissibilities
            ],
            "connectivity": problem.mesh.faces,
            "number of steps": np.array([problem.options.steps]),
            "scheme": np.array([problem.options.enriched, equations.harmonic], dtype=int),
            "pair of densities": problem.ends,
            "energy": probed(problem.energy),
        }
        if problem.terminal is not None:
            identity["terminal cost"] = probed(problem.terminal)
        if equations.admissible.cap is not None:
            identity["cap"] = self.space.coarse.to_mesh(1 / equations.admissible.cap)
        for name in ("speed", "growth"):
            if (value := getattr(problem, name)) is not None:
                identity[name] = np.atleast_1d(value)
        return identity

    def whole_path(self, iterate: Iterate) -> tuple[Array, Array]:
        """The densities at all nodes and the potentials, for the user, on every rank."""
        problem, space, equations = self.problem, self.space, self.equations
        inner = space.coarse.to_mesh(self.time.gather(iterate.density)) * self._density_unit
        potentials = self.time.gather(equations.gauged(iterate.potential))
        ends = problem.mass * problem.ends
        densities = np.vstack([ends[:1], inner, ends[1:]])
        return densities, space.fine.interpolated(potentials) * space.length**2

    def local_part(self, densities: Array, potentials: Array) -> tuple[Array, Array]:
        """Undo `whole_path`: this rank's densities and potentials, for the solver."""
        space, time = self.space, self.time
        densities = space.coarse.from_mesh(densities[1:][time.nodes]) / self._density_unit
        return densities, space.fine.from_mesh(potentials[time.intervals]) / space.length**2

    def end_slopes(self, iterate: Iterate, state: Evaluation) -> Array:
        """(fixed ends, n) the action's derivatives by the masses there. Collective."""
        coarse, equations, time, own = (
            self.space.coarse,
            self.equations,
            self.time,
            state.end_slopes,
        )
        centring = (iterate.barrier * equations.centring * coarse.volumes)[:, None]
        for term in equations.terms:
            for opening, closing in term.corner_slopes(state.fields, centring):
                own = own + equations.at_ends(opening[:, time.first[0]], closing)
        slopes = time.gather(own).reshape(-1, *own.shape).sum(axis=0)
        if time.floats and equations.admissible.keeps_mass:
            # Only the difference between their constants is fixed: share it evenly.
            means = coarse.masses(slopes * time.fixed)
            shift = coarse.spread((means[0] - means[1]) / (2 * equations.admissible.masses))
            slopes -= np.array([[1], [-1]]) * shift
        return coarse.to_mesh(slopes) * self.space.length**2

    def gradient(self, iterate: Iterate, state: Evaluation) -> Array:
        """(2, n) the derivatives of the least cost by the values of the densities as given."""
        problem, volumes = self.problem, self.problem.mesh.volumes
        slopes = self.end_slopes(iterate, state) + self.end_energy[:, 1] / (
            2 * problem.options.steps
        )
        if problem.options.normalize:
            held = np.where(problem.ends > 0, slopes, 0.0) * problem.ends
            masses = np.array(problem.masses)[:, None]
            slopes = (slopes - (held @ volumes)[:, None]) / masses
        return np.vstack([slopes * volumes, np.zeros((2 - len(slopes), len(volumes)))])

    def _paths(self) -> list[Path]:
        problem, steps = self.problem, self.problem.options.steps
        ends = self.space.coarse.from_mesh(problem.ends) * self.space.volume
        if problem.weights is not None:
            pairs = zip(ends, problem.weights, strict=True)
            return [Path.even(steps, end, Node(shared=True), weight) for end, weight in pairs]
        last = Node(ends[1]) if len(ends) > 1 else Node(cost=self._scaled(problem.terminal))
        return [Path.even(steps, ends[0], last)]

    def _terms(self) -> list[Term]:
        """Any beside those that the problem names."""
        return []

    def _scaled(self, energy: Energy | None) -> Cost | None:
        if energy is None:
            return None
        space, mesh, unit = self.space, self.problem.mesh, self._density_unit

        def cost(density: Array) -> tuple[Array, Array, Array]:
            values = checked_values(energy, space.coarse.to_mesh(density) * unit, mesh)
            value, first, second = space.coarse.from_mesh(values) / space.length**2
            return value / unit, first, second * unit

        return cost
