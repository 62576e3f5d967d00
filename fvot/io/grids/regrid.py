"""Exact averages of one straight grid over the cells of another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from fvot.runtime.arrays import Array

_SLIVER = 1e-7  # An overlap of this share of a cell comes of rounding two equal edges.


def even_edges(lower: Array, upper: Array, shape: Sequence[int]) -> tuple[Array, ...]:
    """The edges of a regular grid's cells, along each axis."""
    return tuple(np.linspace(a, b, n + 1) for a, b, n in zip(lower, upper, shape, strict=True))


def middles(edges: Array) -> Array:
    """Of the cells along one axis."""
    return (edges[1:] + edges[:-1]) / 2


def extended(ticks: Array) -> Array:
    """With one more at each end, as far out as the last two are apart."""
    return np.pad(ticks, 1, "reflect", reflect_type="odd")


def divided(edges: Array, count: int) -> Array:
    """The edges of the cells that come of cutting each into `count` equal ones."""
    places = np.arange((len(edges) - 1) * count + 1) / count
    return np.interp(places, np.arange(len(edges)), edges)


def corners(edges: tuple[Array, ...]) -> tuple[Array, Array]:
    """The lowest and the highest of a grid."""
    return np.array([e[0] for e in edges], float), np.array([e[-1] for e in edges], float)


def regrid(grid: Array, old: Sequence[Array], new: Sequence[Array]) -> Array:
    """The exact averages of a grid, which is 0 beyond its edges, over the cells of another."""
    for axis, (source, target) in enumerate(zip(old, new, strict=True)):
        cuts = np.union1d(source, target)
        centres, lengths = middles(cuts), np.diff(cuts)
        j, i = (np.searchsorted(edges, centres) - 1 for edges in (source, target))
        shape = len(target) - 1, len(source) - 1
        real = (0 <= i) & (i < shape[0]) & (0 <= j) & (j < shape[1])
        real &= lengths > _SLIVER * min(np.diff(source).min(), np.diff(target).min())
        shares = lengths[real] / np.diff(target)[i[real]]
        overlap = sparse.csr_matrix(
            (np.where(shares > 1 - _SLIVER, 1, shares), (i[real], j[real])), shape
        )
        rows = np.moveaxis(grid, axis, 0)
        averages = (overlap @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])
        grid = np.moveaxis(averages, 0, axis)
    return grid


def rolled(values: Array, old: Array, new: Array) -> Array:
    """`regrid` along longitudes. A meridian that is given twice counts once."""
    count = np.searchsorted(old, old[0] + 360 - 1e-9)
    old = np.minimum(old[: count + 1], old[0] + 360)
    first = 360 * np.floor((new[0] - old[0]) / 360)
    return np.add(*(regrid(values[:count], [old + first + k], [new]) for k in (0, 360)))
