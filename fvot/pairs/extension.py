"""The potentials of a plan in every cell, also where there is no mass."""

from __future__ import annotations

import numpy as np

from fvot.mesh.core import Mesh
from fvot.mesh.lengths.survey import share_of_survey
from fvot.mesh.lengths.terrain import Terrain
from fvot.mesh.lengths.ways import Ways
from fvot.pairs.charts.atlas import Atlas, straight_charts
from fvot.pairs.coupling import Coupling, Side
from fvot.pairs.newton.search import Cost, Problem, search
from fvot.pairs.points.clouds import Level, cloud
from fvot.pairs.points.grain import Grain
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.sharing.crew import Crew

_WORK, _LEAST_MARCHES = 3e6, 16  # Nodes and points that the marches may visit in all.
_SHARP = 1e-6  # The blur, as a share of the cost of one spacing. It leaves a plain minimum.


def cell_potentials(mesh: Mesh, terrain: Terrain, coupling: Coupling, power: int) -> Array:
    """(2, n) the derivatives of distance^power / power by the masses of the cells.

    In an empty cell it is the c-transform: the least that it would cost to send mass from there,
    less the other density's potential where that arrives.
    """
    sides, ways = (coupling.sources, coupling.targets), Ways(mesh.geometry, terrain.slowness_at)
    if not len(coupling.rows):
        return np.zeros((2, len(mesh.volumes)))
    masses = np.array([side.cell_masses() for side in sides])
    found = np.array([side.cells.T @ side.potential for side in sides])
    if power == 1:  # The two are one function, with opposite signs.
        masses, found = (
            masses.sum(axis=0)[None],
            (found[0] - found[1])[None],
        )
    found /= np.where(masses > 0, masses, 1)
    for own, mass, other in zip(found, masses, sides[::-1], strict=False):
        if len(empty := np.flatnonzero(mass == 0)):
            own[empty] = _transform(mesh, terrain, ways, empty, other, power)
    return terrain.unit**power * (found if power == 2 else found * [[1], [-1]])


def _transform(
    mesh: Mesh, terrain: Terrain, ways: Ways, cells: Array, other: Side, power: int
) -> Array:
    volumes = np.bincount(cells, mesh.volumes[cells], len(mesh.volumes))
    grain = Grain.typical(mesh, terrain.slowness, volumes)
    specks = grain.cut(cells)
    count = 1 if ways.straight else grain.levels_across(specks, 1)
    own = cloud(grain, specks, specks.volumes, count, not ways.straight)
    targets = Level(np.ones(len(other.potential)), other.spots, cells[:0])
    if ways.straight:
        charts = straight_charts(ways, own.levels[0], targets)
    else:
        most = max(_WORK / (ways.count + len(targets.masses)), _LEAST_MARCHES)
        level = min(sum(len(level.masses) > most for level in own.levels), count - 1)
        atlas = Atlas(
            ways, own.levels, [targets], np.inf, Crew(MPI.COMM_SELF, {"survey": share_of_survey})
        )
        marches = len(own.levels[level].masses)
        atlas.survey(level, np.arange(marches), np.full(marches, np.inf), range(1))
        charts = atlas.charts(0, 0)
    cost = Cost(2.0 - power, power - 1.0, _SHARP * grain.spacing**power)
    problem = Problem(charts, cost, np.ones(len(charts.sources)), targets.masses, 1.0, np.inf)
    least = search(problem, other.potential, 2 * len(charts.sources))[1]
    least = np.where(np.isfinite(least), least, 0)[
        own.holders(0)
    ]  # In a piece with no mass at all.
    return (
        np.bincount(specks.cells, specks.volumes * least)[cells]
        / np.bincount(specks.cells, specks.volumes)[cells]
    )
