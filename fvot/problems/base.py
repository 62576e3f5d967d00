"""What every kind of problem has: a communicator, a SNES, and the controls of a solve."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any, Generic, Self

import numpy as np

from fvot.errors import InputError
from fvot.io.atomic import check_writable
from fvot.mesh.core import Mesh
from fvot.model import memory
from fvot.model.monitor import Step, close_bar
from fvot.model.options import Options
from fvot.problems import fewer_ranks
from fvot.problems.formulation import Formulation, Result
from fvot.problems.run import Controls
from fvot.runtime.backend import (
    MPI,
    command_line_options,
    has_options,
    logged,
    scoped_options,
    unused_options,
)
from fvot.runtime.parallel import collective, guarded, on_root
from fvot.runtime.sharing.cores import is_chosen, thread_count
from fvot.runtime.sharing.threads import using
from fvot.scheme.space import needs_multigrid
from fvot.solver.barrier.method import BarrierSNES
from fvot.solver.linear.fallbacks import fallbacks

_CONTROLS = "checkpoint max_memory petsc_options petsc_options_prefix monitor threads".split()
_WORTH_THREADS = 20_000  # Unknowns. With fewer, handing work over takes as long as doing it.
# Options under these belong to one route, which a solve may never take.
_OPTIONAL_PARTS = ("inner_", "slice_", "mat_", "pc_")


class BarrierProblem(Generic[Result]):
    """A problem for the barrier method. A subclass checks its own data, and defines `_formulate`.

    One that takes several solves defines `_run` instead.

    The arguments are those of `TransportProblem`, and the number of `paths` that are solved at
    once. A problem too large for the memory is refused here, so a subclass calls this before it
    allocates anything.
    """

    _shows_snes = False  # Whether a user holds it. It must then do the work, on all ranks.

    def __init__(
        self,
        mesh: Mesh,
        options: Options,
        comm: MPI.Comm,
        *,
        paths: int = 1,
        checkpoint: str | os.PathLike[str] | None = None,
        max_memory: float | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str = "fvot_",
        monitor: Callable[[Step], object] | None = None,
        threads: int | None = None,
    ) -> None:
        with collective(comm):
            check_controls(max_memory, monitor)
            self._petsc_options = _petsc_options(petsc_options_prefix, petsc_options)
        whole = replace(options, steps=paths * options.steps)
        with guarded(comm):
            factors = memory.check_size(mesh, whole, comm, max_memory)
            self._threads = thread_count(threads, comm)
        if checkpoint is not None:
            on_root(comm, lambda: check_writable(checkpoint))
        sizes = memory.unknowns(mesh, whole), memory.fill(mesh, whole)
        if sizes[0] < _WORTH_THREADS:
            self._threads = 1
        thin = whole.steps == 1 and not needs_multigrid(mesh)
        with scoped_options(petsc_options_prefix, self._petsc_options):
            given = [has_options(petsc_options_prefix + part) for part in ("", "mat_", "pc_")]
        own = np.array([is_chosen(threads) or given[0], any(given[1:])], int)
        has_wishes, wants_mumps = comm.allreduce(own) > 0
        paired = thin and not (options.enriched or wants_mumps)
        methods = fallbacks(options.linear_solver, *sizes, factors, thin, paired)
        # MUMPS gains from ranks and not from threads, and the linear mean often ends on it.
        may_lend = methods[0].kind == "krylov" and options.reconstruction == "harmonic"
        may_lend &= sizes[0] >= _WORTH_THREADS and not (has_wishes or self._shows_snes)
        self._comm = comm
        self._controls = Controls(options, methods, checkpoint, monitor, may_lend)

        self.snes = BarrierSNES.on(comm, petsc_options_prefix)
        with self._destroyed_on_failure(), guarded(comm), self._scoped_options():
            self.snes.setFromOptions()
            self._unused = unused_options(petsc_options_prefix, self._petsc_options)

    def solve(self) -> Result:
        """Solve the problem. All of PETSc's objects but `snes` are freed before it returns.

        Raises:
            ConvergenceError: With the last iterate and its bounds, if `tol` was not met.
        """
        if not self.snes:
            raise InputError(f"This problem has been destroyed. Make a new {type(self).__name__}.")
        comm = self._comm.Dup()  # Keeps our messages apart from the caller's.
        try:
            with guarded(comm), self._scoped_options(), using(self._threads):
                result = self._run(comm)
                self._warn_of_unused_options()
                return result
        finally:
            close_bar()
            comm.Free()

    def destroy(self) -> None:
        """Free the SNES. A `with` block does so at its end."""
        self.snes.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()

    @contextmanager
    def _destroyed_on_failure(self) -> Iterator[None]:
        """For the rest of a constructor, after which no caller could free the SNES."""
        try:
            yield
        except BaseException:
            self.destroy()
            raise

    def _scoped_options(self) -> AbstractContextManager[None]:
        return scoped_options(self.snes.getOptionsPrefix(), self._petsc_options, overrule=True)

    def _warn_of_unused_options(self) -> None:
        prefix = self.snes.getOptionsPrefix()
        for name in sorted(unused_options(prefix, self._unused)):
            if self.snes.getIterationNumber() and not name.startswith(_OPTIONAL_PARTS):
                warnings.warn(
                    f"The PETSc option -{prefix}{name} had no effect. Check its spelling.",
                    stacklevel=4,
                )

    def _run(self, comm: MPI.Comm) -> Result:
        """All the work, on a communicator that lasts only as long. By default it is one solve."""
        with logged("set-up"):
            formulation = self._formulate(comm)
        return fewer_ranks.solve(formulation, self.snes, self._controls)

    def _formulate(self, comm: MPI.Comm) -> Formulation[Result]:
        """The formulation of that solve."""
        raise NotImplementedError


def controls_among(given: Mapping[str, Any]) -> dict[str, Any]:
    """Of a call's keyword arguments, those that a `BarrierProblem` takes as the user gave them."""
    return {name: given[name] for name in _CONTROLS if name in given}


def check_controls(max_memory: Any, monitor: Any) -> None:
    """That these two arguments are of the right kind."""
    if max_memory is not None and not (isinstance(max_memory, Real) and float(max_memory) > 0):
        raise InputError(f"max_memory must be a positive number of bytes, not {max_memory!r}.")
    if monitor is not None and not callable(monitor):
        raise InputError(f"monitor must be a function, such as fvot.progress, not {monitor!r}.")


def _petsc_options(prefix: str, options: Mapping[str, Any] | None) -> dict[str, Any]:
    if not (isinstance(prefix, str) and re.fullmatch(r"[a-zA-Z]\w*", prefix, re.ASCII)):
        raise InputError(f"petsc_options_prefix must be a word such as 'fvot_', not {prefix!r}.")
    if not isinstance(options, Mapping | None):
        raise InputError(f"petsc_options must be a dictionary, not {options!r}.")
    given = {str(name).lstrip("-"): value for name, value in (options or {}).items()}
    merged = given | command_line_options(prefix)
    if merged.get("snes_type", "python") != "python":
        raise InputError("snes_type cannot be changed: the barrier method is the SNES's type.")
    return merged
