"""How much memory a solve will take, estimated before it starts."""

from __future__ import annotations

import math

from fvot.errors import InputError
from fvot.limits import machine_memory
from fvot.mesh.core import Mesh
from fvot.model.options import Options
from fvot.runtime.backend import MPI
from fvot.runtime.lanes import padded

# Bytes, fitted to the peaks that benchmarks/speed.py measures. The Krylov route holds fields for
# each unknown, and a basis for each density. Its preconditioner has whole vectors of time steps,
# and a stencil that grows as the square of a cell's neighbours.
_FIELDS, _BASIS, _CYCLE, _STENCIL = 300, 800, 400, 30
# MUMPS takes these for each unknown and for each unit of fill, in single and in double precision.
_SINGLE, _DOUBLE = (1000, 16), (1500, 50)
_RESULT = 24  # For each unknown, every rank ends with the whole path and two passing copies.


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
    """Bytes over all ranks for the Krylov route, and for MUMPS in single and double precision."""
    cells, steps = len(mesh.volumes), options.steps
    size, neighbours = float(unknowns(mesh, options)), 2 * len(mesh.faces) / cells
    cycle = padded(steps) * (_CYCLE + _STENCIL * neighbours**2)
    single, double = (size * (a + b * fill(mesh, options)) for a, b in (_SINGLE, _DOUBLE))
    return _FIELDS * size + cells * (_BASIS * steps + cycle), single, double


def check_memory(mesh: Mesh, options: Options, comm: MPI.Comm, limit: float | None) -> bool:
    """Refuse a problem that is too large; else say whether MUMPS would fit too. Collective."""
    if limit is None:
        node = comm.Split_type(MPI.COMM_TYPE_SHARED)
        limit = comm.allreduce(machine_memory() / node.size, op=MPI.MIN) * comm.size
        node.Free()
    result = _RESULT * unknowns(mesh, options) * comm.size
    krylov, single, double = (max(size, result) for size in estimates(mesh, options))
    needed = single if options.linear_solver == "mumps" else krylov
    if needed > limit:
        cheaper = ', or linear_solver="auto"' if krylov <= limit else ""
        raise InputError(
            f"This problem has {unknowns(mesh, options):,} unknowns and needs about "
            f"{needed / 1e9:.3g} GB, but the limit is {limit / 1e9:.3g} GB. Use a coarser mesh or "
            f"fewer steps{cheaper}. To try anyway, raise max_memory (--max-memory)."
        )
    return double <= limit
