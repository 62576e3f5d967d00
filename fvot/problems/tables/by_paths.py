"""A table of distances by paths.

The ranks form teams, of one rank each if the pairs are many and small enough. Each team solves its
share of the pairs on one SNES and one set-up of the mesh.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fvot.errors import Error
from fvot.mesh.core import Mesh
from fvot.model import memory
from fvot.model.checked import CheckedProblem, agreed, check_problem
from fvot.model.densities import dolfinx
from fvot.model.densities.values import cell_values, density_values, speed_values
from fvot.model.growth import checked_length
from fvot.model.monitor import Step
from fvot.model.options import Options
from fvot.model.scaling import ScaledProblem
from fvot.problems.base import BarrierProblem, check_controls, controls_among
from fvot.problems.run import BarrierRun
from fvot.problems.tables.table import Entry, Table
from fvot.problems.tables.tally import Abandoned, Tally, tallied
from fvot.problems.transport import OnePath, are_same
from fvot.results.accuracy import BY_A_PLAN, WORTH_A_WARNING
from fvot.runtime.arrays import Array, whole_number
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, users_code
from fvot.scheme.space import Space


class _Table(NamedTuple):
    """A `Table`, whose densities are the `ends` of its `data`."""

    data: CheckedProblem
    names: list[str]
    pairs: Array


def solve(
    mesh: Mesh, table: Table, given: Mapping[str, Any], comm: MPI.Comm
) -> tuple[list[Entry], str]:
    """One entry a pair, on every rank; and what to say of those that are rough."""
    data = _checked(mesh, table, given, comm)
    entries = _solve_in_teams(_Table(data, list(table.densities), table.pairs), given, comm)
    advice = (
        f"may be over {WORTH_A_WARNING:.0%} from the true ones. Use a finer mesh or more steps; a "
        "solve of one pair says which."
    )
    plain = data.cap is None and data.growth is None
    return entries, advice + plain * f'{BY_A_PLAN} For a table, pass method="plan".'


def _checked(mesh: Mesh, table: Table, given: Mapping[str, Any], comm: MPI.Comm) -> CheckedProblem:
    with collective(comm):
        check_controls(given.get("max_memory"), given.get("monitor"))
        whole_number(given.get("steps", Options.steps), "steps", 2)
        options, growth = Options.among(given, mesh), given.get("growth")
    named = {name: dolfinx.as_values(rho, mesh) for name, rho in table.densities.items()}
    cap, speed = (dolfinx.as_values(given.get(name), mesh) for name in ("cap", "speed"))
    with users_code(comm):
        values = [
            density_values(rho, mesh, name, growth is not None) for name, rho in named.items()
        ]
        cap = None if cap is None else cell_values(cap, mesh, "cap", infinite=True)
        speed = None if speed is None else speed_values(speed, mesh)
        growth = None if growth is None else checked_length(growth, mesh, cap=cap)
    data = CheckedProblem(mesh, np.array(values), (), options, cap=cap, speed=speed, growth=growth)
    return agreed(data, comm)


def _solve_in_teams(table: _Table, given: Mapping[str, Any], comm: MPI.Comm) -> list[Entry]:
    """One entry a pair, on every rank."""
    mesh, options, count = table.data.mesh, table.data.options, len(table.pairs)
    room = (given.get("max_memory") or memory.job_memory(comm)) / comm.size
    size = max(math.ceil(memory.least_need(mesh, options) / room), comm.size // max(count, 1))
    teams = max(comm.size // size, 1)
    own = min(comm.rank // size, teams - 1)
    controls = controls_among(given)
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


class _Share(BarrierProblem[list[Entry]]):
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

    def _run(self, comm: MPI.Comm) -> list[Entry]:
        entries = []
        with tallied(self._everyone) as tally:
            for first, last in self._table.pairs[self._numbers]:
                try:
                    entries.append(self._entry(first, last, comm, tally))
                except Error as error:
                    entries.append(Entry.failed(error))
                tally.done += comm.rank == 0
        with users_code(comm):
            if self._last is not None and self._last.fraction < 1 and not tally.failed:
                self._tell(replace(self._last, fraction=1.0))
        return entries

    def _entry(self, first: int, last: int, comm: MPI.Comm, tally: Tally) -> Entry:
        data, names = self._table.data, [self._table.names[k] for k in (first, last)]
        if data.cap is None and are_same(data.ends[first], data.ends[last]):
            return Entry(0.0)
        extras: dict[str, Any] = {"cap": data.cap, "speed": data.speed, "growth": data.growth}
        ends = data.ends[[first, last]]
        problem = check_problem(data.mesh, [*ends], data.options, comm, names=names, **extras)
        occupied = np.unique(self._piece[problem.ends.any(axis=0)]).tobytes()
        scaled = ScaledProblem(problem, comm, self._spaces.get(occupied))
        # Which of a globe's cells are joined depends on the pair.
        self._spaces = {} if data.mesh.kind == "globe" else {occupied: scaled.space}
        controls = self._controls._replace(monitor=partial(self._observe, comm, tally))
        geodesic = BarrierRun(OnePath(scaled, None, comm), self.snes, controls).solve()
        return Entry(geodesic.distance, geodesic.mesh_error > WORTH_A_WARNING * geodesic.distance)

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
