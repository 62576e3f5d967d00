"""Points to start from."""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.scheme.equations import Equations, Iterate

_FAR = 0.1  # After a larger change, a cold start is as quick.


def uniform(equations: Equations) -> Iterate:
    """The paper's start: no potential, a flat density, and μ = 1."""
    space, time = equations.space, equations.time
    density = np.ones((len(time.nodes), space.coarse.size)) * equations.uniform
    return equations.centred(np.zeros((len(time.intervals), space.fine.size)), density, 1.0)


def warm(
    equations: Equations, potential: Array, density: Array, barrier: float, change: float
) -> Iterate:
    """Back up the central path from the end of a nearby problem's, by as much as the data changed.

    Args:
        equations: Of the new problem.
        potential, density: This rank's part of the old solution.
        barrier: The μ that it ended on.
        change: The squared Hellinger distances from the old ends to the new, added up. Unlike a
            norm, it weighs mass that turns up in empty cells far above a change in full ones.
    """
    if not (barrier > 0 and change < _FAR and equations.time.max(-density.min(initial=1)) < 0):
        return uniform(equations)
    raised = max(barrier, change * equations.evaluate(potential, density, barrier).action)
    # Keep ρ − s while ρs rises to the new μ: full cells keep their density, empty ones their slack.
    relative = density / equations.uniform
    excess = relative - barrier / relative
    larger = (abs(excess) + np.sqrt(excess**2 + 4 * raised)) / 2
    density = np.where(excess > 0, larger, raised / larger) * equations.uniform
    return equations.centred(potential, equations.with_right_mass(density), raised)
