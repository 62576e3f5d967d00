"""The mass that two densities have in each speck, and where in the speck it lies."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.points.locating import nearest_alike
from fvot.mesh.solids.clipping import inward_planes
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.sphere.graticule import directions
from fvot.mesh.sphere.shell import Shell
from fvot.pairs.points.grain import Grain
from fvot.pairs.points.specks import Specks
from fvot.runtime.arrays import Array, dots

NEGLIGIBLE = 1e-14  # The lightest specks are left out, up to this share of the mass in all.
_SAME = 1e-13  # Values this close, relatively, differ by rounding.
_SCOUTS = 2**15  # Samples that look for a function's mass all over the domain.
# Those of each of its two estimates: in all, by dimension, and at most in one speck.
_SAMPLES, _MOST_EACH = {1: 2**16, 2: 2**16, 3: 2**19}, 128
# Multiples of these fill the interval, the square and the cube evenly (Roberts 2018).
_STRIDES = {
    d: root ** -np.arange(1.0, d + 1) for d, root in enumerate((1.618034, 1.324718, 1.220744), 1)
}


class End(NamedTuple):
    """A density.

    Attributes:
        values: (n,) one for each cell.
        at: If it varies within cells, its values at points, (m, d), for specks that come of halving
            the cells so many times.
        pointwise: Whether those are its own values there, and not its means over finer cells.
        atoms: If it is made of point masses: their places, their cells and their masses.
        key: What tells it from the other densities of a table.
    """

    values: Array
    at: Callable[[Array, int], Array] | None = None
    pointwise: bool = False
    atoms: tuple[Array, Array, Array] | None = None
    key: int | None = None


class Sample(NamedTuple):
    """Two densities on specks. Each has a mass of 1, and the same share of it in each piece.

    Attributes:
        masses: (2, specks) what has to move.
        points: (2, specks, d) where in each speck that lies.
        noise: (2, specks) for functions, half the difference between two estimates of the masses.
        staying: (specks,) the mass that does not move.
        lumping: The mean square of how far point masses have been moved, to gather them in specks.
    """

    masses: Array
    points: list[Array]
    noise: Array
    staying: Array
    lumping: float


def occupied(mesh: Mesh, ends: list[End]) -> Array:
    """The cells where either density may have mass."""
    found = np.zeros(len(mesh.volumes), bool)
    for end in ends:
        own = significant(end.values * mesh.volumes)
        if end.at is not None:
            if end.pointwise and (each := _SCOUTS // len(own)):
                specks = Grain.of_cells(mesh).cut(np.arange(len(own)))
                offsets = _offsets(mesh, specks, each * len(own) // len(specks.cells), 0)
                masses = _values(mesh, end, specks, offsets, 0).sum(axis=0)
                own |= significant(np.bincount(specks.cells, masses, len(own)))
            for _ in range(mesh.dimension):  # It may reach into the cells round those.
                own[mesh.faces[own[mesh.faces].any(axis=1)]] = True
        found |= own
    return np.flatnonzero(found)


def significant(masses: Array) -> Array:
    """Which are not `NEGLIGIBLE`."""
    limit = NEGLIGIBLE * masses.sum()
    light = np.sort(masses[(masses > 0) & (masses <= limit)])
    dropped = np.searchsorted(light.cumsum(), limit)
    return masses >= light[dropped] if dropped < len(light) else masses > limit


def further_halvings(ends: list[End]) -> int:
    """How much finer than the points the specks must be, to show where in each the mass lies."""
    return int(any(end.at is not None and not end.pointwise for end in ends))


def sample(mesh: Mesh, ends: list[End], specks: Specks, halvings: int, cancel: bool) -> Sample:
    """Two densities, on specks that come of halving cells so many times.

    With `cancel`, only their difference moves, as is enough for the power 1.
    """
    centroids, pieces = specks.spots.points, mesh.pieces()[specks.cells]
    offsets = np.zeros((1, *centroids.shape))
    if any(end.pointwise for end in ends):
        each = min(_SAMPLES[mesh.dimension] // len(centroids), _MOST_EACH)
        offsets = np.concatenate([_offsets(mesh, specks, each, seed) for seed in (1, 2)])
    lumps = [None if end.atoms is None else _lumps(specks, *end.atoms) for end in ends]
    first, last = (
        _values(mesh, end, specks, offsets, halvings) if own is None else own.masses[None]
        for end, own in zip(ends, lumps, strict=True)
    )
    shares = np.array([np.bincount(pieces, values.mean(axis=0)) for values in (first, last)])
    if not (common := (shares / shares.sum(axis=1, keepdims=True).clip(1e-300)).min(axis=0)).any():
        raise InputError(
            "A density has no mass at the points where it is sampled within the cells. If it is "
            "narrower than a cell, pass its values on the cells as an array."
        )
    factors = (common / common.sum() / np.where(shares > 0, shares, 1))[:, pieces]
    first, last = first * factors[0], last * factors[1]
    differ = abs(first - last) > _SAME * first
    if any(lumps):  # Equal masses in a speck need not lie at the same places.
        cancel, differ = False, differ | (not _are_alike(*lumps))
    staying = np.where(
        differ, np.minimum(first, last) * cancel, first * (cancel or not differ.any())
    )
    masses, points, noise = np.zeros((2, len(pieces))), [centroids] * 2, np.zeros((2, len(pieces)))
    lumping = 0.0
    for k, values in enumerate((first, last)):
        values = (values - staying) * (differ | (staying == 0)) if staying.any() else values
        masses[k] = values.mean(axis=0)
        if (own := lumps[k]) is not None:
            points[k], lumping = own.centres, lumping + masses[k] @ own.spreads
        elif len(values) > 1:
            moments = np.einsum("ks,ksd->sd", values - masses[k], offsets) / len(values)
            points[k] = centroids + moments / np.where(masses[k] > 0, masses[k], 1)[:, None]
            noise[k] = values[: len(values) // 2].mean(axis=0) - masses[k]
            if mesh.dimension == 1:  # A line has so few edges that the two may agree by chance.
                least = 2 * np.ptp(values, axis=0) / len(values)  # One sample of each.
                noise[k] = np.copysign(np.maximum(abs(noise[k]), least), noise[k])
    return Sample(masses, points, noise, staying.mean(axis=0), lumping)


class _Lumps(NamedTuple):
    """Point masses by speck: their sum, their centre, and their mean square distance from that."""

    masses: Array
    centres: Array
    spreads: Array


def _lumps(specks: Specks, points: Array, cells: Array, masses: Array) -> _Lumps:
    centroids, kept = specks.spots.points, np.isin(cells, specks.cells)
    own = nearest_alike(centroids, specks.cells, points[kept], cells[kept])
    offsets, masses = points[kept] - centroids[own], masses[kept] / masses.max()
    totals = np.bincount(own, masses, len(centroids))
    shares = masses / totals[own]
    means = np.column_stack([np.bincount(own, shares * x, len(totals)) for x in offsets.T])
    offsets -= means[own]
    spreads = np.bincount(own, shares * dots(offsets, offsets), len(totals))
    return _Lumps(totals, centroids + means, spreads)


def _are_alike(first: _Lumps | None, last: _Lumps | None) -> bool:
    if first is None or last is None:
        return False
    rounding = _SAME * abs(first.centres).max()
    shapes = (np.column_stack([own.centres, np.sqrt(own.spreads)]) for own in (first, last))
    return bool(abs(np.subtract(*shapes)).max() <= rounding)


def _values(mesh: Mesh, end: End, specks: Specks, offsets: Array, halvings: int) -> Array:
    """(offsets or 1, specks) the density there, times the speck's volume, in some unit."""
    if end.at is None:
        whole = np.bincount(specks.cells, specks.volumes, len(mesh.volumes))[specks.cells]
        return ((end.values * mesh.volumes)[specks.cells] * specks.volumes / whole)[None]
    points = specks.spots.points + (offsets if end.pointwise else 0)
    values = end.at(points.reshape(-1, points.shape[-1]), halvings).reshape(-1, len(specks.cells))
    return values / max(values.max(), np.finfo(float).tiny) * specks.volumes


def _offsets(mesh: Mesh, specks: Specks, each: int, seed: int) -> Array:
    """(k, specks, d) from the centroids, in sets whose mean is 0, so that slopes are exact.

    Each speck's samples are shifted at random. A sharp edge then errs one way here and the other
    way there, and not by the same amount all along.
    """
    shapes, (centroids, elements) = specks.shapes, specks.spots
    d, in_boxes = mesh.dimension, isinstance(mesh.geometry, Lattice)
    sets = max(each // (2 if in_boxes else 3), 1)
    shifts = np.random.default_rng(seed).random((len(shapes), d))
    shares = (shifts + np.arange(sets)[:, None, None] * _STRIDES[d]) % 1
    if in_boxes:
        shares[..., 0] /= 2  # The mirror image covers the other half.
        if isinstance(mesh.geometry, Shell):
            return _on_sphere(mesh.geometry, shapes, np.r_[shares, 1 - shares]) - centroids
        offsets = (shares - 0.5) * shapes
        offsets = np.concatenate([offsets, -offsets])
        if isinstance(solid := mesh.geometry, CutCells):
            # A speck is what a tetrahedron has in a box. A sample that misses it repeats the last
            # that did not, or if there is none takes the centroid.
            offsets += (0.5 - (centroids - solid.lower) / shapes % 1) * shapes
            used, own = np.unique(elements, return_inverse=True)
            planes = inward_planes(solid.points[solid.tetrahedra[used]] - solid.lower)
            points = centroids - solid.lower + offsets
            hits = np.all(
                [dots(planes[own, k, :3], points) > -planes[own, k, 3] for k in range(4)], 0
            )
            last = np.maximum.accumulate(np.where(hits, np.arange(len(hits))[:, None], -1))
            last = np.where(last < 0, last[-1], last)
            offsets = offsets[last, np.arange(len(own))] * (last >= 0)[..., None]
        return offsets
    shares = np.where(shares.sum(axis=2, keepdims=True) > 1, 1 - shares, shares) - 1 / 3
    sides = np.roll(shapes, -1, axis=1) - shapes
    return np.concatenate(
        [shares[..., :1] * sides[:, k] - shares[..., 1:] * sides[:, k - 1] for k in range(3)]
    )


def _on_sphere(shell: Shell, corners: Array, shares: Array) -> Array:
    """The points that have some shares of their specks' areas to the west, and to the south."""
    (west, south), (east, north) = corners.transpose(1, 2, 0)
    low, high = np.sin(np.radians([south, north]))
    lat = np.degrees(np.arcsin(low + shares[..., 1] * (high - low)))
    return shell.radius * directions(np.stack([west + shares[..., 0] * (east - west), lat], -1))
