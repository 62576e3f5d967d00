"""A table of the distances between many densities: `distances`."""

from __future__ import annotations

import warnings
from typing import Unpack

from fvot.errors import ResolutionWarning
from fvot.mesh.core import Mesh, checked_mesh
from fvot.model.keywords import (
    Densities,
    Method,
    PairOptions,
    PlanOptions,
    TableOptions,
    check_keywords,
)
from fvot.model.options import check_method
from fvot.problems.tables import by_paths, by_plans
from fvot.problems.tables.table import Table
from fvot.runtime.arrays import Array
from fvot.runtime.parallel import collective, communicator, guarded


def distances(
    mesh: Mesh,
    densities: Densities,
    others: Densities | None = None,
    *,
    method: Method = "path",
    **options: Unpack[TableOptions],
) -> Array:
    """The distance from each of the `densities` to each of the `others`, or to each other.

    A pair that cannot be solved is NaN, with a warning that says why. If none can, that is raised.

    Args:
        mesh: From `fvot.mesh`.
        densities, others: Lists of densities, each as in `solve`, or arrays or DataFrames with
            one a row.
        method: "path" for the distances of `solve`, or "plan" for the true ones of `plan`, which
            are also far quicker.
        options: Those of `plan`; or of `solve`, but for `energy`, `terminal`, `initial` and
            `checkpoint`. A `monitor` sees the steps of this rank's pairs, and its `fraction` counts
            all pairs.

    Returns:
        (densities, others) the whole table, on every rank.

    >>> import numpy as np, fvot
    >>> fvot.distances(fvot.mesh.box(0, 3, 3), np.eye(3), method="plan").round(2)
    array([[0., 1., 2.],
           [1., 0., 1.],
           [2., 1., 0.]])
    """
    with guarded(comm := communicator(options.pop("comm", None))):
        with collective(comm):
            checked_mesh(mesh)
            check_method(method, options)
            if method == "plan":
                check_keywords(options, PlanOptions, "A table of plans")
            else:
                check_keywords(options, PairOptions, "A table")
        table = Table.of(mesh, densities, others, comm)
        solver = by_plans if method == "plan" else by_paths
        entries, advice = solver.solve(mesh, table, options, comm)
        with collective(comm):
            table.tell_of_failures(entries)
            if rough := sum(entry.rough for entry in entries):
                message = f"{rough} of the {len(entries)} distances {advice}"
                warnings.warn(message, ResolutionWarning, stacklevel=2)
    return table.filled(entries)
