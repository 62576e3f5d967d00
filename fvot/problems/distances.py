"""A table of the distances between many densities: `distances`.

The ranks form teams, of one rank each if the pairs are many and small enough. Each team solves its
share of the pairs on one SNES and one set-up of the mesh.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fvot.errors import Error, InputError, ResolutionWarning
from fvot.mesh.core import Mesh, checked_mesh
from fvot.model import memory
from fvot.model.checked import CheckedProblem, agreed, check_problem, count_densities
from fvot.model.densities import dolfinx
from fvot.model.densities.values import cell_values, density_values
from fvot.model.growth import checked_length
from fvot.model.monitor import Step
from fvot.model.options import OPTIONS, Options, refuse_others
from fvot.model.scaling import ScaledProblem
from fvot.problems.base import CONTROLS, BarrierProblem, check_controls
from fvot.problems.run import BarrierRun
from fvot.problems.tally import Abandoned, Tally, tallied
from fvot.problems.transport import OnePath, are_same
from fvot.results.accuracy import BY_A_PLAN, WORTH_A_WARNING
from fvot.runtime.arrays import Array, whole_number
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator, guarded, users_code
from fvot.scheme.space import Space

MAX_ENTRIES = 10_000_000  # The smallest solves would take a core a week.
_MOST_NAMED = 10  # Pairs that fail, each with a warning of its own.


class _Entry(NamedTuple):
    """The distance of a pair and its mesh's error; or NaN, and why."""

    distance: float
    mesh_error: float = 0.0
    failure: Error | None = None


class _Table(NamedTuple):
    """What is to be solved.

    Attributes:
        data: Its `ends` are all the densities, as given.
        names: What messages call each.
        pairs: (pairs, 2) the numbers of the two densities.
    """

    data: CheckedProblem
    names: list[str]
    pairs: Array


def distances(mesh: Mesh, densities: Any, others: Any = None, **options: Any) -> Array:
    """The distance from each of the `densities` to each of the `others`, or to each other.

    A pair that cannot be solved is NaN, with a warning that says why. If none can, that is raised.

    Args:
        mesh: From `fvot.mesh`.
        densities, others: Lists of densities, each as in `solve`, or arrays with one a row.
        options: Those of `solve`, but for `energy`, `terminal`, `initial` and `checkpoint`. A
            `monitor` sees the steps of this rank's pairs, and its `fraction` counts all pairs.

    Returns:
        (densities, others) the whole table, on every rank.
    """
    comm = communicator(options.get("comm"))
    with guarded(comm):
        table = _checked_table(mesh, densities, others, options, comm)
        entries = _solve_in_teams(table, options, comm)
        with collective(comm):
            _report(table, entries)
    count, (rows, columns) = len(densities), table.pairs.T
    found = np.zeros((count, count if others is None else len(others)))
    found[rows, columns if others is None else columns - count] = [e.distance for e in entries]
    return found + found.T if others is None else found


def _checked_table(
    mesh: Mesh, densities: Any, others: Any, given: dict[str, Any], comm: MPI.Comm
) -> _Table:
    with collective(comm):
        refuse_others(given, {*OPTIONS, *CONTROLS, "cap", "speed", "growth", "comm"}, "A table")
        check_controls(given.get("max_memory"), given.get("monitor"))
        whole_number(given.get("steps", Options.steps), "steps", 2)
        options, growth = Options.among(given, checked_mesh(mesh)), given.get("growth")
        options.normalize &= growth is None
        lists = {"densities": densities} | ({} if others is None else {"others": others})
        counts = [count_densities(items, name) for name, items in lists.items()]
        if (size := counts[0] * counts[-1]) > MAX_ENTRIES:
            raise InputError(
                f"A table of {size:,} distances is over the limit of {MAX_ENTRIES:,}. Make it in "
                "parts, with others=."
            )
    named = {f"{name}[{k}]": rho for name, items in lists.items() for k, rho in enumerate(items)}
    named = {name: dolfinx.as_values(rho, mesh) for name, rho in named.items()}
    cap, speed = (dolfinx.as_values(given.get(name), mesh) for name in ("cap", "speed"))
    with users_code(comm):
        values = [
            density_values(rho, mesh, name, growth is not None) for name, rho in named.items()
        ]
        cap = None if cap is None else cell_values(cap, mesh, "cap", infinite=True)
        speed = None if speed is None else cell_values(speed, mesh, "speed")
        growth = None if growth is None else checked_length(growth, mesh, cap=cap)
    data = CheckedProblem(mesh, np.array(values), (), options, cap=cap, speed=speed, growth=growth)
    if others is None:
        pairs = np.column_stack(np.triu_indices(counts[0], 1))
    else:
        pairs = np.indices(counts).reshape(2, -1).T + (0, counts[0])
    expected = comm.bcast(counts)
    with collective(comm):
        if counts != expected:
            raise InputError(f"Ranks 0 and {comm.rank} were given different numbers of densities.")
    return _Table(agreed(data, comm), list(named), pairs)


def _solve_in_teams(table: _Table, given: dict[str, Any], comm: MPI.Comm) -> list[_Entry]:
    """One entry a pair, on every rank."""
    mesh, options, count = table.data.mesh, table.data.options, len(table.pairs)
    room = (given.get("max_memory") or memory.job_memory(comm)) / comm.size
    size = max(math.ceil(memory.least_need(mesh, options) / room), comm.size // max(count, 1))
    teams = max(comm.size // size, 1)
    own = min(comm.rank // size, teams - 1)
    controls = {name: given[name] for name in CONTROLS if name in given}
    team, everyone = comm.Split(own), comm.Dup()
    try:
        with ExitStack() as stack:
            with collective(comm):
                controls["max_memory"] = room * team.size
                share = _Share(table, range(own, count, teams), team, everyone, controls)
                stack.enter_context(share)
            with collective(comm):
                entries = share.solve()
    finally:
        team.Free()
        everyone.Free()
    shares = comm.allgather(entries)[::size]
    return [shares[k % teams][k // teams] for k in range(count)]


class _Share(BarrierProblem[list[_Entry]]):
    """The pairs with the given `numbers`, which one `team` solves."""

    def __init__(
        self,
        table: _Table,
        numbers: range,
        team: MPI.Comm,
        everyone: MPI.Comm,
        controls: dict[str, Any],
    ) -> None:
        super().__init__(table.data.mesh, table.data.options, team, **controls)
        self._table, self._numbers, self._everyone = table, numbers, everyone
        self._piece = table.data.mesh.pieces()
        self._spaces: dict[bytes, Space] = {}  # The last one, by the pieces that hold mass.
        self._last: Step | None = None

    def _run(self, comm: MPI.Comm) -> list[_Entry]:
        entries = []
        with tallied(self._everyone) as tally:
            for first, last in self._table.pairs[self._numbers]:
                try:
                    entries.append(self._entry(first, last, comm, tally))
                except Error as error:  # A copy, since its traceback holds the whole solve.
                    entries.append(_Entry(math.nan, failure=type(error)(str(error))))
                tally.done += comm.rank == 0
        with users_code(comm):
            if self._last is not None and self._last.fraction < 1 and not tally.failed:
                self._tell(replace(self._last, fraction=1.0))
        return entries

    def _entry(self, first: int, last: int, comm: MPI.Comm, tally: Tally) -> _Entry:
        data, names = self._table.data, [self._table.names[k] for k in (first, last)]
        if data.cap is None and are_same(data.ends[first], data.ends[last]):
            return _Entry(0.0)
        extras: dict[str, Any] = {"cap": data.cap, "speed": data.speed, "growth": data.growth}
        ends = data.ends[[first, last]]
        problem = check_problem(data.mesh, [*ends], data.options, comm, names=names, **extras)
        occupied = np.unique(self._piece[problem.ends.any(axis=0)]).tobytes()
        scaled = ScaledProblem(problem, comm, self._spaces.get(occupied))
        self._spaces = {occupied: scaled.space}
        controls = self._controls._replace(monitor=partial(self._observe, comm, tally))
        geodesic = BarrierRun(OnePath(scaled, None, comm), self.snes, controls).solve()
        return _Entry(geodesic.distance, geodesic.mesh_error)

    def _observe(self, comm: MPI.Comm, tally: Tally, step: Step) -> None:
        if comm.allreduce(tally.update()):
            raise Abandoned
        done, count = tally.done + tally.others, len(self._table.pairs)
        fraction = max((done + step.fraction) / count, self._last.fraction if self._last else 0)
        task = f"pair {done + 1} of {count}"
        self._tell(replace(step, fraction=fraction, task=task, rank=self._everyone.rank))

    def _tell(self, step: Step) -> None:
        self._last = step
        if self._controls.monitor is not None:
            self._controls.monitor(step)


def _report(table: _Table, entries: Sequence[_Entry]) -> None:
    """Warn of the pairs that failed, and of those for which the mesh is too coarse."""
    failures = [(k, entry.failure) for k, entry in enumerate(entries) if entry.failure]
    if failures and len(failures) == len(entries):
        raise failures[0][1]
    for k, failure in failures[:_MOST_NAMED]:
        first, last = (table.names[end] for end in table.pairs[k])
        warnings.warn(f"{first} and {last} have NaN for their distance. {failure}", stacklevel=3)
    if len(failures) > _MOST_NAMED:
        warnings.warn(f"{len(failures) - _MOST_NAMED} more pairs have NaN too.", stacklevel=3)
    if coarse := sum(entry.mesh_error > WORTH_A_WARNING * entry.distance for entry in entries):
        plain = table.data.cap is None and table.data.growth is None
        warnings.warn(
            f"{coarse} of the {len(entries)} distances may be over {WORTH_A_WARNING:.0%} from the "
            "true ones. Use a finer mesh or more steps; a solve of one pair says which."
            + BY_A_PLAN
            * plain,
            ResolutionWarning,
            stacklevel=3,
        )
