"""Refinement in space and in time until the distance has a given accuracy: `converge`."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from numbers import Real
from typing import Any, Unpack

from fvot.errors import ConvergenceError, Error, InputError, ResolutionWarning
from fvot.mesh.core import Mesh, checked_mesh
from fvot.model.densities import dolfinx
from fvot.model.densities.files import opened
from fvot.model.densities.sources import balanced, is_sampled, on_refinement
from fvot.model.densities.values import density_values
from fvot.model.energy import with_potentials
from fvot.model.keywords import ConvergeOptions, DensityLike, check_keywords
from fvot.model.options import check_accuracy
from fvot.problems.transport import solve
from fvot.results.geodesic import Geodesic, error_parts, plan_advice
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator, users_code

# Halving the cells or the steps is taken to leave between these shares of their error: the first
# at second order, and the last at an order of 0.6, as round a sharp corner.
_FASTEST, _SLOWEST = 0.25, 0.66
_MARGIN = 1.25  # On an error that is extrapolated from observed changes.
_UNCHECKED = 3  # On an estimate that no refinement has confirmed. It is at least a third.
_TOL_SHARE = 0.02  # The most of the accuracy that is left to the solver.
_NO_DISTANCE = 1e-10  # Of the domain's size. Errors below this are rounding.


def converge(
    mesh: Mesh,
    rho0: DensityLike,
    rho1: DensityLike | None,
    accuracy: float = 0.01,
    **options: Unpack[ConvergeOptions],
) -> Geodesic:
    """Refine the mesh and the time steps until the distance's relative error is below `accuracy`.

    Each solve halves the cells or the steps, whichever has the larger error. The error is the
    larger of `mesh_error` and of what the changes from solve to solve imply: it is no bound.

    Args:
        mesh: The mesh to start from. Its domain is kept, so a surface stays a polyhedron.
        rho0, rho1: As in `solve`. Functions and files are sampled on each mesh anew. An array is
            taken as constant in each control volume of `mesh`.
        accuracy: The error allowed, relative to the distance.
        options: Those of `solve`, but for `initial` and `checkpoint`. `steps` is the first number.

    Returns:
        The result on the last mesh, which is its `mesh`.

    Raises:
        ConvergenceError: With the best result so far, if a finer problem cannot be solved, as when
            it would not fit in memory.

    >>> import fvot
    >>> coarse = fvot.mesh.box(0, 1, 4)
    >>> geodesic = fvot.converge(coarse, lambda x: 2 - x[0], lambda x: 1 + x[0], accuracy=0.002)
    >>> len(geodesic.mesh.volumes) > 4, round(geodesic.distance, 2)
    (True, 0.12)
    """
    comm = communicator(options.get("comm"))
    with collective(comm):
        checked_mesh(mesh)
        _check(accuracy, options)
        ends = [opened(end, mesh) for end in (rho0, rho1)]
    if isinstance(tol := options.get("tol", 1e-6), Real) and 0 < float(tol) < 1:
        options["tol"] = min(float(tol), _TOL_SHARE * accuracy)
    with _quiet(ResolutionWarning):
        best = _solve_on(mesh, mesh, ends, options, comm)
    space, time = _Direction(), _Direction()
    rounding = _NO_DISTANCE * mesh.volumes.sum() ** (1 / mesh.dimension)
    sampled = any(is_sampled(end, mesh) for end in ends)
    while True:
        in_space, in_time, _ = (best.distance * part for part in error_parts(best))
        errors = space.error(in_space), time.error(in_time)
        accurate = sum(errors) <= max(accuracy * best.distance, rounding)
        # Only a finer mesh shows what sampling has lost.
        if accurate and (space.changes or not sampled):
            return best
        in_time_next = not accurate and errors[1] > errors[0]
        options["steps"] = best.options["steps"] * (2 if in_time_next else 1)
        try:
            with _quiet(UserWarning):  # Those about the data have been given.
                with collective(comm):
                    finer = best.mesh if in_time_next else best.mesh.refined()
                found = _solve_on(finer, mesh, ends, options, comm)
        except (Error, MemoryError) as error:
            message = _failure_message(best, accuracy, sum(errors), error)
            raise ConvergenceError(message, best, best.bounds) from error
        direction, before = (time, in_time) if in_time_next else (space, in_space)
        direction.record(found.distance - best.distance, before)
        best = found


class _Direction:
    """Space or time: the changes in the distance that refining it has made."""

    def __init__(self) -> None:
        self.changes: list[float] = []
        self._estimate = 0.0

    def record(self, change: float, estimate: float) -> None:
        """Note a refinement's change, and the estimate from before it."""
        self.changes.append(abs(change))
        self._estimate = estimate

    def error(self, estimate: float) -> float:
        """The larger of the estimate, and of the sum of all further changes at the present rate."""
        if not self.changes:
            return _UNCHECKED * estimate
        pairs = [
            (estimate, self._estimate),
            *zip(self.changes[-1:], self.changes[-2:-1], strict=False),
        ]
        rate = max(new / old if new < _SLOWEST * old else _SLOWEST for new, old in pairs)
        rate = max(rate, _FASTEST)
        return max(estimate, _MARGIN * self.changes[-1] * rate / (1 - rate))


def _solve_on(
    finer: Mesh, mesh: Mesh, ends: list[Any], given: Mapping[str, Any], comm: MPI.Comm
) -> Geodesic:
    """Solve the problem that was given on `mesh`, on a refinement of it."""
    carry, options = partial(on_refinement, mesh=mesh, finer=finer), dict(given)
    with users_code(comm):
        first = carry(ends[0], name="rho0")
        last = None if ends[1] is None else carry(ends[1], name="rho1")
        for name in ("cap", "speed"):
            if options.get(name) is not None:
                options[name] = carry(options[name], name=name, is_field=True)
        if finer is not mesh:
            if last is not None and options.get("growth") is None:
                first = density_values(dolfinx.as_values(first, finer), finer, "rho0")
                last = density_values(dolfinx.as_values(last, finer), finer, "rho1")
                last = balanced(first, last, finer, options.get("normalize", True))
            for name in ("energy", "terminal"):
                if options.get(name) is not None:
                    options[name] = with_potentials(
                        options[name], partial(carry, name=name, is_field=True)
                    )
    return solve(finer, first, last, **options)


@contextmanager
def _quiet(category: type[Warning]) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", category)
        yield


def _check(accuracy: Any, options: Mapping[str, Any]) -> None:
    check_accuracy(accuracy)
    for name in ("initial", "checkpoint"):
        if options.get(name) is not None:
            raise InputError(
                f"{name} belongs to one mesh, and accuracy is reached on several. Leave one out."
            )
    check_keywords(options, ConvergeOptions, "Refinement to an accuracy")


def _failure_message(best: Geodesic, accuracy: float, error: float, cause: BaseException) -> str:
    return (
        f"An accuracy of {100 * accuracy:.3g}% could not be confirmed. The best distance is "
        f"{best.distance:.6g}, with an error of about {error:.2g}, on {len(best.mesh.volumes):,} "
        f"cells with {best.options['steps']} steps. The next refinement failed: "
        f"{str(cause) or 'out of memory.'}{plan_advice(best)}"
    )
