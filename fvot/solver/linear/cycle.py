"""One multigrid V-cycle for the inner matrix of `commutator`, on strips of space.

It coarsens in space only, by plain aggregates, so a coarse matrix is a sum of fine entries and has
the form that `ilu` takes. It goes down with no smoothing, and smooths once on the way up. The
aggregates do not depend on the number of ranks; only the smoother does.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from fvot.linalg.graphs.aggregation import Coarsening, coarsen
from fvot.linalg.graphs.network import Network
from fvot.linalg.graphs.patterns import Pattern, Rows
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import shared
from fvot.runtime.lanes import Indices, Singles, Window, chunks, fetch_row, indices, rows
from fvot.runtime.machine import Call
from fvot.runtime.sharing import threads
from fvot.runtime.sharing.strips import Halo, Runs, hull, runs
from fvot.scheme.space import Space
from fvot.scheme.timeline import Timeline
from fvot.solver.linear.ilu import AHEAD, Safeguards, Smoother, Ties, row_product

_COARSEST = 30  # Cells. On so few, the smoother is nearly an exact solve.
_SHARED = 100  # A level with fewer cells a rank than this is solved whole by every rank.
_LAST_SHARED = 1000  # So is the last level up to this size, since nothing below ties its strips.

# A cycle is many small calls on arrays that never move, so they are prepared once.
Stage = Callable[[], None]


class VCycle:
    """Approximates the inverse of a matrix of a given pattern. All calls are collective.

    Attributes:
        owned: The cells on which each rank gives the solution.
        held: Those on which it needs the matrix and the source: its own, and some nearby.
        matrix, source, solution: This rank's windows on them.
        remainder: If it is kept, the residual that the solution leaves in the owned cells.
    """

    def __init__(
        self,
        pattern: Pattern,
        space: Space,
        time: Timeline,
        guards: Safeguards,
        keeps_remainder: bool,
    ) -> None:
        comm = time.comm
        network: Network = space.coarse
        strength, edges = space.coarse.transmissibilities, np.arange(comm.size + 1)
        edges = edges * network.size // comm.size
        self.owned = owned = runs(edges)
        self._levels: list[_Level] = []
        needed: Runs = owned
        while True:
            found = coarsen(network, strength, rounds=max(space.dimension, 2))
            coarsening = None if network.size <= _COARSEST or found.stalled else found
            level = _Level(pattern, coarsening, owned, needed, time, guards)
            self._levels.append(level)
            if coarsening is None:
                break
            network, strength = coarsening.network, coarsening.strength
            pattern, owned, needed = level.coarse_pattern, level.coarse_owned, level.coarse_needed
        top = self._levels[0]
        self.held, self.matrix = top.held, top.matrix
        self.source, self.solution = top.source, top.solution
        top.keeps_remainder = keeps_remainder
        self.remainder = top.owned_source if top.keeps_remainder else None
        self._stages = self._wary_stages = self._cycle(None)
        if space.smallness is not None:
            self._wary_stages = self._cycle(1 - space.smallness)

    def update(self) -> None:
        """Follow a change of `matrix`."""
        for level, coarser in pairwise(self._levels):
            level.coarsen_matrix(coarser)
        for level in self._levels:
            level.smoother.update(level.matrix)

    def solve(self, wary: bool) -> None:
        """From `source`, which is overwritten, to `solution`.

        If `wary`, small cells are only smoothed. Where mass is pressed into a boundary layer, the
        density jumps within their aggregates, and the coarse levels do more harm than good.
        """
        for stage in self._wary_stages if wary else self._stages:
            stage()

    def _cycle(self, trust: Array | None) -> list[Stage]:
        stages = self._levels[-1].smoothing()
        for level, coarser in reversed(list(pairwise(self._levels))):
            own = trust if level is self._levels[0] else None
            stages = [*level.restriction(coarser), *stages, *level.correction(coarser, own)]
        # Between two exchanges with other ranks, one call does it all.
        groups = groupby(stages, lambda stage: isinstance(stage, Call))
        return [stage for are_calls, run in groups for stage in _joined([*run], are_calls)]


def _joined(stages: list[Any], are_calls: bool) -> list[Stage]:
    return [threads.in_turn(stages)] if are_calls else stages


class _Level:
    """A rank's part of one level. P is the prolongation: 1 from an aggregate to each of its cells.

    Args:
        pattern: Of the matrix M.
        coarsening: The way to the next level, if there is one.
        owned: The rows that each rank gets from the finer level, and answers for.
        needed: The rows of the solution that each rank's finer level reads.
    """

    def __init__(
        self,
        pattern: Pattern,
        coarsening: Coarsening | None,
        owned: Runs,
        needed: Runs,
        time: Timeline,
        guards: Safeguards,
    ) -> None:
        comm, lanes = time.comm, time.all_time_lanes
        size, rank = pattern.shape[0], comm.rank
        whole = size <= _SHARED * comm.size or coarsening is None and size <= _LAST_SHARED
        solved = [range(size)] * comm.size if whole else owned
        # Smoothers overlap by one row's reach. On 8 ranks that saves a sixth of the iterations.
        held = [pattern.reach(run) for run in solved]
        if coarsening is not None:
            self._group = group = coarsening.group
            count = coarsening.network.size
            # An aggregate belongs to the owner of its first cell, who must hold all its cells.
            firsts = np.r_[0, np.maximum.accumulate(group) + 1]
            self.coarse_owned = [range(firsts[run.start], firsts[run.stop]) for run in solved]
            lasts = np.zeros(count, int)
            lasts[group] = np.arange(size)
            held = [
                hull(run, range(run.start, lasts[own.start : own.stop].max(initial=-1) + 1))
                for run, own in zip(held, self.coarse_owned, strict=True)
            ]
            # The residual of a prolonged vector needs only MP, which has half the entries of M.
            self._folded = folded = Pattern(pattern.rows, group[pattern.columns], (size, count))
            self.coarse_pattern = Pattern(group[folded.rows], folded.columns, (count, count))
            self.coarse_needed = [folded.reach(run) for run in held]
            self._to_folded = folded.find(pattern.rows, group[pattern.columns])
            self._to_coarse = self.coarse_pattern.find(group[folded.rows], folded.columns)
            self._product = Window.zeros(folded.entries(held[rank]), 3, lanes, dtype=np.float32)
        self.held, mine, self._pattern = held, held[rank], pattern
        self.keeps_remainder = False  # Whether its stages leave the residual in `owned_source`.

        self.matrix = Window.zeros(pattern.entries(mine), 3, lanes, dtype=np.float32)
        self.source = Window.zeros(mine, lanes, dtype=np.float32)
        self.solution = Window.zeros(hull(mine, needed[rank]), lanes, dtype=np.float32)
        ties = Ties(indices(time.all_shared), time.shares)
        self.smoother = Smoother(pattern, mine, guards, ties)
        self._owned_matrix = self.matrix.part(pattern.entries(owned[rank]))
        self.owned_source = self.source.part(owned[rank])
        self._matrix_halo = Halo(comm, *([*map(pattern.entries, rows)] for rows in (owned, held)))
        self._source_halo = Halo(comm, owned, held)
        self._solution_halo = Halo(comm, solved, needed)

    def coarsen_matrix(self, coarser: _Level) -> None:
        """Form MP, and PᵀMP on the next level."""
        _sum_rows(self.matrix, self._to_folded, self._product)
        _sum_rows(self._product, self._to_coarse, coarser._owned_matrix)
        for exchange in coarser._matrix_halo.filling(coarser.matrix):
            exchange()

    def restriction(self, coarser: _Level) -> list[Stage]:
        """Hands the source down."""
        summing = _sum_rows.bind(self.source, self._group, coarser.owned_source)
        return [summing, *coarser._source_halo.filling(coarser.source)]

    def smoothing(self) -> list[Stage]:
        """Solves from a guess of 0."""
        stages: list[Stage] = [self.smoother.solving(self.source, self.solution)]
        if self.keeps_remainder:
            fields = self.matrix, self.solution, self.owned_source
            stages.append(_subtract_product.bind(self._pattern.csr, *fields))
        return stages

    def correction(self, coarser: _Level, trust: Array | None) -> list[Stage]:
        """Solves from the guess of the next level, times any `trust` that each cell has in it."""
        guess = coarser.solution
        stages = coarser._solution_halo.filling(guess)
        if trust is not None:
            means = np.bincount(self._group, trust) / np.bincount(self._group)
            stages.append(partial(np.multiply, guess.values, means[guess.rows, None], guess.values))
        return [
            *stages,
            _subtract_product.bind(self._folded.csr, self._product, guess, self.source),
            *self.smoothing(),
            _add_prolonged.bind(self._group, guess, self.solution.part(self.source.rows)),
        ]


@shared("out")
def _sum_rows(values: Singles, place: Indices, out: Singles) -> None:
    """Each row of `out` becomes the sum of the rows of `values` that have it as their `place`."""
    for row in rows(out):
        for k in chunks(out):
            out[row, k] = 0
    for row in rows(values):
        if rows(out).start <= place[row] < rows(out).stop:
            for k in chunks(out):
                out[place[row], k] += values[row, k]


@shared("out")
def _subtract_product(pattern: Rows, matrix: Singles, x: Singles, out: Singles) -> None:
    for row in rows(out):
        for entry in range(pattern.starts[row], pattern.starts[row + 1]):
            fetch_row(matrix, entry + AHEAD)
        for k in chunks(out):
            out[row, k] -= row_product(pattern.starts, pattern.columns, matrix, row, x, k)


@shared("out")
def _add_prolonged(group: Indices, coarse: Singles, out: Singles) -> None:
    for row in rows(out):
        for k in chunks(out):
            out[row, k] += coarse[group[row], k]
