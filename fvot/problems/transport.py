"""Transport from one density to another, or to a free end: `TransportProblem` and `solve`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, Never, Unpack

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh, checked_mesh
from fvot.model.checked import check_problem
from fvot.model.energy import Energy
from fvot.model.keywords import DensityLike, Solved, SolveOptions, check_keywords
from fvot.model.monitor import Step
from fvot.model.options import Options
from fvot.model.scaling import ScaledProblem
from fvot.problems.base import BarrierProblem
from fvot.problems.formulation import Formulation, Outcome
from fvot.results.fields import SpaceTimeFields
from fvot.results.geodesic import Geodesic, contents, warn_if_coarse
from fvot.results.summary import SolveSummary
from fvot.runtime.arrays import Array, FieldLike, whole_number
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator, guarded
from fvot.scheme import bounds
from fvot.scheme.equations import Iterate
from fvot.solver.barrier import start

_SAME = 1e-14  # Densities this close, relatively, differ only by the rounding of their masses.


class TransportProblem(BarrierProblem[Geodesic]):
    """The problem of `solve`, with the same arguments, for access to its PETSc solver.

    >>> import fvot
    >>> line = fvot.mesh.box(0, 1, 50)
    >>> with fvot.TransportProblem(line, lambda x: 2 - x[0], lambda x: 1 + x[0]) as problem:
    ...     geodesic = problem.solve()
    ...     problem.snes.getConvergedReason() > 0
    True

    Attributes:
        snes: The PETSc SNES that runs the Newton steps.
    """

    _shows_snes = True

    def __init__(
        self,
        mesh: Mesh,
        rho0: DensityLike,
        rho1: DensityLike | None,
        *,
        steps: int = Options.steps,
        reconstruction: Literal["harmonic", "linear"] = "harmonic",
        enriched: bool | None = None,
        normalize: bool = Options.normalize,
        tol: float = Options.tol,
        continuation: Literal["fast", "paper"] = "fast",
        linear_solver: Literal["auto", "krylov", "mumps"] = "auto",
        energy: Energy | None = None,
        terminal: Energy | None = None,
        cap: FieldLike | None = None,
        growth: float | None = None,
        speed: FieldLike | None = None,
        initial: Solved | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        max_memory: float | None = None,
        comm: MPI.Comm | None = None,
        petsc_options: Mapping[str, object] | None = None,
        petsc_options_prefix: str = "fvot_",
        monitor: Callable[[Step], object] | None = None,
        threads: int | None = None,
        **others: Never,
    ) -> None:
        comm = communicator(comm)
        with collective(comm):
            check_keywords(others, SolveOptions, "A solve")
            _check_end(rho1, terminal, steps)
            scheme = {"steps": steps, "reconstruction": reconstruction, "enriched": enriched}
            method = {"tol": tol, "continuation": continuation, "linear_solver": linear_solver}
            masses = {"normalize": normalize, "growth": growth}
            options = Options.among(scheme | method | masses, checked_mesh(mesh))
            self._initial = _checked_initial(initial, mesh, options)
        super().__init__(
            mesh,
            options,
            comm,
            checkpoint=checkpoint,
            max_memory=max_memory,
            petsc_options=petsc_options,
            petsc_options_prefix=petsc_options_prefix,
            monitor=monitor,
            threads=threads,
        )
        with self._destroyed_on_failure(), guarded(comm):
            self._problem = check_problem(
                mesh,
                [rho0, rho1][: 1 + (terminal is None)],
                options,
                comm,
                energy=energy,
                terminal=terminal,
                cap=cap,
                speed=speed,
                growth=growth,
            )
        self._owner = comm

    def solve(self) -> Geodesic:
        """Solve the problem, with a `ResolutionWarning` if the mesh or the steps are too coarse.

        Raises:
            ConvergenceError: With the last iterate and its bounds, if `tol` was not met.
        """
        warn_if_coarse(geodesic := super().solve(), self._owner)
        return geodesic

    def _formulate(self, comm: MPI.Comm) -> OnePath:
        return OnePath(ScaledProblem(self._problem, comm), self._initial, self._owner)


class _Unseen(TransportProblem):
    _shows_snes = False


class OnePath(Formulation[Geodesic]):
    """One path from a given density, to another or to a free end.

    Args:
        scaled: The problem.
        initial: A result to start from.
        owner: The user's communicator, which the result keeps.
    """

    def __init__(self, scaled: ScaledProblem, initial: Geodesic | None, owner: MPI.Comm) -> None:
        self._scaled, self._problem, self.equations = scaled, scaled.problem, scaled.equations
        self._initial, self._owner = initial, owner
        self.quantity = "cost" if self._problem.has_costs else "distance"

    def known_result(self) -> Geodesic | None:
        """Equal densities stay where they are, unless an energy moves them."""
        problem, steps = self._problem, self._problem.options.steps
        first, last = problem.ends[[0, -1]]
        if problem.has_costs or not are_same(first, last):
            return None
        densities = problem.mass * np.linspace(first, last, steps + 1)
        potentials = np.zeros((steps, len(self._scaled.space.fine.number)))
        fields = self._fields(densities, potentials)
        zero, masses = (0.0, 0.0), problem.end_masses
        summary = SolveSummary(0.0, zero, 0.0, zero, masses, True, 0.0, None, problem.options, ())
        return Geodesic(fields, np.zeros_like(problem.ends), summary, self._owner, problem.units)

    def start(self) -> Iterate | None:
        if self._initial is None:
            return None
        fields, _, summary = contents(self._initial)
        problem, volumes = self._problem, self._problem.mesh.volumes
        ends = fields.densities[[0, -1][: len(problem.ends)]]
        mass = ends.mean(axis=0) @ volumes
        squares = (np.sqrt(ends / mass) - np.sqrt(problem.ends)) ** 2
        density, potential = self._scaled.local_part(fields.densities, fields.potentials)
        density *= problem.mass / mass
        change = (squares @ volumes).sum()
        return start.warm(self.equations, potential, density, summary.barrier, change)

    def on(self, comm: MPI.Comm) -> OnePath:
        return OnePath(self._scaled.on(comm), self._initial, comm)

    def identity(self) -> dict[str, Array]:
        return self._scaled.identity()

    def reported(self, cost: float) -> float:
        return (self._scaled.cost if self._problem.has_costs else self._scaled.distance)(cost)

    def result(self, outcome: Outcome) -> Geodesic:
        problem, scaled, iterate = self._problem, self._scaled, outcome.iterate
        if problem.has_costs:
            least_action = bounds.least_action(self.equations, iterate, outcome.state)
            least_cost = outcome.lower
        else:
            least_action = least_cost = max(outcome.lower, 0)
        distance = scaled.distance(outcome.action)
        summary = SolveSummary(
            distance=distance,
            bounds=(min(scaled.distance(least_action), distance), distance),
            cost=scaled.cost(outcome.upper),
            cost_bounds=(scaled.cost(least_cost), scaled.cost(outcome.upper)),
            masses=problem.end_masses,
            converged=outcome.converged,
            barrier=float(iterate.barrier),
            energy=problem.describe_costs(),
            options=problem.options,
            history=outcome.history,
        )
        fields = self._fields(*scaled.whole_path(iterate))
        return Geodesic(
            fields, scaled.gradient(iterate, outcome.state), summary, self._owner, problem.units
        )

    def _fields(self, densities: Array, potentials: Array) -> SpaceTimeFields:
        problem, harmonic = self._problem, self.equations.harmonic
        return SpaceTimeFields(
            problem.mesh, densities, potentials, harmonic, problem.speed, problem.growth
        )


def solve(
    mesh: Mesh, rho0: DensityLike, rho1: DensityLike | None, **options: Unpack[SolveOptions]
) -> Geodesic:
    """The cheapest way to move one density onto another, and its length: the Wasserstein distance.

    It solves the Benamou-Brenier problem by finite volumes and an interior-point method. The
    distance has the error of the mesh and the time steps; `plan` gives it without that. Under MPI,
    every rank passes the same arguments.

    Args:
        mesh: From `fvot.mesh`.
        rho0: The first density: an array with one value a cell, a function of x with shape (d, n),
            an `xarray.DataArray`, a `dolfinx.fem.Function`, `Points`, or the name of a file.
        rho1: The last density, or None if `terminal` is to choose it.

    Keyword Args:
        steps: Time intervals, 16 by default; at least 2, or 1 with a free end. The paper's N + 1.
        reconstruction: How a face's density is averaged from its two cells: "harmonic", the
            default, or "linear".
        enriched: Whether the potential lives on three quadrilaterals a triangle, which keeps the
            density from oscillating. By default it does wherever the cells are triangles.
        normalize: Scale both densities to mass 1, as by default. If false, their masses must agree.
        tol: The largest width of the bounds, relative to the distance, 1e-6 by default. With the
            paper's continuation it is the paper's ε₀.
        continuation: How the barrier is lowered: "fast", or "paper" for Algorithm 1 as published.
        linear_solver: "krylov", "mumps", or by default "auto", which starts on the faster of the
            two and turns to MUMPS if the Krylov route falters.
        energy: A convex running cost to add to the action.
        terminal: A convex cost on the last density, which is then free.
        cap: The highest density allowed at any time: a number, or a field given as a density is.
        growth: A length δ, for unbalanced transport: the Wasserstein-Fisher-Rao distance. Mass then
            goes at most πδ, and else fades and grows. The densities are never normalised.
        speed: Terrain, given as `cap` is. A way of length l at the speed s counts as l/s.
        initial: The `Geodesic` of a nearby problem on the same mesh, to start from.
        checkpoint: A file that is rewritten after each Newton step, and resumed from if it exists.
        max_memory: Bytes over all ranks above which a problem is refused; by default the machines'.
        comm: The communicator, `COMM_WORLD` by default.
        threads: How many a rank uses. By default `FVOT_NUM_THREADS`, or its share of the cores.
        petsc_options: Options without their prefix. They hold during this call only.
        petsc_options_prefix: Their prefix, on the command line too; "fvot_" by default.
        monitor: Called on every rank with a `Step` after each Newton step, as `fvot.progress` is.

    Returns:
        The path, with its `distance` and `bounds`, whole on every rank.

    Raises:
        InputError: If a density or an option cannot be used.
        ConvergenceError: With the last iterate and its bounds, if `tol` was not met.

    >>> import numpy as np, fvot
    >>> line = fvot.mesh.box(0, 1, 200)
    >>> left, right = (np.exp(-100 * (line.centers[:, 0] - c) ** 2) for c in (0.35, 0.65))
    >>> geodesic = fvot.solve(line, left, right)
    >>> round(geodesic.distance, 2)
    0.3
    >>> geodesic.density(0.5).shape
    (200,)
    """
    with _Unseen(mesh, rho0, rho1, **options) as problem:
        return problem.solve()


def are_same(first: Array, last: Array) -> bool:
    """Whether two densities need no transport."""
    return np.allclose(first, last, rtol=_SAME, atol=0)


def _check_end(rho1: Any, terminal: Any, steps: Any) -> None:
    if rho1 is None and terminal is None:
        raise InputError("rho1 must be a density. For a free end, give its cost as terminal= too.")
    if rho1 is not None and terminal is not None:
        raise InputError("terminal is the cost of a free end. Pass None as rho1, or leave it out.")
    whole_number(steps, "steps", 1 if rho1 is None else 2)


def _checked_initial(initial: object, mesh: Mesh, options: Options) -> Geodesic | None:
    if initial is None:
        return None
    if not isinstance(initial, Geodesic):
        raise InputError(f"initial must be the Geodesic of an earlier solve, not {initial!r}.")
    if not np.array_equal(initial.mesh.centers, mesh.centers):
        raise InputError("initial was solved on another mesh. Use the same mesh, or leave it out.")
    for name in ("steps", "enriched"):
        if (old := initial.options[name]) != getattr(options, name):
            raise InputError(
                f"initial was solved with {name}={old}. Use the same, or leave it out."
            )
    return initial
