"""Wasserstein gradient flows: `gradient_flow`. `flow_step` has the scheme."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fvot.errors import ConvergenceError, InputError, ResolutionWarning
from fvot.mesh.core import Mesh, checked_mesh
from fvot.model.checked import CheckedProblem, check_problem
from fvot.model.convolution import Convolution
from fvot.model.energy import Energy, checked_values, separated
from fvot.model.keywords import DensityLike, FlowOptions, check_keywords
from fvot.model.memory import rank_memory
from fvot.model.options import OPTIONS, Options
from fvot.model.scaling import ScaledProblem
from fvot.problems.base import BarrierProblem, controls_among
from fvot.problems.flow_step import Arrival, FlowStep, Splitting, StepCost
from fvot.problems.run import BarrierRun
from fvot.results import blur
from fvot.results.evolution import Evolution, FlowSummary
from fvot.runtime.arrays import Array, FieldLike, as_floats
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator, guarded, users_code
from fvot.scheme.admissible import Admissible
from fvot.scheme.space import Space

_SCHEME = tuple(name for name in OPTIONS if name != "steps")
_SAME_MASS = 0.01  # A mass, or a pace, that differs by less is not worth a warning.


def gradient_flow(
    mesh: Mesh,
    rho0: DensityLike,
    energy: Energy,
    times: ArrayLike,
    order: Literal[1, 2] = 2,
    cap: FieldLike | None = None,
    **options: Unpack[FlowOptions],
) -> Evolution:
    """The flow ∂ρ/∂t = div(ρ ∇f′(ρ)) that lowers the energy ∫ f(ρ, x) dx fastest, in W₂.

    Args:
        mesh, rho0: As in `solve`.
        energy: Any `Energy`: `Entropy` gives the heat equation, `Power` the porous medium's, and
            `Interaction` aggregation or Keller-Segel.
        times: Rising, and starting with that of `rho0`. One step leads from each to the next.
        order: 1 for the JKO scheme, which never raises the energy; or 2, which is far more accurate
            on smooth flows for the same work, but has no proof.
        cap: The highest density allowed, as in `solve`.
        options: `speed`, `normalize`, `tol`, `continuation`, `linear_solver`, `max_memory`, `comm`,
            `threads`, `petsc_options`, `petsc_options_prefix` and `monitor`, as in `solve`. Two
            have other defaults:
            `reconstruction` is "linear", since the harmonic mean pins fronts, and
            `enriched` is false, since a flow is only of first order in space with it. The mass is
            scaled to 1 unless `normalize` is false. If that changes the pace, as in the porous
            medium, and `normalize` is not given, there is a warning.

    Returns:
        The density and the energy at each of the times.

    Raises:
        ConvergenceError: If a step fails. Its `geodesic` is the `Evolution` up to there.

    >>> import numpy as np, fvot
    >>> line, times = fvot.mesh.box(0, np.pi, 50), np.linspace(0, 1, 11)
    >>> heat = fvot.gradient_flow(line, lambda x: 1 + np.cos(x[0]), fvot.Entropy(1), times)
    >>> print((np.ptp(heat.density(1)) / np.ptp(heat.density(0))).round(1))  # About 1/e.
    0.4
    """
    with FlowProblem(mesh, rho0, energy, times, order, cap, options) as problem:
        return problem.solve()


class FlowProblem(BarrierProblem[Evolution]):
    """All steps of a flow, on one SNES and one set-up of the mesh."""

    def __init__(
        self,
        mesh: Mesh,
        rho0: Any,
        energy: Energy,
        times: Any,
        order: int,
        cap: Any,
        given: Mapping[str, Any],
    ) -> None:
        comm = communicator(given.get("comm"))
        with collective(comm):
            self._times, self._order = _checked_times(times), order
            options = _checked_options(checked_mesh(mesh), energy, order, given)
        super().__init__(mesh, options, comm, **controls_among(given))
        with self._destroyed_on_failure(), guarded(comm):
            room, limit = rank_memory(comm), given.get("max_memory")
            self._room = room if limit is None else limit / comm.size
            _check_on_all_ranks(self._times, order, mesh, self._room, comm)
            extras = {"terminal": energy, "cap": cap, "speed": given.get("speed")}
            self._problem = check_problem(mesh, [rho0], options, comm, **extras)
            if "normalize" not in given:
                with users_code(comm):
                    _warn_of_rescaling(self._problem)
        self._history: list[tuple[int, int]] = []  # Each step's Newton and Krylov iterations.

    def _run(self, comm: MPI.Comm) -> Evolution:
        problem, times, mesh = self._problem, self._times, self._problem.mesh
        assert problem.terminal is not None
        (self._local, kernel), self._pairs = separated(problem.terminal), None
        if kernel is not None:
            self._pairs = Splitting(Convolution(kernel, mesh, comm, self._room), mesh.volumes)
        densities, energies = np.empty((len(times), len(mesh.volumes))), np.empty(len(times))

        def energy_of(density: Array) -> float:
            with users_code(comm):
                local = checked_values(self._local, density, mesh)[0] @ mesh.volumes
            return local + (0 if self._pairs is None else self._pairs.energy(density))

        densities[0] = problem.mass * problem.ends[0]
        energies[0], last, distances = energy_of(densities[0]), None, []
        self._set_up: tuple[Space | None, Admissible | None] = None, None
        for k in range(len(times) - 1):
            try:
                last = self._step(densities[: k + 1], last, comm)
            except ConvergenceError as error:
                message = f"The flow's step from t = {times[k]:.6g} failed. {error}"
                so_far = self._evolution(densities[: k + 1], energies[: k + 1])
                raise ConvergenceError(message, so_far, error.bounds) from None
            distances.append(max(last.action, 0) ** 0.5)
            densities[k + 1], energies[k + 1] = last.density, energy_of(last.density)
            if self._order == 1 and comm.bcast(energies[k + 1] > energies[k]):
                # At rest, within the tolerance. Staying is then the cheaper of the two.
                densities[k + 1], energies[k + 1] = densities[k], energies[k]
        with collective(comm):
            if doubt := blur.of_flow(mesh, densities, distances):
                warnings.warn(doubt, ResolutionWarning, stacklevel=4)
        return self._evolution(densities, energies)

    def _step(self, densities: Array, last: Arrival | None, comm: MPI.Comm) -> Arrival:
        """The one that follows these densities."""
        problem, k, times = self._problem, len(densities) - 1, self._times
        length, is_second, pairs = times[k + 1] - times[k], self._order == 2, self._pairs
        ratio = length / (times[k] - times[k - 1]) if k else 1.0
        controls = self._controls.for_task(f"t = {times[k + 1]:.6g}", k, len(times) - 1)
        while True:
            energy = self._local
            if pairs is not None:
                energy = pairs.linearised(densities, ratio if is_second else None) + energy
            cost = StepCost(energy, length, last if is_second else None, ratio)
            step = replace(problem, ends=densities[k:] / problem.mass, terminal=cost)
            scaled = ScaledProblem(step, comm, *self._set_up)
            self._set_up = scaled.space, scaled.equations.admissible
            arrival = BarrierRun(FlowStep(scaled, last, ratio), self.snes, controls).solve()
            self._history.append(arrival.work)
            change, dissipation = (
                arrival.density - densities[k],
                arrival.action * scaled.cost_unit / length,
            )
            if pairs is None or comm.bcast(pairs.accepts(change, dissipation)):
                return arrival

    def _evolution(self, densities: Array, energies: Array) -> Evolution:
        problem, work = self._problem, np.reshape(self._history, (-1, 2)).sum(axis=0)
        options = {name: getattr(problem.options, name) for name in _SCHEME}
        options["order"] = int(self._order)
        text = (problem.describe_costs() or "").removeprefix("terminal ")
        summary = FlowSummary(problem.masses[0], text, options, int(work[0]), int(work[1]))
        times = self._times[: len(densities)]
        return Evolution(
            problem.mesh, times, densities, energies, summary, self._comm, problem.units
        )


def _warn_of_rescaling(problem: CheckedProblem) -> None:
    """Only a flow that is linear keeps its pace when the mass is scaled."""
    energy, mesh, mass = problem.terminal, problem.mesh, problem.masses[0]
    if energy is None or abs(mass - 1) < _SAME_MASS:
        return
    # ρ f″ is the diffusivity. It is taken at a typical density, since empty cells have none.
    level = np.full(len(mesh.volumes), problem.ends[0] ** 2 @ mesh.volumes)
    x, (energy, kernel) = mesh.sample_points.T.copy(), separated(energy)
    with np.errstate(all="ignore"):
        scaled, given = (rho * energy.evaluate(rho, x)[2] for rho in (level, mass * level))
    if kernel is not None or not np.allclose(scaled, given, rtol=_SAME_MASS, atol=0):
        warnings.warn(
            f"rho0 has the mass {mass:.6g}, and is scaled to 1. With this energy, that changes the "
            "pace of the flow. Pass normalize=False to keep the mass, or normalize=True if mass 1 "
            "is meant.",
            stacklevel=4,
        )


def _checked_times(given: Any) -> Array:
    times = as_floats(given, "times")
    is_list = times.ndim == 1 and len(times) > 1 and np.isfinite(times).all()
    if not (is_list and (np.diff(times) > 0).all()):
        raise InputError(
            "times must be two or more rising numbers, of which the first is the time of rho0, "
            "such as np.linspace(0, 1, 21)."
        )
    return times


def _checked_options(mesh: Mesh, energy: Any, order: Any, given: Mapping[str, Any]) -> Options:
    advice = " Its steps are set by times, and it can go on from the last density of another."
    check_keywords(given, FlowOptions, "A gradient flow", advice)
    if isinstance(order, bool) or not isinstance(order, int | np.integer) or order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    if energy is None:
        raise InputError("A gradient flow needs an energy, such as fvot.Entropy(1).")
    own = {"steps": 1, "enriched": given.get("enriched") or False}
    return Options.among({"reconstruction": "linear", **given, **own}, mesh)


def _check_on_all_ranks(times: Array, order: int, mesh: Mesh, room: float, comm: MPI.Comm) -> None:
    """That they agree on the steps, and that each can hold the result."""
    (first, first_order), needed = comm.bcast((times, order)), times.nbytes * len(mesh.volumes)
    with collective(comm):
        if order != first_order or not np.array_equal(times, first):
            raise InputError(f"Ranks 0 and {comm.rank} were given different times or orders.")
        if needed > room:
            raise InputError(
                f"The densities at {len(times):,} times need {needed / 1e9:.3g} GB on each rank, "
                f"but the limit is {room / 1e9:.3g} GB. Use fewer times, or run the flow in parts."
            )
