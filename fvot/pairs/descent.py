"""One solve from coarse points to fine, with the bias taken out, and an estimate of its error."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fvot.errors import ConvergenceError
from fvot.mesh.lengths.ways import Ways
from fvot.pairs import bias
from fvot.pairs.charts.prices import MarchedPrices, StraightPrices
from fvot.pairs.newton.balance import Goal, balance
from fvot.pairs.newton.guess import handed_down
from fvot.pairs.newton.search import Cost, Problem
from fvot.pairs.points.clouds import Level
from fvot.pairs.points.grain import Grain
from fvot.pairs.settings import BLUR, BYTES_A_PAIR, BYTES_A_VIEW, Settings
from fvot.runtime.arrays import Array, norms

# With the power 1, the weight of the square term, over the root of the accuracy. Its effect on the
# distance is of second order; but of first among a few point masses, so there it is less.
_SQUARE = 2.0
_DEPTHS = 9.0, 30.0  # Of the search: as a rule, and for densities that hardly differ.
_MISJUDGED = 2.0  # A level is solved again if its distance turns out to need so much more depth.
_FIRST_HEAT = 20  # The blurs that the dearest pair of the top level costs at first.
# Shares of the error allowed, for the patches and for Newton's last step.
_PATCHES, _NEWTON = 0.6, 0.05
# In squares of the spacing, an error that the points are sure to have. Patches need do no better.
_SURE = 0.004
_GAINS, _MISMATCH = (
    (1e-12, 0.03),
    0.02,
)  # In blurs, the range of a last gain; and a coarse level's mismatch.
_WIDENINGS = 8  # Each doubles the reach of the marches.
_CROWDED, _MANY_PAIRS = 8, 1_000_000  # Pairs a point, over 3^d; and in all.
_TRUST, _REGULAR_TRUST = 3.5, 6.0  # The last changes over the error that is taken to be left.


class Descent:
    """Transport between two clouds, level by level. The *value* is distance^power / power.

    Args:
        ways, settings: The domain, and the options.
        clouds: The levels of the sources and of the targets, at least three each.
        grain: That of the finest.
        own_potential: From the number of a cloud, a level, a cost, a depth and the error allowed,
            gives `bias.own_potential`.

    Attributes:
        level: The finest that has been solved.
        problem, solution: There.
        patch_error: Of the value, from the prices there.
    """

    def __init__(
        self,
        ways: Ways,
        clouds: list[list[Level]],
        grain: Grain,
        settings: Settings,
        own_potential: Callable[..., Array],
    ) -> None:
        self._ways, self._clouds, self._settings = ways, clouds, settings
        self._spacing, self._regular = grain.spacing, grain.regular and ways.straight
        self._biased: dict[int, float] = {}
        self._own: dict[int, list[Array]] = {}
        self._own_potential = own_potential
        self._prices = StraightPrices(ways, *clouds)
        if not ways.straight:
            self._prices = MarchedPrices(ways, clouds, grain.spacing, settings)
        self.level = self._top = len(clouds[0]) - 1
        views = self._prices.charts(self._top, self._top).views
        # The distance, or before that is known, the length of a typical way.
        self._length = float((norms(views[:, :3]) + views[:, 3]).max(initial=grain.spacing))
        linear, square, blur = self._cost(self._top)
        heat = self._length * (linear + square * self._length / 2) / (_FIRST_HEAT * blur)
        self._solve(self._top, np.zeros(len(clouds[1][-1].masses)), 0, max(heat, 1))

    def run(self) -> None:
        """Go down to the finest level, or to one beyond which the pairs would be too many."""
        while self.level:
            may_stop = self.level + 2 <= self._top
            if may_stop and self._is_crowded() and self.estimate()[1] < self._allowed() / 4:
                return
            try:
                self._step_down()
            except MemoryError:
                if may_stop:
                    return
                raise

    def estimate(self) -> tuple[float, float]:
        """The value for endlessly many points, and its error, from the last three levels.

        The error goes with the square of the spacing, so Richardson's rule takes out most of it.
        What is left is judged by the size of the last changes, and by how far they break that rule.
        """
        fine, middle, coarse = (self._value(self.level + k) for k in range(3))
        last, before = fine - middle, middle - coarse
        trust = _REGULAR_TRUST if self._regular else _TRUST
        return fine + last / 3, max(abs(4 * last - before), abs(last), abs(before) / 4) / trust

    def potentials(self) -> list[Array]:
        """The value's derivatives by the masses of the sources and of the targets."""
        pairs, *found = self.solution[:3]
        linear = self._settings.power == 1
        added = (
            bias.square_term(self.problem, pairs) if linear else self._own_potentials(self.level)
        )
        return [potential - more for potential, more in zip(found, added, strict=True)]

    def footprint(self) -> float:
        """The bytes that the last level's pairs and views have taken."""
        pairs, views = len(self.solution.pairs.targets), len(self.problem.charts.targets)
        return BYTES_A_PAIR * pairs + BYTES_A_VIEW * views

    def _step_down(self) -> None:
        level, (sources, targets), pairs = self.level, self._clouds, self.solution.pairs
        problem = self.problem._replace(charts=self._prices.charts(level, level - 1))
        parents = targets[level].parents
        potential = handed_down(problem, pairs, self.solution.source_potential, parents)
        del problem
        # One that no source sees starts low, so that it cannot draw mass when it comes into sight.
        linear, square, _ = self.problem.cost
        fall = 2 * self._spacing * 2**level * (linear + square * pairs.lengths.max())
        unseen = np.isinf(potential)
        potential[unseen] = self.solution.target_potential[parents[unseen]] - fall

        sure = _SURE / BLUR * self._cost(0).blur
        self._prices.step_down(
            level, pairs, max(_PATCHES * self._allowed(), sure) / self._settings.strictness
        )
        growth = len(sources[level - 1].masses) / len(pairs.sources)
        self._solve(level - 1, potential, int(1.3 * growth * len(pairs.targets)))

    def _solve(self, level: int, potential: Array, room: int, heat: float = 1) -> None:
        cost, (sources, targets) = (
            self._cost(level),
            (cloud[level].masses for cloud in self._clouds),
        )
        gain = np.clip(_NEWTON * self._allowed() / cost.blur, *_GAINS) if level <= 2 else _GAINS[1]
        may_be_last = level == 0 or room > _MANY_PAIRS
        goal = Goal(gain * cost.blur, self._settings.accuracy / 2 if may_be_last else _MISMATCH)
        for _ in range(_WIDENINGS):
            charts = self._prices.charts(level, level)
            problem = Problem(
                charts, cost, sources, targets, self._depth(level), self._settings.pairs
            )
            found = balance(problem, potential, goal, room, heat)
            if not (short := self._prices.widen(level, found.pairs if found.converged else None)):
                break
            if found.converged:
                potential, heat = found.target_potential, 1
        if short or not found.converged:
            raise ConvergenceError(
                f"The plan between {len(sources):,} and {len(targets):,} points did not converge. "
                "fvot.solve finds the distance by another method."
            )

        pairs, self._biased[level] = found.pairs, found.value
        flows = sources[pairs.sources].repeat(np.diff(pairs.first)) * pairs.shares
        if self._settings.power == 1:
            # The plan's own cost has little bias. The potential prices what its targets still lack.
            lacking = targets - np.bincount(pairs.targets, flows, len(targets))
            self._length = self._biased[level] = (
                flows @ pairs.lengths + lacking @ found.target_potential
            )
        else:
            self._length = math.sqrt(
                2 * abs(self._value(level)) if level <= 2 else flows @ pairs.lengths**2
            )
        self.level, self.problem, self.solution = level, problem, found
        self.patch_error = self._prices.error(level)
        if level <= 2 and self._depth(level) > problem.depth + _MISJUDGED:
            self._own.pop(level, None)
            self._solve(level, found.target_potential, 2 * len(pairs.targets))

    def _is_crowded(self) -> bool:
        """Where the plan is not unique, as behind a door, each point has ever more pairs."""
        each = len(self.solution.pairs.targets) / len(self.problem.sources)
        coming = each * len(self._clouds[0][self.level - 1].masses)
        return each > _CROWDED * 3**self._ways.geometry.dimension and coming > _MANY_PAIRS

    def _value(self, level: int) -> float:
        if self._settings.power == 1:
            return self._biased[level]
        both = zip(self._own_potentials(level), self._clouds, strict=True)
        return self._biased[level] - sum(own @ cloud[level].masses for own, cloud in both)

    def _own_potentials(self, level: int) -> list[Array]:
        if level not in self._own:
            # In steps of 4, so that the pairs of a table ask for the same.
            allowed = self._spacing**2 * 4.0 ** math.floor(
                math.log(self._allowed() / self._spacing**2, 4)
            )
            how = self._cost(level), self._depth(level, allowed), allowed
            self._own[level] = [self._own_potential(k, level, *how) for k in (0, 1)]
        return self._own[level]

    def _allowed(self) -> float:
        """The error of the value that the accuracy allows, though never quite 0."""
        length = max(self._length, 1e-10 * self._spacing)
        return self._settings.accuracy * length**self._settings.power

    def _cost(self, level: int) -> Cost:
        spacing = self._spacing * 2**level
        if self._settings.power == 2:
            return Cost(0.0, 1.0, self._settings.blur * spacing**2)
        length = max(self._length, spacing)  # Across a way this long, the cost bends as d²/2 does.
        accuracy, atoms = self._settings.accuracy, self._settings.atoms
        square = _SQUARE * min(math.sqrt(accuracy), accuracy * math.sqrt(atoms))
        return Cost(1.0, square / length, self._settings.blur * spacing**2 / length)

    def _depth(self, level: int, allowed: float | None = None) -> float:
        """What the search leaves out is some exp(−depth) blurs: under 1% of the error allowed."""
        blurs = self._cost(level).blur / (allowed or self._allowed())
        return float(np.clip(math.log(150 * blurs), *_DEPTHS))
