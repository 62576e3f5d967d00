"""The user's problem scaled to volume 1 and mass 1 for the solver, and its answers scaled back."""

from __future__ import annotations

import numpy as np

from fvot.model.checked import CheckedProblem
from fvot.model.energy import checked_values
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import users_code
from fvot.runtime.slices import TimeSlices
from fvot.scheme.equations import Equations, Evaluation, Iterate
from fvot.scheme.space import Space


class ScaledProblem:
    """The equations of a problem, and the way between their units and the user's. Collective.

    Attributes:
        cost_unit: The user's cost for a cost of 1.
        end_energy: (2, 3, n) the energy and its derivatives at the two ends.
        end_cost: Their share of the running cost, by the trapezoidal rule.
    """

    def __init__(self, problem: CheckedProblem, comm: MPI.Comm) -> None:
        self.problem = problem
        mesh, options = problem.mesh, problem.options
        self.space = space = Space(mesh, options.enriched, problem.ends.any(axis=0), comm)
        self.time = TimeSlices(comm, options.steps, space.fine.size)
        self.cost_unit = problem.mass * space.length**2
        self._density_unit = problem.mass / space.volume
        self.equations = Equations(
            space,
            self.time,
            problem.ends[:, space.coarse.order] * space.volume,
            options.reconstruction == "harmonic",
            None if problem.energy is None else self._running_cost,
        )
        self.end_energy = np.zeros((2, 3, len(mesh.volumes)))
        if problem.energy is not None:
            with users_code(comm):
                self.end_energy[:] = [
                    checked_values(problem.energy, problem.mass * end, mesh) for end in problem.ends
                ]
        # The pieces that the solver leaves out stay empty, and cost f(0) all the time.
        weight = np.where(space.coarse.number < 0, 1 / 2, 1 / (2 * options.steps))
        self.end_cost = float(self.end_energy[:, 0].sum(axis=0) @ (weight * mesh.volumes))

    def distance(self, action: float) -> float:
        """The user's distance for an action of the solver."""
        return float(np.sqrt(2 * max(action, 0.0) * self.problem.mass) * self.space.length)

    def cost(self, cost: float) -> float:
        """The user's cost for a cost of the solver."""
        return float(cost * self.cost_unit + self.end_cost)

    def identity(self) -> dict[str, Array]:
        """What tells this problem from others; see `Formulation.identity`."""
        problem, equations = self.problem, self.equations
        # An energy is code, so it is known by its values on three densities.
        probes = np.vstack([equations.lifted(equations.ends, 0.1), np.ones_like(equations.ends[0])])
        running = equations.running(probes)
        return {
            "mesh": np.r_[
                problem.mesh.volumes / self.space.volume, problem.mesh.transmissibilities
            ],
            "connectivity": problem.mesh.faces,
            "number of steps": np.array([problem.options.steps]),
            "scheme": np.array([problem.options.enriched, equations.harmonic], dtype=int),
            "pair of densities": problem.ends,
            "energy": np.zeros(0) if running is None else self.space.coarse.to_mesh(running[0]),
        }

    def whole_path(self, iterate: Iterate) -> tuple[Array, Array]:
        """The densities at all nodes and the potentials, for the user, on every rank."""
        problem, space, equations = self.problem, self.space, self.equations
        inner = self.time.gather(iterate.density)
        potentials = self.time.gather(equations.gauged(iterate.potential))
        first, last = problem.mass * problem.ends
        densities = np.vstack([first, space.coarse.to_mesh(inner) * self._density_unit, last])
        return densities, space.fine.to_mesh(potentials) * space.length**2

    def local_part(self, densities: Array, potentials: Array) -> tuple[Array, Array]:
        """Undo `whole_path`: this rank's densities and potentials, for the solver."""
        space, time = self.space, self.time
        densities = densities[time.nodes][:, space.coarse.order] / self._density_unit
        return densities, potentials[time.intervals][:, space.fine.order] / space.length**2

    def gradient(self, state: Evaluation) -> Array:
        """(2, n) the derivatives of the least cost by the values of the densities as given."""
        problem, space = self.problem, self.space
        slopes = self.time.gather(state.end_slopes).reshape(-1, *state.end_slopes.shape).sum(axis=0)
        # Only the difference between the two ends' constants is fixed: share it evenly.
        means = space.coarse.by_piece(slopes * self.equations.ends * space.coarse.volumes)
        shift = space.coarse.spread((means[0] - means[1]) / (2 * self.equations.masses))
        slopes = space.coarse.to_mesh(slopes - np.array([[1], [-1]]) * shift) * space.length**2
        slopes += self.end_energy[:, 1] / (2 * problem.options.steps)
        if problem.options.normalize:
            held = np.where(problem.ends > 0, slopes, 0.0) * problem.ends
            slopes = (slopes - (held @ problem.mesh.volumes)[:, None]) / np.array(problem.masses)[
                :, None
            ]
        return slopes * problem.mesh.volumes

    def _running_cost(self, density: Array) -> tuple[Array, Array, Array]:
        problem, coarse, unit = self.problem, self.space.coarse, self._density_unit
        assert problem.energy is not None
        values = checked_values(problem.energy, coarse.to_mesh(density) * unit, problem.mesh)
        value, first, second = values[:, coarse.order] / self.space.length**2
        return value / unit, first, second * unit
