"""Points to start from."""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.scheme.bounds import complementarity
from fvot.scheme.equations import Equations, Iterate

_FAR = 0.1  # After a larger change, a cold start is as quick.
_PEAK = 50  # Times the mean density. Newton's method needs no help with peaks below this.


def uniform(equations: Equations) -> Iterate:
    """The paper's start: no potential, a flat density, and μ = 1.

    A node's cost, or a term's, may be of any size, and μ must outweigh it. The potential takes the
    constants of those costs.
    """
    space, time = equations.space, equations.time
    density = np.ones((len(time.nodes), space.coarse.size)) * equations.admissible.flat
    potential = np.zeros((len(time.intervals), space.fine.size))
    barrier = max(1.0, *(term.least_cost() for term in equations.terms))
    if time.has_costs and (costs := equations.costs(density)) is not None:
        coarse, slopes = space.coarse, costs[1]
        means = coarse.masses(slopes * density) / equations.admissible.masses
        barrier = max(barrier, equations.integral(density * abs(slopes - coarse.spread(means))))
        potential -= space.fine.spread(time.constants(means))
    return equations.centred(potential, density, barrier)


def cold(equations: Equations) -> Iterate:
    """The `uniform` start, in which the ends' high peaks fade evenly through all of time.

    If a point mass must vanish within one interval, the start is far from the central path, and
    errors that the first steps leave near the point cost many steps later.
    """
    start, admissible, time = uniform(equations), equations.admissible, equations.time
    peaks = admissible.lifted(time.fixed, start.barrier) - _PEAK * admissible.uniform
    if peaks.max() <= 0 or admissible.cap is not None or not admissible.keeps_mass:
        return start
    (first, last), t, peaks = time.legs, time.progress[:, None], np.maximum(peaks, 0)
    added = (1 - t) * peaks[first] + t * (last >= 0)[:, None] * peaks[last]
    cells = equations.space.coarse
    taken = cells.totals(added * cells.volumes) / cells.spread(admissible.masses)
    return equations.centred(start.potential, added + (1 - taken) * start.density, start.barrier)


def lifted(equations: Equations, potential: Array, density: Array, barrier: float) -> Iterate:
    """A guess, moved far enough from 0 and from the cap to suit the barrier parameter."""
    admissible = equations.admissible
    if admissible.cap is not None:
        density = np.minimum(density, admissible.cap)
    density = admissible.with_right_mass(admissible.lifted(density, barrier))
    return equations.centred(potential, density, barrier)


def warm(
    equations: Equations, potential: Array, density: Array, barrier: float, change: float
) -> Iterate | None:
    """Back up the central path from the end of a nearby problem's, by as much as the data changed.

    Args:
        equations: Of the new problem.
        potential, density: This rank's part of the old solution.
        barrier: The μ that it ended on.
        change: The squared Hellinger distances from the old ends to the new, added up. Unlike a
            norm, it weighs mass that turns up in empty cells far above a change in full ones.

    Returns:
        None if a cold start is as good.
    """
    if not (barrier > 0 and change < _FAR and equations.time.max(-density.min(initial=1)) < 0):
        return None
    state = equations.evaluate(potential, density, barrier)
    raised = max(barrier, change * state.action)
    if equations.time.has_open_end or equations.admissible.cap is not None:
        # The end's cost or the cap may have changed too, which shows in the gap.
        gap = complementarity(equations, lifted(equations, potential, density, barrier), state)
        return lifted(equations, potential, density, max(raised, abs(gap)))
    # Keep ρ − s while ρs rises to the new μ: full cells keep their density, empty ones their slack.
    relative = density / equations.uniform
    excess = relative - barrier / relative
    larger = (abs(excess) + np.sqrt(excess**2 + 4 * raised)) / 2
    density = np.where(excess > 0, larger, raised / larger) * equations.uniform
    return equations.centred(potential, equations.admissible.with_right_mass(density), raised)
