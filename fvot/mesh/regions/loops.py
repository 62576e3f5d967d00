"""The loops that bound a flat region, rid of what would make Gmsh hang or go wrong.

A region is a list of parts. A part is its outline and then its holes, each an (n, 2) loop that runs
counter-clockwise from its lowest corner. Loops may touch at corners.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fvot.errors import MeshError
from fvot.mesh.nodes import coincident
from fvot.runtime.arrays import Array, as_floats, dots, format_point, norms

Region = list[list[Array]]

_SAME = 1e-9  # Corners this share of a loop's extent apart are one.
# A feature counts if the mesh size is over the first multiple of it. Sides are then halved until
# they are within the second, which Gmsh fills with fat triangles, or the third share of a side.
_NARROW, _SIDE_PER_FEATURE, _SHORTEST = 4, 2, 1e-5
# Seen from a distance d, a short side counts as a feature of the first multiple of its length plus
# the second of d. Faster grading leaves the repair more to do, and slower wastes cells.
_OWN_SHARE, _GRADING = 1.0, 0.45


def checked_region(outline: Any, holes: Iterable[Any]) -> Region:
    """The region inside an outline, or a Shapely geometry, and outside the holes."""
    import shapely

    if hasattr(outline, "__geo_interface__"):
        shapes = _polygons(outline)
    else:
        shapes = [_polygon(outline, "the outline")]
    whole, cut = _united(shapes), []
    for k, hole in enumerate(holes):
        is_shape = hasattr(hole, "__geo_interface__")
        cut.append(_united(_polygons(hole)) if is_shape else _polygon(hole, f"hole {k}"))
    _check_holes(whole, cut)
    whole = _snapped(whole)
    # Where nothing touches, the loops stay as given. Else each point of contact becomes a corner.
    rings = shapely.get_rings(shapely.get_parts([whole, *cut]))
    plain = whole.geom_type == "Polygon" and all(
        h.geom_type == "Polygon" and not h.interiors for h in cut
    )
    if plain and shapely.STRtree(rings).query(rings, "intersects").shape[1] == len(rings):
        parts = [list(rings)]
    else:
        whole = whole.difference(shapely.union_all(cut)) if cut else whole.intersection(whole)
        parts = [[part.exterior, *part.interiors] for part in shapely.get_parts(whole) if part.area]
    if not parts:
        raise MeshError("The holes cover the whole outline. Leave some out.")
    return [[_canonical(np.array(ring.coords)[:, :2], "a loop") for ring in part] for part in parts]


def as_shape(region: Region) -> Any:
    """As a Shapely geometry."""
    import shapely

    return shapely.MultiPolygon([(part[0], part[1:]) for part in region])


def simplified(region: Region, tolerance: float) -> Region:
    """With fewer corners, within `tolerance`. No passage closes, and no wall opens or vanishes."""
    return checked_region(as_shape(region).simplify(tolerance, preserve_topology=True), ())


def graded(part: list[Array], size_at: Callable[[Array], float]) -> list[Array]:
    """Cut the sides near a passage or a side that is far smaller than the mesh size.

    Gmsh would bridge such a feature with slivers that no repair can mend. From short sides, it
    grades. A thin wall is no passage, so only its ends count.
    """
    import shapely

    start, end = np.vstack(part), np.vstack([np.roll(loop, -1, axis=0) for loop in part])
    owner, step = np.repeat(np.arange(len(part)), [*map(len, part)]), end - start
    length, tree = norms(step), shapely.STRtree(shapely.linestrings(np.stack([start, end], axis=1)))
    inward = step[:, ::-1] * (-1, 1) * np.where(owner == 0, 1, -1)[:, None]
    side, offset, share = np.arange(len(start)), np.zeros(len(start)), 1.0
    cuts = [(side, offset)]
    while len(side) and share > _SHORTEST:
        middle, span = (
            start[side] + (offset + share / 2)[:, None] * step[side],
            share * length[side],
        )
        reach = (span / (_SIDE_PER_FEATURE * _GRADING))[:, None]
        piece, other = tree.query(shapely.box(*(middle - reach).T, *(middle + reach).T))
        own, away = side[piece], middle[piece] - start[other]
        away -= np.clip(dots(away, step[other]) / length[other] ** 2, 0, 1)[:, None] * step[other]
        meet = [(a[own] == b[other]).all(axis=1) for a in (start, end) for b in (start, end)]
        faces = (dots(away, inward[own]) < 0) & (dots(away, inward[other]) > 0)
        passage = np.where(faces & ~np.any(meet, axis=0), norms(away), np.inf)
        # The smallest feature near each piece: as it is, and as it counts from the piece's middle.
        smallest, feature = np.full((2, len(side)), np.inf)
        np.minimum.at(smallest, piece, np.minimum(passage, length[other]))
        seen = _OWN_SHARE * length[other] + _GRADING * norms(away)
        np.minimum.at(feature, piece, np.minimum(passage, seen))
        cut = np.flatnonzero(span > _SIDE_PER_FEATURE * feature)
        sizes = np.array([size_at(point) for point in middle[cut]])
        # A piece longer than the size is halved on the way to a feature, however far that is.
        needed = (sizes > _SIDE_PER_FEATURE * feature[cut]) | (span[cut] > sizes)
        cut = cut[needed & (sizes > _NARROW * smallest[cut])]
        side, offset, share = side[cut], offset[cut], share / 2
        cuts.append((side, offset + share))
        side, offset = np.r_[side, side], np.r_[offset, offset + share]
    side, offset = map(np.concatenate, zip(*cuts, strict=True))
    order = np.lexsort([offset, side])
    points = (start[side] + offset[:, None] * step[side])[order]
    return np.split(points, np.flatnonzero(np.diff(owner[side[order]])) + 1)


def signed_area(loop: Array) -> float:
    """Positive if the loop runs counter-clockwise."""
    (x, y), (next_x, next_y) = (loop - loop[0]).T, (np.roll(loop, -1, axis=0) - loop[0]).T
    return float((x * next_y - y * next_x).sum() / 2)


def _canonical(given: Any, name: str) -> Array:
    loop = as_floats(given, name.capitalize(), MeshError)
    if loop.ndim != 2 or loop.shape[1] != 2 or not len(loop) or not np.isfinite(loop).all():
        raise MeshError(
            f"{name.capitalize()} must be finite points of shape (n, 2); its shape is {loop.shape}."
        )
    loop = loop[norms(loop - np.roll(loop, 1, axis=0)) > _SAME * np.ptp(loop, axis=0).max()]
    if len(loop) < 3:
        raise MeshError(f"{name.capitalize()} needs at least 3 different points.")
    if signed_area(loop) < 0:
        loop = loop[::-1]
    return np.roll(loop, -np.lexsort(loop.T)[0], axis=0)


def _polygon(loop: Any, name: str) -> Any:
    import shapely

    polygon = shapely.Polygon(_canonical(loop, name))
    if not polygon.is_valid:
        raise MeshError(
            f"{name.capitalize()} crosses or touches itself ({shapely.is_valid_reason(polygon)}). "
            "List the corners in order."
        )
    return polygon


def _polygons(given: Any) -> list[Any]:
    """The polygons of a geometry, however they are nested."""
    import shapely
    from shapely.geometry import shape

    record = None if isinstance(given, shapely.Geometry) else given.__geo_interface__
    features = [record] if record is None else record.get("features", [record])
    todo = [given if f is None else shape(f.get("geometry", f)) for f in features]
    polygons, others = [], 0
    while todo:
        if hasattr(item := todo.pop(), "geoms"):
            todo += item.geoms
        elif item.geom_type == "Polygon" and not item.is_empty:
            polygons.append(shapely.force_2d(item))
        else:
            others += not item.is_empty
    if not polygons:
        raise MeshError(
            "The outline has no polygon. Close its lines into areas, as polygonize does."
        )
    if others:
        warnings.warn(
            f"{others} points or lines are left out. Give a wall some thickness.", stacklevel=5
        )
    # Holes that share sides or cut a polygon in two are invalid to Shapely, but leave no doubt.
    for k, polygon in enumerate(polygons):
        if not polygon.is_valid:
            outline = _polygon(np.array(polygon.exterior.coords), "an outline")
            holes = [_polygon(np.array(ring.coords), "a hole") for ring in polygon.interiors]
            _check_holes(outline, holes)
            polygons[k] = outline.difference(shapely.union_all(holes))
    return polygons[::-1]


def _snapped(whole: Any) -> Any:
    """With corners a hundred-thousandth of its extent apart as one. Plans have such slips."""
    import shapely

    corners, number = np.unique(shapely.get_coordinates(whole), axis=0, return_inverse=True)
    same = coincident(corners, np.arange(len(corners)), np.ptp(corners, axis=0).max())
    if (same == np.arange(len(corners))).all():
        return whole
    moved = shapely.make_valid(shapely.transform(whole, lambda _: corners[same[number.ravel()]]))
    parts = shapely.get_parts(shapely.get_parts(moved))
    return shapely.union_all([part for part in parts if part.area])


def _united(polygons: list[Any]) -> Any:
    """Parts that share a side become one, so that the side is no wall."""
    import shapely

    if len(polygons) == 1:
        return polygons[0]
    outer, inner = shapely.STRtree(polygons).query(polygons, "contains")
    if nested := [
        k for j, k in zip(outer, inner, strict=True) if polygons[k].area < polygons[j].area
    ]:
        place = format_point(np.array(polygons[nested[0]].representative_point().coords[0]))
        warnings.warn(
            f"A polygon at {place} lies inside another, and is open ground too ({len(set(nested))} "
            "in all). If it is an obstacle, make it a hole of that one.",
            stacklevel=5,
        )
    return shapely.union_all(polygons)


def _check_holes(outline: Any, holes: list[Any]) -> None:
    import shapely

    def refuse(k: int, fault: str, part: Any) -> None:
        if part.area > _SAME * holes[k].area:
            place = format_point(np.array(part.representative_point().coords[0]))
            raise MeshError(f"Hole {k} {fault}, at {place}. Move it or leave it out.")

    shapely.prepare(outline)
    for k in np.flatnonzero(~shapely.covers(outline, holes)).tolist():
        meets = outline.intersection(holes[k]).area > 0
        refuse(
            k, "crosses the outline" if meets else "lies outside the outline", holes[k] - outline
        )
    for k, j in shapely.STRtree(holes).query(holes, "intersects").T if holes else ():
        if (holes[k].area, k) < (holes[j].area, j):
            verb = "lies inside" if holes[j].covers(holes[k]) else "crosses"
            refuse(k, f"{verb} hole {j}", holes[k] & holes[j])
