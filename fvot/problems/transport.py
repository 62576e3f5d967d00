"""A transport problem: its checks, and the wiring of its solver."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.io.atomic import check_writable
from fvot.mesh.core import Mesh
from fvot.model.densities import dolfinx
from fvot.model.densities.values import density_values, normalised
from fvot.model.energy import Energy, on_mesh
from fvot.model.memory import check_memory
from fvot.model.monitor import Step
from fvot.model.options import Options
from fvot.model.scaling import CheckedProblem
from fvot.problems.run import Run
from fvot.results.geodesic import Geodesic
from fvot.runtime.backend import MPI, command_line_options, scoped_options
from fvot.runtime.parallel import collective, communicator, on_root
from fvot.solver.barrier.method import MAX_STEPS, BarrierMethod, BarrierSNES


class TransportProblem:
    """Dynamic optimal transport from `rho0` to `rho1`. Every rank passes the same arguments.

    Args:
        mesh: From `fvot.mesh`.
        rho0: The first density: an array with one value a control volume, a function of x with
            shape (d, n), or a `dolfinx.fem.Function`.
        rho1: The last density.
        steps: Time intervals, the paper's N + 1; at least 2.
        reconstruction: The mean that gives a face its density, "harmonic" or "linear".
        enriched: Whether the potential lives on three quadrilaterals a triangle. By default it
            does wherever the control volumes are triangles.
        normalize: Scale both densities to mass 1. If false, their masses must agree.
        tol: The largest width of the bounds, relative to the distance; or the paper's ε₀.
        continuation: "fast", or "paper" for Algorithm 1 as published.
        linear_solver: "krylov", "mumps", or "auto", which starts on the faster of the two and
            turns to MUMPS if the Krylov route falters.
        energy: A convex running cost to add to the action.
        initial: The result of a nearby problem on the same mesh, to start from.
        checkpoint: A file that is rewritten after each Newton step, and resumed from if it exists.
        max_memory: Bytes over all ranks above which a problem is refused; by default the machines'.
        comm: The communicator, `COMM_WORLD` by default.
        petsc_options: Options without their prefix. They hold during this problem's calls only.
        petsc_options_prefix: The prefix of this problem's options, on the command line too.
        monitor: Called on every rank with a `Step` after each Newton step, as `fvot.progress` is.

    Attributes:
        snes: The PETSc SNES that runs the Newton steps.
    """

    def __init__(
        self,
        mesh: Mesh,
        rho0: Any,
        rho1: Any,
        *,
        steps: int = 16,
        reconstruction: str = "harmonic",
        enriched: bool | None = None,
        normalize: bool = True,
        tol: float = 1e-6,
        continuation: str = "fast",
        linear_solver: str = "auto",
        energy: Energy | None = None,
        initial: Geodesic | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        max_memory: float | None = None,
        comm: MPI.Comm | None = None,
        petsc_options: Mapping[str, Any] | None = None,
        petsc_options_prefix: str = "fvot_",
        monitor: Callable[[Step], object] | None = None,
    ) -> None:
        self._comm = comm = communicator(comm)
        with collective(comm):
            enriched = _enrichment(mesh, enriched)
            options = Options(
                steps, reconstruction, enriched, normalize, tol, continuation, linear_solver
            )
            _check_initial(initial, mesh, options)
            _check_controls(max_memory, monitor)
            self._petsc_options = _petsc_options(petsc_options_prefix, petsc_options)
        self._mumps_fits = check_memory(mesh, options, comm, max_memory)
        if checkpoint is not None:
            on_root(comm, lambda: check_writable(checkpoint))
        rho0, rho1 = dolfinx.as_values(rho0, mesh), dolfinx.as_values(rho1, mesh)
        with collective(comm):
            given = [density_values(rho0, mesh, "rho0"), density_values(rho1, mesh, "rho1")]
            ends, masses = normalised(np.array(given), mesh, options.normalize)
            energy = None if energy is None else on_mesh(energy, mesh)
        self._data = _broadcast_checked(CheckedProblem(mesh, ends, masses, options, energy), comm)
        self._initial, self._checkpoint, self._monitor = initial, checkpoint, monitor

        self.snes = BarrierSNES().createPython(BarrierMethod(), comm=comm)
        self.snes.setOptionsPrefix(petsc_options_prefix)
        self.snes.setTolerances(max_it=MAX_STEPS)
        with scoped_options(petsc_options_prefix, self._petsc_options, overrule=True):
            self.snes.setFromOptions()

    def solve(self) -> Geodesic:
        """Find the geodesic. All of PETSc's objects but `snes` are freed before it returns.

        Raises:
            ConvergenceError: With the last iterate and its bounds, if `tol` was not met.
        """
        if not self.snes:
            raise InputError("This problem has been destroyed. Make a new TransportProblem.")
        comm = self._comm.Dup()  # Keeps our messages apart from the caller's.
        try:
            with scoped_options(self.snes.getOptionsPrefix(), self._petsc_options, overrule=True):
                run = Run(self._data, self.snes, comm, self._comm, self._checkpoint, self._monitor)
                return run.solve(self._initial, self._mumps_fits)
        finally:
            comm.Free()

    def destroy(self) -> None:
        """Free the SNES. A `with` block does so at its end."""
        self.snes.destroy()

    def __enter__(self) -> TransportProblem:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()


def solve(mesh: Mesh, rho0: Any, rho1: Any, **options: Any) -> Geodesic:
    """The geodesic from `rho0` to `rho1`. See `TransportProblem` for the options."""
    with TransportProblem(mesh, rho0, rho1, **options) as problem:
        return problem.solve()


def _enrichment(mesh: Mesh, enriched: bool | None) -> bool:
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"mesh must come from fvot.mesh, not be a {type(mesh).__module__}."
            f"{type(mesh).__name__}. Convert it with fvot.mesh.read, from_dolfinx or voronoi."
        )
    if enriched is True and mesh.subdivision is None:
        raise InputError(
            f"enriched=True needs acute triangles, and this mesh is of kind {mesh.kind!r}. Leave "
            'the option out, or make the mesh with cells="repaired".'
        )
    return mesh.subdivision is not None if enriched is None else enriched


def _check_initial(initial: Any, mesh: Mesh, options: Options) -> None:
    if initial is None:
        return
    if not isinstance(initial, Geodesic):
        raise InputError(f"initial must be the Geodesic of an earlier solve, not {initial!r}.")
    if not np.array_equal(initial.mesh.centers, mesh.centers):
        raise InputError("initial was solved on another mesh. Use the same mesh, or leave it out.")
    for name in ("steps", "enriched"):
        if (old := initial.options[name]) != getattr(options, name):
            raise InputError(
                f"initial was solved with {name}={old}. Use the same, or leave it out."
            )


def _check_controls(max_memory: Any, monitor: Any) -> None:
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


def _broadcast_checked(data: CheckedProblem, comm: MPI.Comm) -> CheckedProblem:
    """Rank 0's data, once it is clear that the others' differ by rounding at most."""
    volumes, ends, masses, options = comm.bcast(
        (data.mesh.volumes, data.ends, data.masses, data.options)
    )
    with collective(comm):
        if not (
            options == data.options
            and ends.shape == data.ends.shape
            and np.allclose(volumes, data.mesh.volumes, rtol=1e-9, atol=0)
            and np.allclose(ends, data.ends, rtol=0, atol=1e-9 * ends.max())
        ):
            raise InputError(
                f"Ranks 0 and {comm.rank} were given different meshes, densities or options. Seed "
                "random data alike, or pass comm=MPI.COMM_SELF to solve one problem a rank."
            )
    return CheckedProblem(data.mesh, ends, masses, options, data.energy)
