"""The Wasserstein barycentre of several densities: `barycenter`.

One path leads from each density to a free end that all share. They are solved as one problem, laid
one after another on the axis of time, so that the ranks share paths and steps alike.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fvot.errors import InputError, ResolutionWarning
from fvot.mesh.core import Mesh, checked_mesh
from fvot.model.checked import check_problem, listed_densities
from fvot.model.keywords import Densities, JointOptions, check_keywords
from fvot.model.options import Options
from fvot.model.scaling import ScaledProblem
from fvot.problems import fewer_ranks
from fvot.problems.base import BarrierProblem, controls_among
from fvot.problems.formulation import Formulation, Outcome
from fvot.problems.run import BarrierRun
from fvot.problems.transport import OnePath, are_same
from fvot.results import blur
from fvot.results.barycenter import Barycenter, BarycenterSummary
from fvot.results.geodesic import Geodesic, contents, error_parts
from fvot.runtime.arrays import Array, as_floats, whole_number
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator, guarded
from fvot.scheme import bounds
from fvot.scheme.poisson.slices import SliceSolver

_FIELDS = ("cap", "speed", "growth")


def barycenter(
    mesh: Mesh,
    densities: Densities,
    weights: ArrayLike | None = None,
    **options: Unpack[JointOptions],
) -> Barycenter:
    """The mean of several densities: the one whose weighted squared distances to them are least.

    Args:
        mesh: From `fvot.mesh`.
        densities: A list of densities, each as in `solve`, or an array with one a row.
        weights: One a density, at least 0. They are scaled to add up to 1, and equal by default.
        options: Those of `solve`, but for `energy`, `terminal` and `initial`. With `growth`, the
            masses may differ, and the distances are those of Wasserstein, Fisher and Rao.

    Returns:
        The mean as its `density`, with the `paths` that lead to it and bounds on its cost.

    >>> import numpy as np, fvot
    >>> line = fvot.mesh.box(0, 1, 101)
    >>> x = line.centers[:, 0]
    >>> mean = fvot.barycenter(line, [np.exp(-100 * (x - c) ** 2) for c in (0.35, 0.65)])
    >>> print(x[mean.density.argmax()].round(1))
    0.5
    """
    with BarycenterProblem(mesh, densities, weights, options) as problem:
        return problem.solve()


class BarycenterProblem(BarrierProblem[Barycenter]):
    """The joint solve, and a plain one for each path that has no say in it."""

    def __init__(self, mesh: Mesh, densities: Any, weights: Any, given: Mapping[str, Any]) -> None:
        self._owner = comm = communicator(given.get("comm"))
        with collective(comm):
            check_keywords(given, JointOptions, "A barycentre")
            whole_number(given.get("steps", Options.steps), "steps", 2)
            options = Options.among(given, checked_mesh(mesh))
            densities = listed_densities(densities, mesh, "densities")
            weights = _checked_weights(weights, len(densities))
        super().__init__(mesh, options, comm, paths=len(weights), **controls_among(given))
        with self._destroyed_on_failure(), guarded(comm):
            fields = {name: given.get(name) for name in _FIELDS}
            names = [f"densities[{k}]" for k in range(len(weights))]
            self._problem = check_problem(
                mesh, densities, options, comm, weights=weights, names=names, **fields
            )

    def _run(self, comm: MPI.Comm) -> Barycenter:
        problem, weights = self._problem, self._problem.weights
        assert weights is not None
        chosen = np.flatnonzero(weights).tolist()
        if all(are_same(problem.ends[k], problem.ends[chosen[0]]) for k in chosen):
            centre, solved = problem.ends[chosen[0]], {}
            summary = BarycenterSummary(0.0, (0.0, 0.0), weights.tolist(), 0, 0)
        else:
            masses = tuple(problem.masses[k] for k in chosen)
            joint = problem.between(problem.ends[chosen], masses, weights[chosen])
            unit = joint.mass if problem.growth is None else problem.mass
            star = _JoinedPaths(ScaledProblem(joint, comm), self._owner)
            found = fewer_ranks.solve(star, self.snes, self._controls)
            centre, solved = found.density / unit, dict(zip(chosen, found.paths, strict=True))
            work = found.newton_steps, found.krylov_steps
            summary = BarycenterSummary(found.cost, found.cost_bounds, weights.tolist(), *work)
        paths = [solved.get(k) or self._path(k, centre, comm) for k in range(len(weights))]
        with collective(comm):
            estimates = [(contents(path)[0], error_parts(path)) for path in paths]
            if solved and (message := blur.of_barycenter(estimates, weights)):
                warnings.warn(message, ResolutionWarning, stacklevel=4)
        return Barycenter(paths, summary, self._owner, self._problem.units)

    def _path(self, k: int, centre: Array, comm: MPI.Comm) -> Geodesic:
        path = OnePath(ScaledProblem(self._problem.path(k, centre), comm), None, self._owner)
        controls = self._controls.for_task(f"density {k}, of no weight")._replace(checkpoint=None)
        return BarrierRun(path, self.snes, controls).solve()


class _JoinedPaths(Formulation[Barycenter]):
    """Two or more paths of positive weight."""

    def __init__(self, scaled: ScaledProblem, owner: MPI.Comm) -> None:
        self._scaled, self.equations, self._owner = scaled, scaled.equations, owner

    def on(self, comm: MPI.Comm) -> _JoinedPaths:
        return _JoinedPaths(self._scaled.on(comm), comm)

    def identity(self) -> dict[str, Array]:
        return self._scaled.identity() | {"weighting": self.equations.time.shares}

    def reported(self, cost: float) -> float:
        return self._scaled.cost(cost)

    def result(self, outcome: Outcome) -> Barycenter:
        time, history = self.equations.time, outcome.history
        potentials, densities = (
            np.split(time.gather(rows), len(time.shares))
            for rows in (outcome.iterate.potential, outcome.iterate.density)
        )
        paths = [
            self._path(k, outcome, *fields)
            for k, fields in enumerate(zip(potentials, densities, strict=True))
        ]
        lower, upper = (self.reported(max(cost, 0)) for cost in (outcome.lower, outcome.upper))
        work = len(history), sum(step.krylov_steps for step in history)
        summary = BarycenterSummary(upper, (lower, upper), time.shares.tolist(), *work)
        return Barycenter(paths, summary, self._owner)

    def _path(self, k: int, outcome: Outcome, potential: Array, density: Array) -> Geodesic:
        """One path as the result of a problem with fixed ends, with bounds of its own."""
        space, barrier = self._scaled.space, outcome.iterate.barrier
        centre = space.coarse.to_mesh(density[-1]) / space.volume
        scaled = ScaledProblem(
            self._scaled.problem.path(k, centre), self.equations.time.comm, space
        )
        equations, time = scaled.equations, scaled.time
        if scaled.problem.growth is not None:  # Its unit of mass is the mean of its own two.
            ratio = self._scaled.problem.mass / scaled.problem.mass
            density = density * ratio
        iterate = equations.centred(
            potential[time.intervals], density[time.intervals][: len(time.nodes)], barrier
        )
        state = equations.evaluate(iterate.potential, iterate.density, np.array([[barrier], [0]]))
        action = bounds.feasible_action(equations, iterate, SliceSolver(equations, None))
        lower = min(bounds.lower_bound(equations, iterate, state), action)
        own = Outcome(iterate, state, action, lower, action, outcome.converged, ())
        return OnePath(scaled, None, self._owner).result(own)


def _checked_weights(given: Any, count: int) -> Array:
    weights = np.ones(count) if given is None else as_floats(given, "weights")
    if weights.shape != (count,):
        raise InputError(f"weights must be one number for each of the {count} densities.")
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise InputError(f"weights must be finite, at least 0, and not all 0; they are {weights}.")
    weights = weights / weights.max()
    return weights / weights.sum()
