"""A mask on a coarser grid, with its thin walls whole and its doors open."""

from __future__ import annotations

import numpy as np
import scipy

from fvot.io.grids.regrid import even_edges, regrid
from fvot.runtime.arrays import Array


def coarsened(free: Array, shape: tuple[int, ...]) -> Array:
    """The free cells of a grid of another shape.

    A cell with any wall in it is wall, so that thin walls hold. Such a cell is opened again if it
    carries a passage, and lets nothing through a wall.
    """
    box = np.zeros(free.ndim), np.ones(free.ndim)
    walls = regrid((~free).astype(np.float32), *(even_edges(*box, n) for n in (free.shape, shape)))
    coarse, opened = np.pad(walls == 0, 1), []  # Padded, so that every cell has all its neighbours.
    mixed = np.argwhere((0 < walls) & (walls < 1))
    steps = np.vstack([np.eye(free.ndim, dtype=int), -np.eye(free.ndim, dtype=int)])

    def is_one_room(first: Array, last: Array) -> bool:
        """Whether the free pixels in a block of cells are connected inside it."""
        low, high = first * free.shape // shape, -(-(last + 1) * free.shape // shape)
        return scipy.ndimage.label(free[tuple(map(slice, low, high))])[1] == 1

    for cell in mixed[np.argsort(walls[tuple(mixed.T)], kind="stable")]:
        beside = [cell, *(cell + step for step in steps if coarse[tuple(cell + step + 1)])]
        if all(is_one_room(np.minimum(cell, other), np.maximum(cell, other)) for other in beside):
            coarse[tuple(cell + 1)] = True
            opened.append(cell)

    while [cell for cell in reversed(opened) if _close_if_idle(coarse, cell, steps)]:
        opened = [cell for cell in opened if coarse[tuple(cell + 1)]]
    return coarse[(slice(1, -1),) * free.ndim]


def has_closed_passage(free: Array, coarse: Array) -> bool:
    """Whether a room has fallen apart, or two walls have grown together."""
    pixels = (
        ((2 * np.arange(n) + 1) * m) // (2 * n)
        for n, m in zip(coarse.shape, free.shape, strict=True)
    )
    before, after = scipy.ndimage.label(free)[0][np.ix_(*pixels)], scipy.ndimage.label(coarse)[0]
    rooms = np.unique(np.stack([before, after])[:, (before > 0) & coarse], axis=1)[0]
    diagonal = np.ones((3,) * free.ndim)
    walls = [scipy.ndimage.label(~np.pad(mask, 1), diagonal)[1] for mask in (free, coarse)]
    return len(np.unique(rooms)) < len(rooms) or walls[1] < walls[0]


def _close_if_idle(coarse: Array, cell: Array, steps: Array) -> bool:
    """Close a cell of the padded grid if its free neighbours reach each other close by anyway."""
    coarse[tuple(cell + 1)] = False
    rooms = scipy.ndimage.label(coarse[tuple(map(slice, cell, cell + 3))])[0]
    needed = len({*rooms[tuple(steps.T + 1)]} - {0}) > 1
    coarse[tuple(cell + 1)] = needed
    return not needed
