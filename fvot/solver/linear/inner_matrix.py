"""The assembly of the inner matrix M of `commutator`, strip by strip, in the form of `ilu`.

A rank fetches the iterate on its strip, which is far smaller than M, and works from that. Densities
are in units of their piece's mean, so that a light piece stays within single precision's range.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.linalg.graphs.network import Neighbours, kept
from fvot.linalg.graphs.patterns import Pattern, Rows
from fvot.linalg.vectors import clear
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import kernel, shared
from fvot.runtime.lanes import (
    Doubles,
    Indices,
    Reals,
    Singles,
    Window,
    chunks,
    rows,
    single,
    sqrt,
    zeros,
)
from fvot.runtime.sharing import threads
from fvot.runtime.sharing.strips import Runs, to_strips
from fvot.scheme.equations import Equations
from fvot.scheme.linearisation import Linearisation
from fvot.scheme.space import Space
from fvot.scheme.stencils import stencils_of
from fvot.scheme.stepping import Intervals
from fvot.scheme.terms.transport import Faces, conductances, entries


@kept
def inner_pattern(space: Space, harmonic: bool) -> Pattern:
    """The pattern in space of TᵀT + KL."""
    stencils, coarse = stencils_of(space, harmonic), space.coarse
    coupling, curvature, laplacian = (
        pattern.matrix(np.ones(pattern.size))
        for pattern in (stencils.coupling, stencils.curvature, coarse.pattern)
    )
    total = (coupling.T @ coupling + curvature @ laplacian).tocoo()
    return Pattern(total.row, total.col, total.shape)


class _Transport(NamedTuple):
    """The rows of √D Bᵀ diag(ρ), at the nodes that open and close each interval."""

    pattern: Rows
    transposed: Rows
    transposition: Indices
    opening: Singles
    closing: Singles


class _Diffusion(NamedTuple):
    """What diag(ρ) C Q diag(ρ) is made of."""

    pattern: Rows
    curvature: Doubles
    diagonal: Doubles
    graph: Neighbours
    conductance: Doubles
    volumes: Reals
    leak: Reals  # What L gains on its diagonal, for each unit of density.


class InnerMatrix:
    """Assembles the rows of M that each rank holds.

    Args:
        equations: The problem.
        coarse_faces: The faces of L_ρ.
        pattern: From `inner_pattern`.
        held: Each rank's rows.
    """

    def __init__(
        self, equations: Equations, coarse_faces: Faces, pattern: Pattern, held: Runs
    ) -> None:
        self._stencils = stencils = stencils_of(equations.space, equations.harmonic)
        self._pattern = pattern
        space, time, lanes = equations.space, equations.time, equations.time.all_time_lanes
        self._held = held[time.comm.rank]
        near = [*map(space.coarse.pattern.reach, held)]
        self._cells = [*map(space.coarse.pattern.reach, near)]
        self._parts, self._near = (
            [range(space.parts * run.start, space.parts * run.stop) for run in runs]
            for runs in (self._cells, near)
        )
        cells, parts = self._cells[time.comm.rank], self._parts[time.comm.rank]

        def inside(faces: Faces) -> Array:
            sides = np.array([faces.left_parent, faces.right_parent])
            return np.flatnonzero(((cells.start <= sides) & (sides < cells.stop)).all(axis=0))

        chosen, coarse_chosen = inside(equations.faces), inside(coarse_faces)
        self._faces, self._places = equations.faces.select(chosen), stencils.places[chosen]
        self._coarse_faces = coarse_faces.select(coarse_chosen)
        numbers = np.zeros(len(coarse_faces.left), np.int32)
        numbers[coarse_chosen] = np.arange(len(coarse_chosen))
        graph = space.coarse.neighbours._replace(faces=numbers[space.coarse.neighbours.faces])

        self._at = Intervals(Window.zeros(parts, lanes), Window.zeros(cells, lanes), time.all_half)
        self._density = Window.zeros(cells, lanes)
        self._at.middle.values[:] = self._density.values[:] = 1
        self._entries = Window.zeros(stencils.coupling.entries(parts), lanes)
        ends = (Window.zeros(self._entries.rows, lanes, dtype=np.float32) for _ in range(2))
        patterns = stencils.coupling.csr, stencils.transposed.csr, stencils.transposition
        self._transport = _Transport(*patterns, *ends)
        self._diffusion = _Diffusion(
            stencils.curvature.csr,
            Window.zeros(stencils.curvature.entries(cells), lanes),
            Window.zeros(cells, lanes),
            graph,
            zeros(len(coarse_chosen), lanes),
            space.coarse.volumes,
            np.zeros(space.coarse.size),
        )
        self._strips = self._faces.strips(lanes)

    def assemble(self, point: Linearisation, out: Window) -> None:
        """Write M there. Collective."""
        equations = point.equations
        space, time, unit = equations.space, equations.time, equations.uniform[:, None]
        at, density, diffusion = self._at, self._density, self._diffusion
        to_strips(time, point.at.potential, self._parts, at.potential)
        to_strips(time, point.at.middle / unit, self._cells, at.middle)
        to_strips(time, point.diagonal * unit, self._cells, diffusion.diagonal)
        relative = time.nodes_to_lanes(point.iterate.density / equations.uniform, fill=1.0)
        to_strips(time, relative, self._cells, density)

        for window in (self._entries, diffusion.curvature):
            clear(window)
        entries(
            self._faces, at, self._places, self._entries, diffusion.curvature, split=self._strips
        )
        opened, fixed = time.all_unknown[0], time.all_unknown[1][0] == 0
        density.values[:, fixed] = 1
        conductances(self._coarse_faces, density, diffusion.conductance)
        # Fixed nodes are not unknowns. A density of 0 there takes out their rows and columns.
        density.values[:, fixed] = diffusion.conductance[:, fixed] = 0

        storage, near = equations.stepping.storage, space.coarse.pattern.reach(self._held)
        fields = self._entries, at.middle.part(near), density, opened
        _weigh_transport(storage, space.fine.volumes, space.parts, *fields, self._transport)
        self._add_local(point)
        factors, jobs = (self._pattern.csr, self._transport, diffusion), []
        for run in threads.blocks(self._held, out.values.size):
            slot = np.empty(space.coarse.size, np.int32)
            jobs.append(_multiply.bind(*factors, density.part(run), opened, slot, out))
        threads.together(jobs)()

    def _add_local(self, point: Linearisation) -> None:
        """Add to the diagonals of K, of L and of the weighted Bᵀ."""
        if (local := point.local) is None:
            return
        space, time, stencils = point.equations.space, point.equations.time, self._stencils

        def add(values: Array, runs: Runs, places: Array, target: Window) -> None:
            strip = Window.zeros(mine := runs[time.comm.rank], time.all_time_lanes)
            to_strips(time, values, runs, strip)
            target.values[places[mine.start : mine.stop] - target.rows.start] += strip.values

        unit, diffusion = point.equations.uniform[:, None], self._diffusion
        diffusion.leak[:] = local.rate * space.coarse.volumes
        add(local.curvatures * unit, self._cells, stencils.curvature.diagonal, diffusion.curvature)
        root = np.sqrt(space.fine.volumes[:, None] * space.to_fine(point.at.middle * unit))
        opening, closing = local.couplings * space.to_fine(np.array(point.fields.sides)) / root
        add(opening, self._near, stencils.own, self._transport.opening)
        add(closing, self._near, stencils.own, self._transport.closing)


@shared("middle")
def _weigh_transport(
    storage: Reals,
    volumes: Reals,
    parts: int,
    transports: Doubles,
    middle: Doubles,
    density: Doubles,
    opened: Doubles,
    out: _Transport,
) -> None:
    for cell in rows(middle):
        for part in range(parts * cell, parts * (cell + 1)):
            for k in chunks(middle):
                root = 1 / sqrt(single(volumes[part] * middle[cell, k]))
                for entry in range(out.pattern.starts[part], out.pattern.starts[part + 1]):
                    column = out.pattern.columns[entry]
                    stored = storage[part] if column == cell else 0.0
                    transport = transports[entry, k]
                    before = density[column, k - 1] * opened[0, k]
                    out.opening[entry, k] = single((-stored - transport) * before) * root
                    out.closing[entry, k] = single((stored - transport) * density[column, k]) * root


@kernel
def _multiply(
    pattern: Rows,
    transport: _Transport,
    diffusion: _Diffusion,
    density: Doubles,
    opened: Doubles,
    slot: Indices,
    out: Singles,
) -> None:
    """Add up the two products, one row at a time. Lane k is the node that closes interval k."""
    opening, closing, graph = transport.opening, transport.closing, diffusion.graph
    for i in rows(density):
        for entry in range(pattern.starts[i], pattern.starts[i + 1]):
            slot[pattern.columns[entry]] = entry
            for k in chunks(out):
                out[entry, k] = 0

        for link in range(transport.transposed.starts[i], transport.transposed.starts[i + 1]):
            part, own = transport.transposed.columns[link], transport.transposition[link]
            for k in chunks(density):
                before, after = closing[own, k], opening[own, k + 1]
                for e in range(transport.pattern.starts[part], transport.pattern.starts[part + 1]):
                    entry = slot[transport.pattern.columns[e]]
                    out[entry, 0, k] += before * opening[e, k]
                    out[entry, 1, k] += before * closing[e, k] + after * opening[e, k + 1]
                    out[entry, 2, k] += after * closing[e, k + 1]

        for link in range(diffusion.pattern.starts[i], diffusion.pattern.starts[i + 1]):
            cell = diffusion.pattern.columns[link]
            centre, inverse, leak = slot[cell], 1 / diffusion.volumes[cell], diffusion.leak[cell]
            for k in chunks(density):
                weight = density[i, k] * inverse
                before = single(weight * diffusion.curvature[link, k])
                after = single(weight * diffusion.curvature[link, k + 1] * opened[0, k + 1])
                now = before + after
                before *= single(opened[0, k])
                if cell == i:
                    now += single(weight * diffusion.diagonal[i, k])
                if leak > 0:
                    out[centre, 0, k] += before * single(leak * density[cell, k - 1])
                    out[centre, 1, k] += now * single(leak * density[cell, k])
                    out[centre, 2, k] += after * single(leak * density[cell, k + 1])
                for side in range(graph.starts[cell], graph.starts[cell + 1]):
                    face, entry = graph.faces[side], slot[graph.cells[side]]
                    a = before * single(diffusion.conductance[face, k - 1])
                    b = now * single(diffusion.conductance[face, k])
                    c = after * single(diffusion.conductance[face, k + 1])
                    out[centre, 0, k] += a
                    out[centre, 1, k] += b
                    out[centre, 2, k] += c
                    out[entry, 0, k] -= a
                    out[entry, 1, k] -= b
                    out[entry, 2, k] -= c
