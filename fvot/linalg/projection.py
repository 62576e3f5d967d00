"""The projection that takes each piece's mass out of a field in lanes, and its transpose."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.runtime.arrays import Array
from fvot.runtime.kernels import inline, shared
from fvot.runtime.lanes import Doubles, Indices, Reals, chunks, indices, rows, zeros

_CUTS = 8  # Each part has its own sums, whichever thread takes it.


class _Parts(NamedTuple):
    """Runs of cells within one piece: their sums; their edges; and the parts of their piece."""

    sums: Doubles
    edges: Indices
    first: Indices
    stop: Indices
    volumes: Reals


class Projection:
    """For cells with these volumes, in `pieces` that run from one of these cells to the next."""

    def __init__(self, pieces: Array, volumes: Array, lanes: int) -> None:
        edges = np.union1d(pieces, np.arange(_CUTS) * len(volumes) // _CUTS)
        piece, firsts = np.searchsorted(pieces, edges[:-1], "right"), np.searchsorted(edges, pieces)
        first, stop = indices(firsts[piece - 1]), indices(firsts[piece])
        self._parts = _Parts(zeros(len(piece), lanes), indices(edges), first, stop, volumes)

    def remove_mass(self, profile: Array, density: Array) -> None:
        """In proportion to a `profile` that has mass 1 in each piece."""
        _find_masses(self._parts, density)
        _remove_mass(self._parts, profile, density)

    def remove_constant(self, profile: Array, scale: Array, residual: Array) -> None:
        """The transpose of that, followed by a scaling."""
        _find_constants(self._parts, profile, residual)
        _remove_constant(self._parts, scale, residual)


@inline
def _total(parts: _Parts, part: int, k: int) -> Doubles:
    total = 0.0
    for other in range(parts.first[part], parts.stop[part]):
        total += parts.sums[other, k]
    return total


@shared("parts")
def _find_masses(parts: _Parts, density: Doubles) -> None:
    for part in rows(parts.sums):
        for k in chunks(density):
            mass = 0.0
            for cell in range(parts.edges[part], parts.edges[part + 1]):
                mass += parts.volumes[cell] * density[cell, k]
            parts.sums[part, k] = mass


@shared("parts")
def _remove_mass(parts: _Parts, profile: Doubles, density: Doubles) -> None:
    for part in rows(parts.sums):
        for k in chunks(density):
            mass = _total(parts, part, k)
            for cell in range(parts.edges[part], parts.edges[part + 1]):
                density[cell, k] -= mass * profile[cell, k]


@shared("parts")
def _find_constants(parts: _Parts, profile: Doubles, residual: Doubles) -> None:
    for part in rows(parts.sums):
        for k in chunks(residual):
            constant = 0.0
            for cell in range(parts.edges[part], parts.edges[part + 1]):
                constant += profile[cell, k] * residual[cell, k]
            parts.sums[part, k] = constant


@shared("parts")
def _remove_constant(parts: _Parts, scale: Doubles, residual: Doubles) -> None:
    for part in rows(parts.sums):
        for k in chunks(residual):
            constant = _total(parts, part, k)
            for cell in range(parts.edges[part], parts.edges[part + 1]):
                residual[cell, k] -= constant * parts.volumes[cell]
                residual[cell, k] *= scale[cell, k]
