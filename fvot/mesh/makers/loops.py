"""The outline and the holes of a polygon, rid of what would make Gmsh hang or go wrong."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from fvot.errors import MeshError
from fvot.runtime.arrays import Array, as_floats, dots, format_point, norms

# A side's gap is sought among its nearest sides, and the longest, whose middles may be far off.
_NEAREST, _LONGEST = 16, 32
# A gap counts if the mesh size is over the first multiple of it. Sides are then halved until they
# are within the second, which Gmsh fills with fat triangles, or the third share of their length.
_NARROW, _SIDE_PER_GAP, _SHORTEST = 4, 2, 1e-4


def checked_loops(outline: Any, holes: Iterable[Any]) -> list[Array]:
    """The outline and then the holes, each counter-clockwise from its lowest corner."""
    given = [outline, *holes]
    names = ["the outline", *(f"hole {k}" for k in range(len(given) - 1))]
    loops = [_canonical(loop, name) for loop, name in zip(given, names, strict=True)]
    _check_crossings(loops, names)
    for k, hole in enumerate(loops[1:], start=1):
        around = [j for j, loop in enumerate(loops) if j != k and _encloses(loop, hole[0])]
        if around != [0]:
            place = f"inside {names[around[-1]]}" if around else "outside the outline"
            raise MeshError(f"{names[k].capitalize()} lies {place}. Move it or leave it out.")
    return loops


def with_gaps_resolved(loops: list[Array], size_at: Callable[[Array], float]) -> list[Array]:
    """Cut the sides that run through a gap far narrower than the mesh size.

    Gmsh would bridge such a gap with slivers that no repair can mend. From short sides, it grades.
    """
    start, after, owner = _sides(loops)
    step = start[after] - start
    count, tree = len(start), cKDTree(start + step / 2)
    longest = np.argsort(-norms(step), kind="stable")[:_LONGEST]
    side, offset, share = np.arange(count), np.zeros(count), 1.0
    cuts = [(side, offset)]
    while len(side) and share > _SHORTEST:
        middle = start[side] + (offset + share / 2)[:, None] * step[side]
        near = tree.query(middle, list(range(1, min(count, _NEAREST) + 1)))[1]
        near = np.hstack([near, np.tile(longest, (len(side), 1))])
        to_middle = middle[:, None] - start[near]
        along = np.clip(dots(to_middle, step[near]) / dots(step[near], step[near]), 0, 1)
        own = side[:, None]
        apart = (near != own) & (near != after[own]) & (after[near] != own)
        gap = norms(to_middle - along[..., None] * step[near]).min(
            axis=1, where=apart, initial=np.inf
        )
        cut = np.flatnonzero(share * norms(step[side]) > _SIDE_PER_GAP * gap)
        cut = cut[np.array([size_at(point) for point in middle[cut]]) > _NARROW * gap[cut]]
        side, offset, share = side[cut], offset[cut], share / 2
        cuts.append((side, offset + share))
        side, offset = np.r_[side, side], np.r_[offset, offset + share]
    side, offset = map(np.concatenate, zip(*cuts, strict=True))
    order = np.lexsort([offset, side])
    points = (start[side] + offset[:, None] * step[side])[order]
    return [points[owner[side[order]] == k] for k in range(len(loops))]


def signed_area(loop: Array) -> float:
    """Positive if the loop runs counter-clockwise."""
    return float(_cross(loop - loop[0], np.roll(loop, -1, axis=0) - loop[0]).sum() / 2)


def _canonical(given: Any, name: str) -> Array:
    loop = as_floats(given, name.capitalize(), MeshError)
    if loop.ndim != 2 or loop.shape[1] != 2 or not len(loop) or not np.isfinite(loop).all():
        raise MeshError(
            f"{name.capitalize()} must be finite points of shape (n, 2); its shape is {loop.shape}."
        )
    loop = loop[norms(loop - np.roll(loop, 1, axis=0)) > 1e-9 * np.ptp(loop, axis=0).max()]
    if len(loop) < 3:
        raise MeshError(f"{name.capitalize()} needs at least 3 different points.")
    if signed_area(loop) < 0:
        loop = loop[::-1]
    return np.roll(loop, -np.lexsort(loop.T)[0], axis=0)


def _sides(loops: list[Array]) -> tuple[Array, Array, Array]:
    """For each side of all the loops: its first point, the side after it, and its loop."""
    owner = np.repeat(np.arange(len(loops)), list(map(len, loops)))
    after = [np.roll(np.flatnonzero(owner == k), -1) for k in range(len(loops))]
    return np.vstack(loops), np.concatenate(after), owner


def _check_crossings(loops: list[Array], names: list[str]) -> None:
    """Sweep along x, comparing each side with those that start before it ends."""
    start, after, owner = _sides(loops)
    end = start[after]
    low, high, side = np.minimum(start, end), np.maximum(start, end), end - start
    order = np.argsort(low[:, 0], kind="stable")
    stops = np.searchsorted(low[order, 0], high[order, 0], side="right")
    for place, i in enumerate(order):
        j = order[place + 1 : stops[place]]
        j = j[(low[j, 1] <= high[i, 1]) & (high[j, 1] >= low[i, 1])]
        meet = _cross(side[i], start[j] - start[i]) * _cross(side[i], end[j] - start[i]) <= 0
        meet &= _cross(side[j], start[i] - start[j]) * _cross(side[j], end[i] - start[j]) <= 0
        doubles_back = (_cross(side[i], side[j]) == 0) & (side[j] @ side[i] < 0)
        meet &= ((after[i] != j) & (after[j] != i)) | doubles_back
        if meet.any():
            other = owner[j[meet.argmax()]]
            raise MeshError(
                f"{names[owner[i]].capitalize()} crosses or touches "
                f"{'itself' if other == owner[i] else names[other]}, on the side from "
                f"{format_point(start[i])} to {format_point(end[i])}. List the corners in order, "
                "and keep the loops apart."
            )


def _encloses(loop: Array, point: Array) -> bool:
    z = (loop - point) @ np.array([1, 1j])
    return bool(abs(np.angle(np.roll(z, -1) / z).sum()) > np.pi)


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
