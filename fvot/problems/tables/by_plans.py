"""A table of distances by plans. Each rank takes its share of the pairs, in one workshop."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fvot.errors import Error
from fvot.mesh.core import Mesh
from fvot.mesh.lengths.marching import Memory
from fvot.mesh.lengths.survey import share_of_survey
from fvot.mesh.lengths.terrain import Terrain
from fvot.model.checked import CheckedProblem, agreed, checked_speed
from fvot.model.densities import dolfinx
from fvot.model.densities.values import density_values, normalised
from fvot.model.densities.within import Within
from fvot.model.memory import rank_memory
from fvot.model.options import Options
from fvot.pairs import refinement
from fvot.pairs.settings import Settings
from fvot.pairs.workshop import Workshop
from fvot.problems.plan import SPARE_MEMORY, check_options, end_of
from fvot.problems.tables.table import Entry, Table
from fvot.problems.tables.tally import Abandoned, tallied
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, users_code
from fvot.runtime.sharing.cores import thread_count
from fvot.runtime.sharing.crew import Crew
from fvot.runtime.sharing.threads import using
from fvot.runtime.waiting import waiting

_KEPT = 0.25  # Of the memory for finer points, the share for marches that are kept; and for points.


def solve(
    mesh: Mesh, table: Table, given: Mapping[str, Any], comm: MPI.Comm
) -> tuple[list[Entry], str]:
    """One entry a pair, on every rank; and what to say of those that are rough."""
    available, memory = rank_memory(comm), given.get("max_memory")
    accuracy, power = given.get("accuracy", 1e-3), given.get("power", 2)
    with collective(comm):
        options = Options(normalize=given.get("normalize", True))
    check_options(accuracy, power, memory, comm)
    fields, speed, data = _checked(mesh, table, given.get("speed"), options, comm)
    spare = memory or min(available, SPARE_MEMORY)
    alone = Crew(MPI.COMM_SELF, {"survey": partial(share_of_survey, memory=Memory(_KEPT * spare))})
    settings = Settings(int(power), float(accuracy), memory or available, alone)
    # Pairs in a row have the same first density, and so the same marches.
    names, pairs = list(table.densities), np.array_split(table.pairs, comm.size)[comm.rank]

    def entry(shop: Workshop, *pair: int) -> Entry:
        named = [names[k] for k in pair]
        values, masses = normalised(data.ends[[*pair]], mesh, options.normalize, named)
        ends = [
            end_of(fields[k], fields[k].at, mesh, own, k)
            for k, own in zip(pair, values, strict=True)
        ]
        found = refinement.solve(shop, ends, settings, spare)
        mass = CheckedProblem(mesh, values, masses, options).mass
        return Entry(mass ** (1 / power) * found.distance, found.limit is not None)

    threads = using(thread_count(given.get("threads"), comm))
    entries, everyone, sign = [], comm.Dup(), waiting("finding the plans")
    try:
        with threads, users_code(comm), tallied(everyone) as tally, sign as note:
            terrain = Terrain(mesh, data.speed, speed.at if speed.varies else None)
            scaled = data.ends / data.ends.max(axis=1, keepdims=True) * mesh.volumes
            shop = Workshop(mesh, terrain, (1 / scaled.sum(axis=1)) @ scaled, _KEPT * spare)
            for first, last in pairs.tolist():
                if tally.update():
                    raise Abandoned
                note(f"pair {tally.done + tally.others + 1} of {len(table.pairs)}")
                try:
                    entries.append(entry(shop, first, last))
                except Error as error:
                    entries.append(Entry.failed(error))
                tally.done += 1
    finally:
        everyone.Free()
    advice = (
        f"have errors over the accuracy of {100 * accuracy:.3g}%. Raise max_memory (--max-memory), "
        "or ask for less accuracy; a plan of one pair says how large its error is."
    )
    return [entry for share in comm.allgather(entries) for entry in share], advice


def _checked(
    mesh: Mesh, table: Table, speed: Any, options: Options, comm: MPI.Comm
) -> tuple[list[Within], Within, CheckedProblem]:
    """Ranks go their own ways, so data that need them all are taken on the cells at once."""
    given = {name: dolfinx.as_values(rho, mesh) for name, rho in table.densities.items()}
    speed = dolfinx.as_values(speed, mesh)
    with users_code(comm):
        fields = [Within(rho, mesh, name) for name, rho in given.items()]
        ends = [density_values(f.on_cells, mesh, n) for f, n in zip(fields, given, strict=True)]
        terrain = Within(speed, mesh, "speed", positive=True)
        speed = None if speed is None else checked_speed(terrain.on_cells, mesh)
    data = CheckedProblem(mesh, np.array(ends), (), options, speed=speed)
    return fields, terrain, agreed(data, comm)
