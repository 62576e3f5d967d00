"""One path through many snapshots: `interpolate`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import asdict
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fvot.io.dates import Clock
from fvot.mesh.core import Mesh, checked_mesh
from fvot.model.keywords import Densities, JointOptions, check_keywords
from fvot.model.options import Options
from fvot.model.scaling import ScaledProblem
from fvot.model.series import Series, check_series, snapshots
from fvot.problems.base import BarrierProblem, controls_among
from fvot.problems.formulation import Formulation, Outcome
from fvot.problems.transport import are_same
from fvot.results.fields import SpaceTimeFields
from fvot.results.interpolation import Interpolation, SeriesSummary
from fvot.runtime.arrays import Array, whole_number
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator, guarded
from fvot.scheme.equations import Iterate
from fvot.scheme.space import Space
from fvot.scheme.terms.data import Observations
from fvot.scheme.terms.term import Term
from fvot.scheme.timeline import Node, Path


def interpolate(
    mesh: Mesh,
    densities: Densities | str | os.PathLike[str],
    times: ArrayLike | None = None,
    noise: float | None = None,
    **options: Unpack[JointOptions],
) -> Interpolation:
    """The path of least action through a series of snapshots, which may be noisy and have gaps.

    Args:
        mesh: From `fvot.mesh`.
        densities: A list of densities, each as in `solve`; an array with one a row; a `DataArray`
            with a time axis; or the name of such a variable, as "series.nc:name".
        times: One a snapshot, rising. By default those of the time axis, or else 0, 1, 2 and so on.
            Dates are counted in days from the first.
        noise: The data's standard error σ, in the units of the result's `density`. The path then
            keeps only the first and the last snapshot, and each other adds ∫ (ρ − given)²/(2σ²)
            to the cost. NaN in those means not observed. A snapshot with such gaps has no known
            mass, so it is scaled as the ends are.
        options: Those of `solve`, but for `energy`, `terminal` and `initial`. `steps` is the number
            between two snapshots.

    Returns:
        The path, with bounds on its cost. With no noise, that is Σ W²/(2Δt).

    >>> import numpy as np, fvot
    >>> line = fvot.mesh.box(0, 1, 101)
    >>> x = line.centers[:, 0]
    >>> seen = [np.exp(-100 * (x - c) ** 2) for c in (0.3, 0.4, 0.7)]
    >>> seen[1][x > 0.4] = np.nan
    >>> path = fvot.interpolate(line, seen, times=[0, 1, 4], noise=0.1, normalize=True)
    >>> print(x[path.density(2).argmax()].round(1))
    0.5
    """
    with SeriesProblem(mesh, densities, times, noise, options) as problem:
        return problem.solve()


class SeriesProblem(BarrierProblem[Interpolation]):
    """All the legs are one solve, so the ranks share all their intervals."""

    def __init__(
        self, mesh: Mesh, densities: Any, times: Any, noise: Any, given: Mapping[str, Any]
    ) -> None:
        self._owner = comm = communicator(given.get("comm"))
        with collective(comm):
            check_keywords(given, JointOptions, "An interpolation")
            densities, times, self._clock = snapshots(densities, times, checked_mesh(mesh))
            least = 1 if noise is not None and len(times) > 2 else 2
            whole_number(given.get("steps", Options.steps), "steps", least)
            options = Options.among(given, mesh)
        super().__init__(mesh, options, comm, paths=len(times) - 1, **controls_among(given))
        with self._destroyed_on_failure(), guarded(comm):
            self._series = check_series(mesh, densities, times, noise, options, given, comm)

    def _formulate(self, comm: MPI.Comm) -> _ThroughSnapshots:
        return _ThroughSnapshots(ScaledSeries(self._series, comm), self._clock, self._owner)


class ScaledSeries(ScaledProblem):
    """In the solver, the time from one snapshot to the next is about 1, as in a plain solve.

    Its cost is the mean over all that time, so that the gap between the bounds is again about μ.

    Attributes:
        time_unit: The user's time for a time of 1. It lets μ = 1 outweigh the shortest leg's cost.
    """

    def __init__(self, series: Series, comm: MPI.Comm, space: Space | None = None) -> None:
        self.series, self._legs = series, np.diff(series.times)
        self.time_unit = float(np.sqrt(self._legs.min() * self._legs.mean()))
        self._weight = self.time_unit / self._legs.sum()
        super().__init__(series.problem, comm, space)
        self.cost_unit /= self.time_unit * self._weight
        # The solver does not see the misfit in pieces left out, or within joined cells.
        for own, (_, given) in zip(series.misfits, self._observed, strict=True):
            self.end_cost += own.total(self.space.coarse.to_mesh(given), self.problem.mesh)

    def on(self, comm: MPI.Comm) -> ScaledSeries:
        return ScaledSeries(self.series, comm, self.space)

    def identity(self) -> dict[str, Array]:
        misfits = self.series.misfits
        return super().identity() | {
            "list of times": self._legs,
            "noise": np.array([own.weight for own in misfits]),
            "inner snapshot": np.array([own.given for own in misfits]),
        }

    def whole_path(self, iterate: Iterate) -> tuple[Array, Array]:
        densities, potentials = super().whole_path(iterate)
        if not self.series.misfits:  # The inner snapshots go between the legs' unknown nodes.
            steps, count = self.problem.options.steps, len(self._legs)
            unknown, fixed = np.split(densities, [1 + count * (steps - 1)])
            densities = np.insert(unknown, 1 + (steps - 1) * np.arange(1, count + 1), fixed, axis=0)
        return densities, potentials / self.time_unit

    def _paths(self) -> list[Path]:
        steps, space = self.problem.options.steps, self.space
        stops = [Node(own) for own in space.coarse.from_mesh(self.problem.ends) * space.volume]
        stops[1:1] = [Node()] * len(self.series.misfits)
        nodes = [node for stop in stops for node in (stop, *[Node()] * (steps - 1))]
        lengths = (self._legs / (self.time_unit * steps)).repeat(steps)
        return [Path(nodes[: len(lengths) + 1], lengths, self._weight)]

    def _terms(self) -> list[Term]:
        unit, steps = self._density_unit, self.problem.options.steps
        factor = self.time_unit * unit / self.space.length**2
        data = {
            k * steps - 1: (factor * weight, given / unit)
            for k, (weight, given) in enumerate(self._observed, 1)
        }
        return [Observations(self.time, self.space.coarse.size, data)] if data else []

    @cached_property
    def _observed(self) -> list[tuple[Array, Array]]:
        """Each misfit's weights and data on the solver's cells, in the user's units."""
        found = []
        for own in self.series.misfits:
            rows = np.array([own.weight, own.weight * own.given])
            weight, pull = self.space.coarse.from_mesh(rows)
            given = np.divide(pull, weight, out=np.zeros_like(pull), where=weight > 0)
            found.append((weight, given))
        return found


class _ThroughSnapshots(Formulation[Interpolation]):
    def __init__(self, scaled: ScaledSeries, clock: Clock | None, owner: MPI.Comm) -> None:
        self._scaled, self.equations = scaled, scaled.equations
        self._problem, self._clock, self._owner = scaled.problem, clock, owner

    def known_result(self) -> Interpolation | None:
        """If all that was observed agrees with the first snapshot, nothing moves."""
        problem, series = self._problem, self._scaled.series
        first = problem.mass * problem.ends[0]
        others = [np.where(own.weight > 0, own.given, first) for own in series.misfits]
        if not all(are_same(first, own) for own in (*problem.mass * problem.ends, *others)):
            return None
        count = self.equations.time.interval_count
        potentials = np.zeros((count, len(self._scaled.space.fine.number)))
        return self._result(np.tile(first, (count + 1, 1)), potentials, (0.0, 0.0), True, ())

    def on(self, comm: MPI.Comm) -> _ThroughSnapshots:
        return _ThroughSnapshots(self._scaled.on(comm), self._clock, comm)

    def identity(self) -> dict[str, Array]:
        return self._scaled.identity()

    def reported(self, cost: float) -> float:
        return self._scaled.cost(cost)

    def result(self, outcome: Outcome) -> Interpolation:
        bounds = self.reported(max(outcome.lower, 0)), self.reported(outcome.upper)
        fields = self._scaled.whole_path(outcome.iterate)
        return self._result(*fields, bounds, outcome.converged, outcome.history)

    def _result(
        self,
        densities: Array,
        potentials: Array,
        bounds: tuple[float, float],
        converged: bool,
        history: tuple[Any, ...],
    ) -> Interpolation:
        problem, series = self._problem, self._scaled.series
        mesh, steps = problem.mesh, problem.options.steps
        inner = zip(series.misfits, densities[steps::steps], strict=False)
        misfit = sum(own.total(rho, mesh) for own, rho in inner)
        work = len(history), sum(step.krylov_steps for step in history)
        options = asdict(problem.options)
        summary = SeriesSummary(bounds, float(misfit), converged, self._clock, options, *work)
        fields = SpaceTimeFields(
            mesh, densities, potentials, self.equations.harmonic, problem.speed, problem.growth
        )
        return Interpolation(fields, series.times, summary, self._owner, problem.units)
