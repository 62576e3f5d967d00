"""A flat grid in another coordinate system, with its mass kept.

The grid is cut into specks, and each is projected and shared among the four nearest cells. GDAL's
own sums would do, but its version 3.10 loses some per cent of the mass.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np

from fvot.io import systems
from fvot.io.grids.regrid import corners, even_edges, middles, regrid, rolled
from fvot.runtime.arrays import Array, norms

Edges = tuple[Array, ...]

_CELLS, _MOST_SPECKS = (2**14, 2**21), 2**24  # The range of the new grid's cells.
_SPECKS = 3  # Along a new cell. An even density then ripples by under 1% from cell to cell.
_PROBES = 64  # Along each side of a box, to see where it goes.


def warp(
    own: Edges, degrees: bool, source: str, lower: Array, upper: Array, target: str
) -> tuple[Edges, Callable[[Array], Array]] | None:
    """A grid that covers a box of the target, and what carries a density from `own` to it.

    It is None if they do not meet.
    """
    margin = (upper - lower) / _PROBES
    seen = systems.transformed_grid(
        even_edges(lower - margin, upper + margin, [_PROBES] * 2), target, source
    )
    if (window := _window(own, seen.reshape(-1, 2), degrees)) is None:
        return None
    widths = np.array([np.median(np.diff(edges)) for edges in own])
    area, part = (upper - lower).prod(), systems.cell_areas(tuple(window.T), source, target).item()
    pixel = part / (np.diff(window, axis=0) / widths).prod()
    spacing = np.sqrt(area / np.clip(4 * area / pixel, *_CELLS))
    shape = np.ceil((upper - lower) / spacing).astype(int)
    cell = (upper - lower) / shape
    start, shape = lower - cell, shape + 2  # A rim takes the shares that fall outside.

    probes = systems.transformed_grid(
        even_edges(window[0], window[1], [_PROBES] * 2), source, target
    )
    with np.errstate(invalid="ignore"):
        steps = [norms(np.diff(probes, axis=axis) / cell) for axis in (0, 1)]
    counts = _SPECKS * _PROBES * np.array([s.max(where=np.isfinite(s), initial=0) for s in steps])
    counts = np.ceil(counts.clip(1) * min(np.sqrt(_MOST_SPECKS / counts.clip(1).prod()), 1))
    specks = even_edges(window[0], window[1], counts.astype(int).tolist())
    centres = tuple(map(middles, specks))
    places = (systems.transformed_grid(centres, source, target).reshape(-1, 2) - start) / cell - 0.5
    inside = ((places >= 0) & (places < shape - 1)).all(axis=1)
    if not inside.any():
        return None
    nearest, beyond = np.divmod(places[inside], 1)
    first = (nearest @ (shape[1], 1)).astype(int)
    sizes = systems.cell_areas(specks, source, target).ravel()[inside] / cell.prod()

    def carry(values: Array) -> Array:
        values = (rolled if degrees else _along_x)(values, own[0], specks[0])
        masses = _along_x(values.T, own[1], specks[1]).T.ravel()[inside] * sizes
        found = np.zeros(shape.prod())
        for i, j in product((0, 1), repeat=2):
            shares = abs(1 - i - beyond[:, 0]) * abs(1 - j - beyond[:, 1])
            found += np.bincount(first + i * shape[1] + j, masses * shares, len(found))
        return found.reshape(shape)

    return even_edges(start, start + shape * cell, shape.tolist()), carry


def _along_x(values: Array, old: Array, new: Array) -> Array:
    return regrid(values, [old], [new])


def _window(own: Edges, seen: Array, degrees: bool) -> Array | None:
    """The two corners of the part of a grid that holds some points."""
    if not len(seen := seen[np.isfinite(seen).all(axis=1)]):
        return None
    lower, upper = corners(own)
    if degrees:
        middle = seen[len(seen) // 2, 0]
        if upper[0] - lower[0] < 359:
            middle = (lower[0] + upper[0]) / 2
        seen[:, 0] = (seen[:, 0] - middle + 180) % 360 + middle - 180
        if upper[0] - lower[0] >= 359:
            lower[0], upper[0] = middle - 180, middle + 180
        lower[1], upper[1] = max(lower[1], -90), min(upper[1], 90)
    reach = 2 * np.ptp(seen, axis=0) / _PROBES  # As far as a pole may lie between the points.
    if degrees and np.ptp(seen[:, 0]) > 180:
        reach[0] = 360
    lower, upper = (
        np.fmax(lower, seen.min(axis=0) - reach),
        np.fmin(upper, seen.max(axis=0) + reach),
    )
    return np.array([lower, upper]) if (lower < upper).all() else None
