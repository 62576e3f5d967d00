"""More points and finer webs, until the estimate of the error is under the accuracy."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fvot.errors import InputError
from fvot.mesh.lengths.ways import Ways
from fvot.pairs import bias
from fvot.pairs.attempt import Attempt, attempt
from fvot.pairs.coupling import Coupling
from fvot.pairs.points import sampling
from fvot.pairs.points.grain import Grain
from fvot.pairs.points.sampling import End
from fvot.pairs.settings import BLUR, BYTES_A_POINT, BYTES_AN_ELEMENT, Settings
from fvot.pairs.workshop import Workshop
from fvot.runtime.arrays import Array

# With fewer points than the first over the accuracy, the levels are too coarse to show the error.
# The second is the range of that number.
_LEAST, _FEW_POINTS = 0.7, (200, 4000)
# Where ways curve, every patch needs views of all the points that it may reach. So beyond this
# many, a coarser spacing is tried first.
_MANY_ON_CURVES = 60_000
_STRICTEST = 8  # Beyond this, smaller patches have not helped.
_GRADED = 8  # Points for each cell, on average, beyond which the first spacing is made wider.
# A march looks at all the points of the elements that it meets. So these are halved if they are
# wider than so many spacings, unless all points together have fewer than so many neighbours in
# them.
_ELEMENT, _FEW = 4, 2e6
# In spacings: a distance that is lost in rounding, and one that no more points would make clearer.
_AT_REST, _FAINT = 1e-5, 1e-3


class Solution(NamedTuple):
    """A plan for a mass of 1, its distance, and that one's error.

    Attributes:
        limit: If the error is over the accuracy, what is to blame: "points" or "lengths".
    """

    coupling: Coupling
    distance: float
    error: float
    limit: str | None


def solve(shop: Workshop, ends: list[End], settings: Settings, spare: float) -> Solution:
    """Refine as far as needed. Points finer than the usual ones may take `spare` bytes."""
    mesh, terrain = shop.mesh, shop.terrain
    cells = sampling.occupied(mesh, ends)
    if all(atoms := [end.atoms and len(end.atoms[0]) for end in ends]):
        settings = settings._replace(atoms=max(filter(None, atoms)))
    grain = usual = _first_grain(shop.grain, cells, settings)
    while shop.ways.curved and grain.points(cells) > _MANY_ON_CURVES:
        grain = grain.finer(-1)
    if (needed := grain.count(cells) * BYTES_A_POINT[mesh.dimension]) > settings.memory:
        raise _too_large(f"about {needed / 1e9:.3g} GB", cells, settings)
    ways, at_rest, best = shop.ways, _AT_REST * grain.spacing, None
    while True:
        while not ways.straight and _is_crowded(ways, grain, cells) and _fits(ways.deeper, spare):
            ways = ways.deeper
        try:
            found = attempt(shop, ends, cells, grain, ways, settings)
        except MemoryError:
            if best is None:
                raise _too_large("more", cells, settings) from None
            return best
        power, errors = settings.power, found.errors
        distance = (power * found.value) ** (1 / power)
        error = (power * (found.value + math.hypot(*errors))) ** (1 / power) - distance
        solution = Solution(found.coupling, terrain.unit * distance, terrain.unit * error, None)
        if distance + error < at_rest:
            return solution
        if error <= settings.accuracy * distance:
            # Functions may have had mass in fewer cells than it seemed.
            few = sum(len(side.potential) for side in found.coupling[:2]) < _least(
                settings
            ) and all(end.atoms is None for end in ends)
            if not (few and 2**mesh.dimension * _need(found, grain, cells) < spare):
                return solution
            best, grain = solution, grain.finer()
            continue
        if best is None or solution.error < best.error or found.footprint < math.inf:
            by_points = max(errors.points, errors.ripple) > max(errors.patches, errors.marching)
            best = solution._replace(limit="points" if by_points else "lengths")
        if grain.spacing <= usual.spacing:
            settings = settings._replace(memory=spare)
        halvings, deeper, stricter = _next(found, _need(found, grain, cells), ways, settings)
        grain, ways, blur = grain.finer(halvings), ways.deeper if deeper else ways, BLUR
        if power == 2 and bias.is_near(found.value, grain):
            blur = bias.smooth_blur(grain, settings.accuracy)
        if settings.blur > BLUR and distance < _FAINT * grain.spacing:
            return best
        smoother = blur > settings.blur and 2 * errors.ripple > max(errors)
        if not (halvings or deeper or stricter or smoother):
            return best
        settings = settings._replace(blur=blur, strictness=settings.strictness * 2**stricter)


def _first_grain(grain: Grain, cells: Array, settings: Settings) -> Grain:
    """The given one, unless that has too many points in the cells with mass, or too few."""
    mesh = grain.mesh
    least, growth = _least(settings), 2**mesh.dimension
    most = settings.memory / BYTES_A_POINT[mesh.dimension]
    while grain.count(cells) > max(_GRADED * len(cells), least * growth):
        grain = grain.finer(-1)
    while grain.points(cells) < least and growth * grain.count(cells) < most:
        grain = grain.finer()
    return grain


def _next(found: Attempt, need: float, ways: Ways, settings: Settings) -> tuple[int, bool, bool]:
    """After `need` bytes, what to halve: the spacing, the web's elements, the patches' error.

    Each halving leaves about a quarter of its error, and takes 2^d times the memory. The errors are
    in units of what the accuracy allows, and their squares add up.
    """
    allowed = max(settings.accuracy * settings.power * found.value, np.finfo(float).tiny ** 0.25)
    points, _, patches, marching = (float(error / allowed) for error in found.errors)
    growth = 2**ways.geometry.dimension
    room = settings.memory / need
    deeper = marching > 0.5 and room > growth and _fits(ways.deeper.deeper, settings.memory)
    deeper &= marching * settings.accuracy > 1.2 * ways.least_error
    marching /= 4 if deeper else 1
    # Points far finer than the lengths deserve would be wasted.
    left = max(math.sqrt(max(1 - min(patches, 0.6) ** 2 - marching**2, 0.3)), marching / 2)
    halvings = (points > left) + (points > 6 * left)
    while halvings and growth**halvings > room:
        halvings -= 1
    stricter = patches > max(0.7, points / 2) and room > growth and settings.strictness < _STRICTEST
    return int(halvings), deeper and (halvings > 0 or 8 * marching > points), stricter


def _least(settings: Settings) -> float:
    return float(np.clip(_LEAST / settings.accuracy, *_FEW_POINTS))


def _need(found: Attempt, grain: Grain, cells: Array) -> float:
    return max(found.footprint, grain.count(cells) * BYTES_A_POINT[grain.mesh.dimension])


def _is_crowded(ways: Ways, grain: Grain, cells: Array) -> bool:
    each = grain.count(cells) / len(cells) * len(grain.orders) / ways.count
    return each > _ELEMENT**ways.geometry.dimension and each * grain.count(cells) > _FEW


def _fits(ways: Ways, memory: float) -> bool:
    return ways.count * BYTES_AN_ELEMENT[ways.geometry.dimension] < memory / 2


def _too_large(need: str, cells: Array, settings: Settings) -> InputError:
    return InputError(
        f"A plan for {len(cells):,} cells with mass needs {need}, but the limit is "
        f"{settings.memory / 1e9:.3g} GB. Use a coarser mesh. To try anyway, raise max_memory "
        "(--max-memory)."
    )
