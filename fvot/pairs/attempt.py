"""The plan at one spacing and on one web: from the densities to a value and its errors."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fvot.mesh.lengths.ways import Ways
from fvot.pairs import bias
from fvot.pairs.charts.audit import spot_checks
from fvot.pairs.coupling import Coupling, Side
from fvot.pairs.descent import Descent
from fvot.pairs.newton.search import Cost
from fvot.pairs.points import sampling
from fvot.pairs.points.clouds import cloud
from fvot.pairs.points.grain import Grain
from fvot.pairs.points.sampling import End
from fvot.pairs.settings import BYTES_A_VISIT, Settings
from fvot.pairs.workshop import Workshop
from fvot.runtime.arrays import Array

_TOP = 3  # About this many points lie across a cloud at its coarsest level.
_AUDITS, _PATCHES_AN_AUDIT = 5, 30  # Spot checks: at least so many, and one in so many.


class Errors(NamedTuple):
    """Of the value, by what is to blame.

    Attributes:
        points: Their spacing, and the sampling of functions.
        ripple: The rows that they lie in; see `bias.ripple`.
        patches: Pricing a patch's ways from one march.
        marching: The web's elements.
    """

    points: float
    ripple: float
    patches: float
    marching: float


class Attempt(NamedTuple):
    """A plan, and its value: distance^power / power.

    Attributes:
        footprint: The bytes that it took; infinite if it stopped short of its spacing.
    """

    coupling: Coupling
    value: float
    errors: Errors
    footprint: float


def attempt(
    shop: Workshop, ends: list[End], cells: Array, grain: Grain, ways: Ways, settings: Settings
) -> Attempt:
    """Transport between two densities whose mass is within some `cells`."""
    mesh, finer = grain.mesh, sampling.further_halvings(ends)
    visits = ways.visits
    specks, count = grain.cut(cells, finer), len(mesh.volumes)
    halvings = max(int(np.median(grain.orders[cells])), 0) + finer
    sample = sampling.sample(mesh, ends, specks, halvings, cancel=settings.power == 1)
    staying = np.bincount(specks.cells, sample.staying, count)
    moving = sample.masses.sum(axis=1).min()
    if moving == 0:
        return Attempt(Coupling.at_rest(staying, mesh), 0.0, Errors(0.0, 0.0, 0.0, 0.0), 0.0)

    kept = [np.flatnonzero(sampling.significant(masses)) for masses in sample.masses]
    parts = [specks.moved(kept[k], sample.points[k][kept[k]]) for k in (0, 1)]
    levels = max(grain.levels_across(part, _TOP) for part in parts)
    # A density's points are its own, unless the other has had a say in its masses.
    alone = settings.power == 2 and not (mesh.pieces().any() or any(e.pointwise for e in ends))
    keys = [
        None if end.key is None or not alone else (end.key, grain.spacing, finer, levels)
        for end in ends
    ]
    masses = [
        masses[own] / masses[own].sum() for masses, own in zip(sample.masses, kept, strict=True)
    ]
    sources, targets = clouds = [
        shop.kept(key, len(own), partial(cloud, grain, part, own, levels, not ways.straight))
        for key, part, own in zip(keys, parts, masses, strict=True)
    ]

    def own_potential(k: int, level: int, cost: Cost, depth: float, allowed: float) -> Array:
        how = cost, depth, allowed
        key, own = keys[k] and (keys[k], level, ways.count, how), clouds[k].levels[level:]
        make = partial(bias.own_potential, ways, own, *how, settings)
        return shop.kept(key, len(own[0].masses) // 10, make)

    descent = Descent(ways, [sources.levels, targets.levels], grain, settings, own_potential)
    descent.run()

    level, pairs = descent.level, descent.solution.pairs
    sides, noise = [], np.zeros(len(specks.cells))
    for k, potential in enumerate(descent.potentials()):
        points, holders = clouds[k].levels[level], clouds[k].holders(level)
        entries = moving * clouds[k].masses, (holders, parts[k].cells)
        held = sparse.csr_array(entries, (len(potential), count))
        sides.append(Side(points.spots, potential, held, ends[k].atoms is not None))
        # What the sampling's noise would do to the value. The two densities share their samples.
        prices = potential - potential @ points.masses
        noise[kept[k]] += sample.noise[k, kept[k]] * prices[holders]
    rows = pairs.sources, pairs.first, pairs.targets, pairs.shares
    coupling = Coupling(sides[0], sides[1], *rows, staying)

    (value, error), patches, marching = descent.estimate(), 0.0, 0.0
    if not ways.straight:
        audits = max(_AUDITS, len(descent.problem.charts.first) // _PATCHES_AN_AUDIT)
        last = sources.levels[level], targets.levels[level]
        patches, marching = spot_checks(ways, *last, pairs, audits, settings)
    # What a step aside adds to a way's cost is half its square, or for a length, that over itself.
    lumping = sample.lumping / 2
    if settings.power == 1:
        lumping /= max(value, math.sqrt(lumping), np.finfo(float).tiny)
    errors = Errors(
        points=math.hypot(moving * error, 2 * math.sqrt(noise @ noise), lumping),
        ripple=bias.ripple(max(value, 0.0), grain.finer(-level), settings),
        patches=moving * max(descent.patch_error, patches),
        marching=moving * marching,
    )
    footprint = max(descent.footprint(), BYTES_A_VISIT * (ways.visits - visits))
    return Attempt(coupling, max(moving * value, 0.0), errors, math.inf if level else footprint)
