"""Values at points, from columns that a header names."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fvot.errors import InputError
from fvot.io.axes import axis_of, is_degrees, is_height, is_length, plain_name
from fvot.io.tables.delimited import Row, is_number, to_numbers
from fvot.io.tables.labels import is_label_name, is_numbering, is_series
from fvot.runtime.arrays import Array

_VALUE_NAMES = ("value", "values", "density", "rho")
_COUNTS = (
    r"(\w+[ _.]?)?(counts?|weights?|abundance)|n|w|wt|num(ber)?|mass|individuals|sightings|cases"
    r"|population|pop|quantity|freq(uency)?"
)


class Samples(NamedTuple):
    """Values (n,) at points (n, d), and whether those are longitudes and latitudes."""

    points: Array
    values: Array
    degrees: bool = False


def names_coordinates(row: Row) -> bool:
    """Whether a row is a header with an x. A word such as "east" in a title is not enough."""
    names, axes = [plain_name(field) for field in row.fields], [*map(axis_of, row.fields)]
    if len(names) < 2 or any(map(is_number, row.fields)) or (len(names) > 4 and is_series(names)):
        return False
    return "x" in names or "x" in axes and ("y" in axes or len([*filter(None, names)]) == 2)


def named_columns(
    path: Path, header: Row, rows: list[Row], dimension: int | None, doubted: bool
) -> Samples:
    """The coordinates, and the one column that is neither those nor a label.

    If it is `doubted` what the rows are, a column that seems to count events gets a warning.
    """
    names, rows = body(path, header, rows)
    columns = _chosen_columns(path, header, names, rows, dimension)
    table, name = finite(path, rows, columns), names[columns[-1]]
    if doubted and re.fullmatch(_COUNTS, plain_name(name)) and not _is_even_grid(table[:, :-1]):
        warnings.warn(
            f"The column {name} of {path} is read as a density's values at points, and averaged. "
            'If each row is a sighting or a particle, pass layout="events" to add them up. If '
            'not, pass layout="points".',
            stacklevel=2,
        )
    return Samples(table[:, :-1], table[:, -1], len(columns) > 2 and is_degrees(names[columns[0]]))


def is_weight(name: str) -> bool:
    """Whether a column of this name may say how much an event counts."""
    return plain_name(name) in _VALUE_NAMES or re.fullmatch(_COUNTS, plain_name(name)) is not None


def coordinate_columns(names: list[str]) -> dict[str, list[int]]:
    """For x, y and z, the columns that may be it. Beside x and y, "lon" and "lat" are a remark."""
    axes = {axis: [j for j, name in enumerate(names) if axis_of(name) == axis] for axis in "xyz"}
    return {
        axis: [j for j in places if plain_name(names[j]) == axis] or places
        for axis, places in axes.items()
    }


def for_a_globe(path: Path, header: Row) -> Row:
    """A header in which lon and lat outrank x and y. Those then lose their names, as labels."""
    flat = [name for name in header.fields if axis_of(name) in ("x", "y")]
    if {axis_of(name) for name in flat if is_degrees(name)} == {"x", "y"}:
        others = {name for name in flat if not is_degrees(name)}
        return header._replace(fields=["" if name in others else name for name in header.fields])
    if lengths := [*filter(is_length, flat)]:
        raise InputError(
            f"The coordinate {lengths[0]} of {path} is a length, and a globe takes longitudes and "
            "latitudes. Add them as the columns lon and lat, or solve on a flat mesh."
        )
    return header


def body(path: Path, header: Row, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """A name for each column, and the rows that hold data."""
    rows = [row for row in rows if row.fields != header.fields]  # as when files are joined
    if rows and not any(map(is_number, rows[0].fields)):  # a line of units, or a rule
        del rows[0]
    if not rows:
        raise InputError(f"{path} has a header and no rows. Check that it is the right file.")
    names = header.fields
    if all(len(row.fields) == len(names) + 1 for row in rows):
        side = [row.fields[0] for row in rows]
        if not any(map(is_number, side)) or (len(rows) > 1 and _are_row_numbers(side)):
            names = ["", *names]  # R's write.table has no name above its row names.
    if long := next((row for row in rows if len(row.fields) > len(names)), None):
        raise InputError(
            f"{path}, line {long.line}: {len(long.fields)} fields, but the header has "
            f"{len(names)}. If commas mark decimals, separate the columns with semicolons."
        )
    return names, rows


def finite(path: Path, rows: list[Row], columns: list[int]) -> Array:
    """Some columns as numbers, none of which may be missing."""
    table = np.array(to_numbers(path, rows, columns))
    if len(bad := np.argwhere(~np.isfinite(table))):
        k, j = bad[0]
        raise InputError(
            f"{path}, line {rows[k].line}, column {columns[j] + 1}: {table[k, j]} is not a finite "
            "number. Write 0 where there is no mass."
        )
    return table


def _chosen_columns(
    path: Path, header: Row, names: list[str], rows: list[Row], dimension: int | None
) -> list[int]:
    """The places of x, y, z as far as there are any, and last of the value."""
    axes = coordinate_columns(names)
    others = [j for j, name in enumerate(names) if not (axis_of(name) or is_label_name(name))]
    heights = [j for j in others if is_height(names[j])]
    if dimension == 3 and not axes["z"] and len(heights) == 1 < len(others):
        axes["z"], others = heights, [j for j in others if j not in heights]
    values = [j for j in others if plain_name(names[j]) in _VALUE_NAMES]
    if not values and len(others) > 1:  # A column of words cannot be the one.
        others = [
            j for j in others if any(map(is_number, (f for r in rows for f in r.fields[j : j + 1])))
        ]
    values = values or others
    if not values and all(axes.values()):  # x, y, z alone: a height over the plane
        values = axes.pop("z")
    elif not values and dimension == 1 and [plain_name(names[j]) for j in axes["y"]] == ["y"]:
        values = axes.pop("y")  # and x, y alone: a curve over the line
    coordinates = [places for places in axes.values() if places]
    if any(len(places) != 1 for places in (*coordinates, values)) or (
        axes.get("z") and not axes["y"]
    ):
        raise InputError(
            f"{path}, line {header.line}: the columns {', '.join(header.fields)[:120]} are "
            "too few or ambiguous. Name one column for each coordinate, and the density's 'value'."
            ' If each row is a sighting or a particle, pass layout="events".'
        )
    return [places[0] for places in (*coordinates, values)]


def _is_even_grid(points: Array) -> bool:
    """Counts at each place of such a grid are a histogram, and so a density's values too."""
    steps = [np.diff(np.unique(along)) for along in points.T]
    full = len(points) == np.prod([len(own) + 1.0 for own in steps])
    even = all(len(own) and np.allclose(own, own[0], rtol=0.01, atol=0) for own in steps)
    return bool(full and even and len(np.unique(points, axis=0)) == len(points))


def _are_row_numbers(fields: list[str]) -> bool:
    """R keeps the numbers of the rows that a selection leaves."""
    if is_numbering(fields):
        return True
    whole = all(re.fullmatch(r"[1-9]\d*", field) for field in fields)
    return whole and len(fields) > 4 and bool((np.diff(np.array(fields, float)) > 0).all())
