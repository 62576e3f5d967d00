"""The true distance between two densities, and who goes where: `plan`."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any, Literal, Never

from fvot.errors import InputError, ResolutionWarning
from fvot.mesh.core import Mesh, checked_mesh
from fvot.mesh.lengths.survey import share_of_survey
from fvot.mesh.lengths.terrain import Terrain
from fvot.mesh.sphere.shell import into_space, out_of_space
from fvot.model.checked import CheckedProblem, check_problem
from fvot.model.densities.files import common_units, opened
from fvot.model.densities.within import Within
from fvot.model.keywords import DensityLike, PlanOptions, check_keywords
from fvot.model.memory import rank_memory
from fvot.model.options import Options, check_accuracy
from fvot.pairs import refinement
from fvot.pairs.points.sampling import End
from fvot.pairs.settings import Settings
from fvot.pairs.workshop import Workshop
from fvot.results.plan import Plan, PlanSummary
from fvot.runtime.arrays import Array, FieldLike
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator, guarded, users_code
from fvot.runtime.sharing.cores import thread_count
from fvot.runtime.sharing.crew import Crew
from fvot.runtime.sharing.threads import using
from fvot.runtime.waiting import waiting

# Bytes that go into more points than cells, unless `max_memory` says otherwise. To fill them takes
# about half a minute.
SPARE_MEMORY = 1e9
_REMEDIES = {"points": "More points", "lengths": "More accurate lengths"}


def plan(
    mesh: Mesh,
    rho0: DensityLike,
    rho1: DensityLike,
    accuracy: float = 1e-3,
    power: Literal[1, 2] = 2,
    speed: FieldLike | None = None,
    *,
    normalize: bool = True,
    max_memory: float | None = None,
    comm: MPI.Comm | None = None,
    threads: int | None = None,
    **others: Never,
) -> Plan:
    """The true Wasserstein distance on the mesh's domain, and the transport plan that attains it.

    Unlike `solve`, it has no error from the cells' size or from time steps. It prices pairs of
    points at the lengths of their shortest ways, and takes more points until the distance is
    accurate.

    Args:
        mesh: From `fvot.mesh`. The domain is its own, so a surface stays a polyhedron.
        rho0, rho1: As in `solve`. An array is constant in each cell.
            Functions and files are resolved as finely as the accuracy needs.
        accuracy: The error allowed, relative to the distance.
        power: 2 for W₂, or 1 for W₁, the earth mover's distance.
        speed: Terrain, given as a density is. A way of length l at the speed s counts as l/s.
        normalize: Scale both densities to mass 1. If false, their masses must agree.
        max_memory: The bytes that it may take. By default all that a rank has, but no more than 1
            GB for points finer than the cells.
        comm: The communicator, `COMM_WORLD` by default. Every rank passes the same arguments.
        threads: As in `solve`. They share the marches and the searches for pairs.
        others: The options of `solve` that a plan has no use for. They are refused by name.

    Returns:
        The plan. If memory does not allow the accuracy, it is the best one found, with an honest
        `error` and a `ResolutionWarning`.

    Raises:
        ConvergenceError: If an iteration fails.

    >>> import fvot
    >>> bins = fvot.mesh.box(0, 5, 5)
    >>> round(fvot.plan(bins, [1, 1, 0, 0, 0], [0, 0, 0, 1, 1]).distance, 3)
    3.0
    """
    with guarded(comm := communicator(comm)):
        available = rank_memory(comm)
        check_options(accuracy, power, max_memory, comm)
        with collective(comm):
            checked_mesh(mesh)
            check_keywords(others, PlanOptions, "A plan")
            options = Options(normalize=normalize)
            given = {"rho0": rho0, "rho1": rho1, "speed": speed}
        with users_code(comm):
            given = {name: opened(data, mesh) for name, data in given.items()}
            fields = {
                name: Within(data, mesh, name, name == "speed") for name, data in given.items()
            }
        *ends, speed = (field.on_cells for field in fields.values())
        problem = check_problem(mesh, ends, options, comm, speed=speed)

        spare = max_memory or min(available, SPARE_MEMORY)
        tasks = {name: partial(_values_at, field) for name, field in fields.items()}
        crew = Crew(comm, tasks | {"survey": share_of_survey})
        settings = Settings(int(power), float(accuracy), max_memory or available, crew)
        with using(thread_count(threads, comm)):
            coupling, *figures, limit = crew.lead(partial(_solve, problem, fields, settings, spare))
        distance, error = (problem.mass ** (1 / power) * figure for figure in figures)
        with collective(comm):
            if limit is not None:
                warnings.warn(
                    f"The distance {distance:.6g} has an error of about {error:.2g}, which is over "
                    f"the accuracy of {100 * accuracy:.3g}%. {_REMEDIES[limit]} would be too much "
                    f"for {spare / 1e9:.3g} GB. Raise max_memory (--max-memory), or ask for less "
                    "accuracy.",
                    ResolutionWarning,
                    stacklevel=2,
                )
    how = settings.accuracy, settings.power, options.normalize
    summary = PlanSummary(distance, error, problem.end_masses, *how)
    units = common_units([given["rho0"], given["rho1"]])
    return Plan(mesh, coupling, problem.speed, summary, comm, units)


def _solve(
    problem: CheckedProblem, fields: dict[str, Within], settings: Settings, spare: float
) -> refinement.Solution:
    """Rank 0's work. The user's functions run on all ranks, since they may communicate."""

    def sampler(name: str) -> Callable[..., Array]:
        return lambda points, halvings=1: settings.crew.ask(name, points, halvings)[0]

    named, mesh = zip(("rho0", "rho1"), problem.ends, strict=True), problem.mesh
    ends = [end_of(fields[name], sampler(name), mesh, values) for name, values in named]
    terrain = Terrain(mesh, problem.speed, sampler("speed") if fields["speed"].varies else None)
    with waiting("finding the plan"):
        shop = Workshop(mesh, terrain, problem.ends.sum(axis=0) * mesh.volumes)
        return refinement.solve(shop, ends, settings, spare)


def end_of(
    field: Within, at: Callable[..., Array], mesh: Mesh, values: Array, key: int | None = None
) -> End:
    """A density as the solver takes it; see there."""
    own = field.atoms
    atoms = None if own is None else (into_space(mesh, own.points), own.cells, own.masses)

    def at_spots(points: Array, halvings: int) -> Array:
        return at(out_of_space(mesh, points), halvings)

    return End(values, at_spots if field.varies else None, field.pointwise, atoms, key)


def _values_at(field: Within, comm: MPI.Comm, points: Array, halvings: int) -> Array | None:
    values = field.at(points, halvings)
    return values if comm.rank == 0 else None


def check_options(accuracy: Any, power: Any, max_memory: Any, comm: MPI.Comm) -> None:
    """That they make sense, and that the ranks agree on them."""
    with collective(comm):
        check_accuracy(accuracy)
        if not (isinstance(power, Real) and power in (1, 2)) or isinstance(power, bool):
            raise InputError(f"power must be 1 or 2, not {power!r}.")
        if not (max_memory is None or isinstance(max_memory, Real) and float(max_memory) > 0):
            raise InputError(f"max_memory must be a positive number of bytes, not {max_memory!r}.")
    agreed = comm.bcast((accuracy, power))
    with collective(comm):
        if agreed != (accuracy, power):
            raise InputError(f"Ranks 0 and {comm.rank} were given different options.")
