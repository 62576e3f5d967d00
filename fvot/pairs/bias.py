"""What the solver's own additions to the cost do to the potentials, so that it can be taken out.

With the power 2, the entropy blurs the plan, and the points lump the mass. Half of each cloud's
transport to itself has the same two errors, to first order. With the power 1, the cost has a small
square term as well, which picks one of the many optimal plans.
"""

from __future__ import annotations

import math

import numpy as np

from fvot.mesh.lengths.ways import Ways
from fvot.mesh.lengths.web import PLAIN
from fvot.pairs.charts.atlas import Atlas, straight_charts
from fvot.pairs.newton.balance import MOST_STEPS
from fvot.pairs.newton.hessian import Hessian, Rows
from fvot.pairs.newton.scaling import Stepper
from fvot.pairs.newton.search import Charts, Cost, Pairs, Problem, search
from fvot.pairs.points.clouds import Level
from fvot.pairs.points.grain import Grain
from fvot.pairs.settings import BLUR, Settings
from fvot.runtime.arrays import Array

# How exact the lengths within a cloud must be depends on the blur over the error allowed. Under the
# first figure, straight lines will do; under the second, one march for each patch of 4 × 4 points.
_STRAIGHT, _PATCHES = 0.7, 20
_NEAR = 3  # In spacings.
_TOLERANCE = 0.01  # Of the error allowed.
_LINEAR_ACCURACY = 0.02


def own_potential(
    ways: Ways, cloud: list[Level], cost: Cost, depth: float, allowed: float, settings: Settings
) -> Array:
    """That of the first level's transport to itself, where f = g. Its mean is half the dual value.

    Args:
        ways, cloud, settings: The domain, and the levels from that one up.
        cost, depth: Those of the transport whose bias it is to cancel.
        allowed: The error of the value.
    """
    masses, reach = cloud[0].masses, math.sqrt(2 * cost.blur * depth)
    charts = _own_charts(ways, cloud[:3], reach, cost.blur / allowed, settings)
    guess = -cost.blur * np.log(masses) / 2
    room = len(masses) * int(
        2 + (2.6 * math.sqrt(depth * settings.blur)) ** ways.geometry.dimension
    )
    pairs, own = search(Problem(charts, cost, masses, masses, depth, settings.pairs), guess, room)
    stepper, (step, gap) = Stepper(Rows.of(pairs, masses), len(masses)), np.zeros((2, len(masses)))
    for _ in range(MOST_STEPS):  # Each at least halves the gap between f and g.
        gap[pairs.sources] = -stepper.distributed(step)[0]
        gap += (own - guess) / cost.blur - step
        step += gap / 2
        if cost.blur * (masses @ gap**2) < _TOLERANCE * allowed:
            break
    return guess + cost.blur * step


def ripple(value: float, grain: Grain, settings: Settings) -> float:
    """The error of the value that comes of the rows in which the points lie.

    A blur of few points depends a little on where between them it is centred. For mass that goes
    far, that goes with the square of the spacing, as the other errors do. For mass that stays
    within a spacing or so, it is a fixed share of the value, which no comparison of levels can
    show.
    """
    if settings.power == 1 or not is_near(value, grain):
        return 0.0
    exponent = 2 * math.pi**2 * settings.blur / grain.gap**2
    return 4 * math.exp(-exponent) * min(exponent * value, settings.blur * grain.spacing**2)


def is_near(value: float, grain: Grain) -> bool:
    """Whether the mass moves so little that there may be a `ripple`."""
    return 2 * value < (_NEAR * grain.spacing) ** 2


def smooth_blur(grain: Grain, accuracy: float) -> float:
    """The least blur whose `ripple` is a fifth or so of what an accuracy allows."""
    return max(grain.gap**2 * math.log(100 / accuracy) / (2 * math.pi**2), BLUR)


def square_term(problem: Problem, pairs: Pairs) -> list[Array]:
    """What the cost's square term adds to the two potentials, to first order."""
    rows, counts, starts = Rows.of(pairs, problem.sources), np.diff(pairs.first), pairs.first[:-1]
    added = problem.cost.square / 2 * pairs.lengths.astype(float) ** 2
    means = np.add.reduceat(pairs.shares * added, starts)
    flows = (added - means.repeat(counts)) * rows.masses.repeat(counts) * pairs.shares
    load = np.bincount(pairs.targets, flows, len(problem.targets))
    targets, sources = (
        Hessian(rows, problem.targets).solve(load, _LINEAR_ACCURACY),
        np.empty(len(means)),
    )
    sources[pairs.sources] = means - np.add.reduceat(pairs.shares * targets[pairs.targets], starts)
    return [sources, targets]


def _own_charts(
    ways: Ways, cloud: list[Level], reach: float, effect: float, settings: Settings
) -> Charts:
    if ways.straight or (effect < _STRAIGHT and not ways.terrain):
        return straight_charts(ways, cloud[0], cloud[0])
    atlas, count = Atlas(ways, cloud, cloud, settings.views, settings.crew), len(cloud[-1].masses)
    atlas.survey(len(cloud) - 1, np.arange(count), np.full(count, reach), range(1))
    points = np.flatnonzero(atlas.roughness[atlas.owners(0)] != PLAIN)
    if effect > _PATCHES and len(points):
        atlas.survey(0, points, np.full(len(points), reach), range(1))
    return atlas.charts(0, 0)
