"""How much memory a solve will take, estimated before it starts, and how much there is."""

from __future__ import annotations

import math

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.model.options import Options
from fvot.runtime.backend import MPI, PETSc
from fvot.runtime.lanes import WIDTH, padded
from fvot.runtime.sharing.cores import on_node
from fvot.solver.linear.mumps import SINGLE_PRECISION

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
    return (
        options.steps * cells * (3 if options.enriched else 1) + max(options.steps - 1, 1) * cells
    )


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


def least_need(mesh: Mesh, options: Options) -> float:
    """Bytes over all ranks for the cheapest route that the options allow."""
    krylov, single, double = estimates(mesh, options)
    return krylov if options.linear_solver != "mumps" else single if SINGLE_PRECISION else double


def check_size(mesh: Mesh, options: Options, comm: MPI.Comm, limit: float | None) -> list[str]:
    """Refuse a problem that is too large, or list the accuracies of MUMPS that fit. Collective."""
    size, largest = unknowns(mesh, options), int(np.iinfo(PETSc.IntType).max)
    limit = job_memory(comm) if limit is None else limit
    result = _RESULT * size * comm.size
    krylov, single, double = (max(need, result) for need in estimates(mesh, options))
    needs = {"rough": single if SINGLE_PRECISION else double, "fine": double, "exact": double}
    direct = options.linear_solver == "mumps"
    if (needed := max(least_need(mesh, options), result)) > limit:
        cheaper = ', or linear_solver="auto"' if krylov <= limit else ""
        raise InputError(
            f"This problem has {size:,} unknowns and needs about {needed / 1e9:.3g} GB, but the "
            f"limit is {limit / 1e9:.3g} GB. Use a coarser mesh or fewer steps{cheaper}. To try "
            "anyway, raise max_memory (--max-memory)."
        )
    # Each rank pads its part of a Krylov vector with up to a vector of lanes.
    lanes = options.steps + WIDTH * min(comm.size, options.steps)
    if max(size, len(mesh.volumes) * lanes) > largest:
        raise InputError(_too_many(size, "unknowns", largest))
    # A row has a stencil in up to five blocks, and the analysis gathers all rows on one rank.
    entries = math.ceil(5 * size * (1 + 2 * len(mesh.faces) / len(mesh.volumes)))
    if entries > largest and direct:
        raise InputError(_too_many(entries, "entries in the matrix for MUMPS", largest))
    return [name for name, need in needs.items() if need <= limit and entries <= largest]


def job_memory(comm: MPI.Comm) -> float:
    """What the ranks have together, if each may take as much as the poorest. Collective."""
    return comm.allreduce(rank_memory(comm), op=MPI.MIN) * comm.size


def rank_memory(comm: MPI.Comm) -> float:
    """This rank's share of its machine, whose other ranks need not be in `comm`. Collective."""
    return min(limits.machine_memory() / on_node(comm)[1], limits.process_memory())


def _too_many(count: int, what: str, largest: int) -> str:
    return (
        f"This problem has about {count:,} {what}, and this PETSc's integers end at {largest:,}. "
        "Use a coarser mesh, fewer steps, or a PETSc built --with-64-bit-indices."
    )
