"""How much memory a solve will take, estimated before it starts."""

from __future__ import annotations

import math

from fvot.errors import InputError
from fvot.limits import machine_memory
from fvot.mesh.core import Mesh
from fvot.model.options import Options
from fvot.runtime.backend import MPI
from fvot.runtime.lanes import padded


def unknowns(mesh: Mesh, options: Options) -> int:
    """The size of Newton's system."""
    cells = len(mesh.volumes)
    return options.steps * cells * (3 if options.enriched else 1) + (options.steps - 1) * cells


def fill(mesh: Mesh, options: Options) -> float:
    """A measure of the entries that MUMPS's factor has for each unknown."""
    cells, d = len(mesh.volumes), mesh.dimension
    neighbours = 2 * len(mesh.faces) / cells
    # Nested dissection fills in the square of a separator, which cuts across space or across time.
    across_space = cells ** (1 - 1 / d) * options.steps * (2 if options.enriched else 1.5)
    return min(across_space * math.sqrt(neighbours / 3), cells) ** (1 - 1 / d)


def estimates(mesh: Mesh, options: Options) -> tuple[float, float, float]:
    """Bytes over all ranks for the Krylov route, and for MUMPS in single and double precision.

    The constants are fitted to measured peaks.
    """
    cells, steps = len(mesh.volumes), options.steps
    size, neighbours = float(unknowns(mesh, options)), 2 * len(mesh.faces) / cells
    # The preconditioner has whole vectors of time steps, and a stencil of two cells' reach.
    krylov = 300 * size + cells * (800 * steps + padded(steps) * (400 + 30 * neighbours**2))
    factor = size * fill(mesh, options)
    return krylov, 1000 * size + 16 * factor, 1500 * size + 50 * factor


def check_memory(mesh: Mesh, options: Options, comm: MPI.Comm, limit: float | None) -> bool:
    """Refuse a problem that is too large; else say whether MUMPS would fit too. Collective."""
    if limit is None:
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        limit = comm.allreduce(machine_memory() / node.size, op=MPI.MIN) * comm.size
        node.Free()
    result = 8.0 * unknowns(mesh, options) * comm.size  # Each rank ends with the whole path.
    krylov, single, double = (max(size, 3 * result) for size in estimates(mesh, options))
    needed = single if options.linear_solver == "mumps" else krylov
    if needed > limit:
        cheaper = ', or linear_solver="auto"' if krylov <= limit else ""
        raise InputError(
            f"This problem has {unknowns(mesh, options):,} unknowns and needs about "
            f"{needed / 1e9:.3g} GB, but the limit is {limit / 1e9:.3g} GB. Use a coarser mesh or "
            f"fewer steps{cheaper}. To try anyway, raise max_memory (--max-memory)."
        )
    return double <= limit
