"""What a plan is to reach, and what it may take."""

from __future__ import annotations

import math
from typing import NamedTuple

from fvot.runtime.sharing.crew import Crew

BLUR = 0.35  # With less, sums over the points are far from smooth; with more, the bias grows.
# Bytes at the peak, with the copies that are alive then.
BYTES_A_PAIR, BYTES_A_VIEW = 40, 110
BYTES_A_POINT = {1: 900, 2: 1600, 3: 4000}  # By dimension, with its usual pairs.
BYTES_AN_ELEMENT = {1: 400, 2: 700, 3: 1200}  # Of a web.
# Marches take time, not memory. A node that one visits counts as this much, so that the limit of
# memory also ends a refinement that would take many minutes.
BYTES_A_VISIT = 40


class Settings(NamedTuple):
    """The options of `fvot.plan`, the bytes at hand, and the ranks that share the marches.

    Attributes:
        blur: The entropy's weight ε, over the square of the points' spacing.
        strictness: How many times smaller than usual the patches' own estimate must be.
        atoms: The number of point masses, if both densities are made of such.
    """

    power: int
    accuracy: float
    memory: float
    crew: Crew
    blur: float = BLUR
    strictness: float = 1.0
    atoms: float = math.inf

    @property
    def pairs(self) -> float:
        """How many fit."""
        return self.memory / BYTES_A_PAIR

    @property
    def views(self) -> float:
        """How many of an atlas's fit."""
        return self.memory / BYTES_A_VIEW
