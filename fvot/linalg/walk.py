"""The way of a left-looking factorisation through its panels, whatever its arithmetic.

Before a panel is finished, it takes the updates of all earlier ones that have rows in it. Each
finished panel waits in a queue for the next one that it must update.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fvot.linalg.elimination import Elimination, Subtrees
from fvot.runtime.kernels import LIBRARY, PAIRED
from fvot.runtime.lanes import Doubles, Indices, rows
from fvot.runtime.machine import Function


class Walk(NamedTuple):
    """That through one of the `Subtrees`. The first four are its own, and the others shared."""

    part: int
    is_top: bool
    panels: Indices
    from_end: Indices  # For each row of the panel at hand, its distance from the end of the list.
    part_of: Indices
    waiting: Indices  # For each panel, the first of the finished ones that must update it next.
    behind: Indices  # For each finished panel, the next in that queue,
    unused: Indices  # and how many of its rows it has yet to update.


def walks(parts: Subtrees, size: int) -> list[Walk]:
    """One for each part, and last the top's. Each factorisation leaves the queues empty."""
    shared = parts.part_of, *np.full((3, len(parts.part_of)), -1, np.int32)
    return [
        Walk(part, panels is parts.panels[-1], panels, np.empty(size, np.int32), *shared)
        for part, panels in enumerate(parts.panels)
    ]


def _inline(function: Function) -> Function:
    return LIBRARY.inline(PAIRED.inline(function))


@_inline
def begin(pattern: Elimination, walk: Walk) -> None:
    """The top starts by queueing the panels of all the other parts."""
    if walk.is_top:
        for panel in rows(walk.part_of):
            if walk.part_of[panel] != walk.part:
                enqueue(pattern, walk, panel, walk.unused[panel])


@_inline
def enter(pattern: Elimination, walk: Walk, panel: int) -> int:
    """Make it the panel at hand, and return the first of those that wait for it, or −1."""
    first, source = pattern.panels[panel], walk.waiting[panel]
    for place in range(1, pattern.starts[first + 1] - pattern.starts[first] + 1):
        walk.from_end[pattern.below[pattern.ends[first] - place]] = place
    walk.waiting[panel] = -1
    return source


@_inline
def enqueue(pattern: Elimination, walk: Walk, panel: int, unused: int) -> None:
    """Let a finished panel wait for the one that holds its next row, if that is in this part."""
    walk.unused[panel] = unused
    if unused > 0:
        row = pattern.below[pattern.ends[pattern.panels[panel]] - unused]
        target = pattern.panel_of[row]
        if walk.part_of[target] == walk.part:
            walk.behind[panel], walk.waiting[target] = walk.waiting[target], panel


@_inline
def collect(pattern: Elimination, top: Indices, x: Doubles) -> None:
    """In a solve, add to the `top`'s rows what the other parts have left in their own copies."""
    row = rows(pattern.order).stop
    while rows(top).stop and row < rows(x).stop:
        for place in rows(top):
            x[top[place]], x[row] = x[top[place]] + x[row], 0
            row += 1
