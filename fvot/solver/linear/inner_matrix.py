"""The assembly of the inner matrix M of `commutator`, strip by strip, in the form of `ilu`.

A rank fetches the iterate on its strip, which is far smaller than M, and works from that. Densities
are in units of their piece's mean, so that a light piece stays within single precision's range.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.linalg.graphs.network import Neighbours, kept
from fvot.linalg.graphs.patterns import Pattern, Rows
from fvot.runtime.arrays import Array
from fvot.runtime.kernels import kernel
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
from fvot.scheme import faces
from fvot.scheme.faces import Faces, Intervals
from fvot.scheme.growth import Source
from fvot.scheme.jacobian import Jacobian
from fvot.scheme.space import Space
from fvot.scheme.stencils import stencils_of
from fvot.solver.linear.strips import Runs, to_strips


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
    rate: float  # 1/δ², or 0 with no growth


class InnerMatrix:
    """Assembles the rows of M that each rank holds.

    Args:
        jacobian: The blocks.
        coarse_faces: The faces of L_ρ.
        pattern: From `inner_pattern`.
        held: Each rank's rows.
    """

    def __init__(
        self, jacobian: Jacobian, coarse_faces: Faces, pattern: Pattern, held: Runs
    ) -> None:
        self._jacobian, self._pattern = jacobian, pattern
        equations, stencils = jacobian.equations, jacobian.stencils
        space, time, lanes = equations.space, equations.time, equations.time.all_time_lanes
        self._held = held[time.comm.rank]
        self._cells = [space.coarse.pattern.reach(space.coarse.pattern.reach(run)) for run in held]
        self._parts = [
            range(space.parts * run.start, space.parts * run.stop) for run in self._cells
        ]
        near = map(space.coarse.pattern.reach, held)
        self._near = [range(space.parts * run.start, space.parts * run.stop) for run in near]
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

        self._at = Intervals(Window.zeros(parts, lanes), Window.zeros(cells, lanes))
        self._density = Window.zeros(cells, lanes)
        self._at.middle.values[:] = self._density.values[:] = 1
        entries = stencils.coupling.entries(parts)
        self._entries = Window.zeros(entries, lanes)
        ends = (Window.zeros(entries, lanes, dtype=np.float32) for _ in range(2))
        patterns = stencils.coupling.csr, stencils.transposed.csr, stencils.transposition
        self._transport = _Transport(*patterns, *ends)
        self._diffusion = _Diffusion(
            stencils.curvature.csr,
            Window.zeros(stencils.curvature.entries(cells), lanes),
            Window.zeros(cells, lanes),
            graph,
            zeros(len(coarse_chosen), lanes),
            space.coarse.volumes,
            equations.growth**-2 if equations.growth else 0.0,
        )
        # 1 for each interval that an unknown node opens. Lanes shifted past a row's end need it.
        self._opened = zeros(1, lanes)
        self._opened[0, : time.interval_count] = np.arange(time.interval_count) % time.steps > 0
        self._slot = np.empty(space.coarse.size, np.int32)

    def assemble(self, out: Window) -> None:
        """Write M at the Jacobian's iterate. Collective."""
        jacobian, equations = self._jacobian, self._jacobian.equations
        space, time, unit = equations.space, equations.time, equations.uniform[:, None]
        at, density, diffusion = self._at, self._density, self._diffusion
        to_strips(time, jacobian.at.potential, self._parts, at.potential)
        to_strips(time, jacobian.at.middle / unit, self._cells, at.middle)
        to_strips(time, jacobian.diagonal * unit, self._cells, diffusion.diagonal)
        relative = time.to_lanes(jacobian.iterate.density / equations.uniform, fill=1.0)
        to_strips(time, relative, self._cells, density)

        self._entries.values.fill(0)
        diffusion.curvature.values.fill(0)
        faces.entries(self._faces, at, self._places, self._entries, diffusion.curvature)
        density.values[:, time.node_count :] = 1
        faces.conductances(self._coarse_faces, density, diffusion.conductance)
        # Fixed ends are not unknowns. A density of 0 there takes out their rows and columns.
        density.values[:, time.node_count :] = diffusion.conductance[:, time.node_count :] = 0

        storage, near = equations.stepping.storage, space.coarse.pattern.reach(self._held)
        fields = self._entries, at.middle.part(near), density, self._opened
        _weigh_transport(storage, space.fine.volumes, space.parts, *fields, self._transport)
        if jacobian.source is not None:
            self._add_growth(jacobian.source)
        factors = self._transport, diffusion, density.part(self._held), self._opened
        _multiply(self._pattern.csr, *factors, self._slot, out)

    def _add_growth(self, source: Source) -> None:
        """Add to the diagonals of K and of the weighted Bᵀ."""
        jacobian, equations = self._jacobian, self._jacobian.equations
        time, stencils, rank = equations.time, jacobian.stencils, equations.time.comm.rank

        def add(values: Array, runs: Runs, places: Array, target: Window) -> None:
            strip = Window.zeros(mine := runs[rank], time.all_time_lanes)
            to_strips(time, values, runs, strip)
            target.values[places[mine.start : mine.stop] - target.rows.start] += strip.values

        unit, curvature = equations.uniform[:, None], self._diffusion.curvature
        add(source.curvature[0] * unit, self._cells, stencils.curvature.diagonal, curvature)
        middle = source.to_fine(jacobian.at.middle * unit)
        root = np.sqrt(equations.space.fine.volumes[:, None] * middle)
        targets = self._transport.opening, self._transport.closing
        for side, coupling, target in zip(source.sides, source.coupling, targets, strict=True):
            add(-coupling * source.to_fine(side) / root, self._near, stencils.own, target)


@kernel
def _weigh_transport(
    storage: Reals,
    volumes: Reals,
    parts: int,
    entries: Doubles,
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
                    transport = entries[entry, k]
                    out.opening[entry, k] = (
                        single((-stored - transport) * density[column, k - 1] * opened[0, k]) * root
                    )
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
            centre, inverse = slot[cell], 1 / diffusion.volumes[cell]
            for k in chunks(density):
                weight = density[i, k] * inverse
                before = single(weight * diffusion.curvature[link, k])
                after = single(weight * diffusion.curvature[link, k + 1] * opened[0, k + 1])
                now = before + after
                before *= single(opened[0, k])
                if cell == i:
                    now += single(weight * diffusion.diagonal[i, k])
                if diffusion.rate > 0:
                    leak = diffusion.rate * diffusion.volumes[cell]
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
