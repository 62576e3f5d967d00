"""An iterate on disk, in the mesh's numbering, so that any number of ranks can resume from it.

Rank 0 alone touches the file, and holds one slice of the others' at a time.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from fvot.errors import InputError
from fvot.io import hdf
from fvot.model.scaling import ScaledProblem
from fvot.runtime.arrays import Array
from fvot.runtime.parallel import collective, on_root
from fvot.scheme.equations import Iterate
from fvot.scheme.space import OrderedCells


class Checkpoint:
    """The checkpoint file of one problem. All calls are collective."""

    def __init__(self, path: str | os.PathLike[str], scaled: ScaledProblem) -> None:
        self._path, self._scaled, self._comm = path, scaled, scaled.time.comm
        problem, equations = scaled.problem, scaled.equations
        # An energy is code, so it is known by its values on three densities.
        probes = np.vstack([equations.lifted(equations.ends, 0.1), np.ones_like(equations.ends[0])])
        running = equations.running(probes)
        self._identity = {
            "mesh": np.r_[
                problem.mesh.volumes / scaled.space.volume, problem.mesh.transmissibilities
            ],
            "connectivity": problem.mesh.faces,
            "number of steps": np.array([problem.options.steps]),
            "scheme": np.array([problem.options.enriched, equations.harmonic], dtype=int),
            "pair of densities": problem.ends,
            "energy": np.zeros(0) if running is None else scaled.space.coarse.to_mesh(running[0]),
        }

    def write(self, iterate: Iterate) -> None:
        """Replace the file."""
        comm = self._comm
        with ExitStack() as stack:
            with collective(comm):
                if comm.rank == 0:
                    group = stack.enter_context(hdf.writing(self._path, "checkpoint"))["fvot"]
                    group.create_group("problem").update(self._identity)
                    group.attrs["barrier"] = iterate.barrier
            for name, cells, runs in self._layout():
                rows = iter(getattr(iterate, name))
                owners = [rank for rank, run in enumerate(runs) for _ in run]
                for k, owner in enumerate(owners):
                    sent = comm.gather(cells.to_mesh(next(rows)) if comm.rank == owner else None)
                    with collective(comm):
                        if sent is not None:
                            shape = len(owners), len(cells.number)
                            group.require_dataset(name, shape, "f8")[k] = sent[owner]
            with collective(comm):
                stack.close()

    def read(self) -> Iterate | None:
        """The saved iterate, or None if there is no file yet."""
        comm = self._comm
        if (barrier := on_root(comm, self._check)) is None:
            return None
        parts = {}
        for name, cells, runs in self._layout():
            parts[name] = np.empty((len(runs[comm.rank]), cells.size))
            for owner, run in enumerate(runs):
                for k, number in enumerate(run):
                    row = on_root(comm, lambda: self._row(name, number - runs[0].start, cells))  # noqa: B023
                    if comm.rank == owner:
                        parts[name][k] = row
        return Iterate(**parts, barrier=barrier)

    def _layout(self) -> Iterator[tuple[str, OrderedCells, list[range]]]:
        space, time = self._scaled.space, self._scaled.time
        yield "potential", space.fine, time.all_intervals
        yield "density", space.coarse, time.all_nodes
        yield "slack", space.coarse, time.all_nodes

    def _row(self, name: str, k: int, cells: OrderedCells) -> Array:
        with hdf.reading(self._path, "checkpoint") as file:
            row = file["fvot"][name][k][cells.order]
            if not np.isfinite(row).all() or (name != "potential" and row.min() <= 0):
                raise ValueError(f"bad values of the {name}")
            return row

    def _check(self) -> float | None:
        """The saved barrier parameter, if the file exists and is of this problem."""
        if not os.path.exists(self._path) or os.path.getsize(self._path) == 0:
            return None
        with hdf.reading(self._path, "checkpoint") as file:
            for what, ours in self._identity.items():
                theirs = file["fvot/problem"][what]
                margin = 1e-12 * np.abs(ours).max(initial=0)
                if theirs.shape != ours.shape or not np.allclose(theirs[()], ours, 1e-9, margin):
                    raise InputError(
                        f"The checkpoint {self._path} is of another problem: it has a different "
                        f"{what}. Delete it, or name another file."
                    )
            return float(file["fvot"].attrs["barrier"])
