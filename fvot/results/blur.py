"""Warnings that a result's densities are smeared, even where its distance is good.

The scheme's error grows with how sharp a density is, in space and from step to step. So its
optimum spreads the mass on the way, as an entropy would. docs/validation.md has the measurements.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fvot.mesh.core import Mesh
from fvot.results.accuracy import ErrorParts
from fvot.results.fields import SpaceTimeFields
from fvot.runtime.arrays import Array

# The density's error in L¹ is about this factor, times the distance's relative error, times the
# square of the `_turnover`. Beyond the second figure it is worth a warning.
_FACTOR, _BLURRED = 0.3, 0.3
_AIM = 0.05  # Of the advice on steps.
# In a flow, means over its length: the share of the mass that a step moves to other places; and the
# density's contrast, which is this high for a bell of a width σ of about one cell.
_LONG_STEP, _HIGH_CONTRAST = 0.5, 0.15


def of_path(fields: SpaceTimeFields, error: ErrorParts) -> str | None:
    """What to say of a geodesic's middle, if anything."""
    square = _turnover(fields, fields.steps // 2) ** 2
    return _told("The path's middle", square * error.space, square * error.time, fields.steps)


def of_barycenter(
    paths: Sequence[tuple[SpaceTimeFields, ErrorParts]], weights: Array
) -> str | None:
    """The same for a barycentre, which is the middle of paths twice as long."""
    squares = [(2 * _turnover(fields, fields.steps)) ** 2 for fields, _ in paths]
    space, time = (weights * squares) @ np.array([error[:2] for _, error in paths])
    return _told("The barycentre", space, time, paths[0][0].steps)


def of_flow(mesh: Mesh, densities: Array, lengths: Sequence[float]) -> str | None:
    """The same for a flow, whose steps have the given lengths in W₂."""
    if not sum(lengths) > 0:
        return None
    diamonds, found = mesh.areas * mesh.distances.sum(axis=1), []
    for before, after in zip(densities[:-1], densities[1:], strict=True):
        both = (before + after) / (mass := (before + after) @ mesh.volumes)
        a, b = both[mesh.faces.T] + np.finfo(float).tiny
        contrast = diamonds @ ((a - b) * ((a - b) / (a + b))) / (diamonds @ (a + b))
        found.append([abs(after - before) @ mesh.volumes / mass, contrast])
    moved, contrast = np.average(found, axis=0, weights=lengths)
    if moved > _LONG_STEP:
        return (
            f"The flow's steps are too long for its shape: a typical one moves {100 * moved:.0f}% "
            "of the mass to other places, and so falls short. Use more times."
        )
    if contrast > _HIGH_CONTRAST:
        return (
            "The flow's density is only a few cells wide, so it is blurred, and moves at the wrong "
            "pace. Use a finer mesh."
        )
    return None


def _turnover(fields: SpaceTimeFields, node: int) -> float:
    """∫ |∂ρ/∂t| over the mass, beside a node: twice the widths of its own that it travels."""
    near, volumes = fields.densities[max(node - 1, 0) : node + 2], fields.mesh.volumes
    change = (abs(np.diff(near, axis=0)) @ volumes).mean()
    return float(fields.steps * change / max((near @ volumes).mean(), np.finfo(float).tiny))


def _told(what: str, space: float, time: float, steps: int) -> str | None:
    if (blur := _FACTOR * (space + time)) <= _BLURRED:
        return None
    enough = 2 ** math.ceil(math.log2(steps * max(math.sqrt(_FACTOR * time / _AIM), 2)))
    remedies = [f"more steps, about {enough}", "a finer mesh"][:: 1 if time > space else -1]
    second = f" Next comes {remedies[1]}." if min(space, time) > max(space, time) / 4 else ""
    return (
        f"{what} is blurred: its density may be some {100 * min(blur, 1):.0f}% off, in L¹. The "
        "cells or the steps are too coarse for its shape. What would help most is "
        f"{remedies[0]}.{second}"
    )
