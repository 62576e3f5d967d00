"""Tables with one event in each row, such as a sighting: a place, and perhaps a weight."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import numpy as np

from fvot.errors import InputError
from fvot.io.axes import axis_of, is_degrees, is_height, plain_name
from fvot.io.selection import Selection
from fvot.io.tables.columns import Samples, body, coordinate_columns, finite, is_weight
from fvot.io.tables.delimited import Row, is_number
from fvot.io.tables.labels import is_label_name, is_numbering
from fvot.runtime.arrays import Array

_TIMES = r"(event[ _.]?)?(date|time|year|month|day|hour)\w*|t"
_SEEN = 100  # Rows that show whether a column holds numbers.


def named_events(
    selection: Selection, header: Row, rows: list[Row], dimension: int | None
) -> Samples:
    """By the columns' names. The selection's own name, if it has one, is that of the weight."""
    path, (names, rows) = selection.path, body(selection.path, header, rows)
    axes = coordinate_columns(names)
    others = [j for j, name in enumerate(names) if not (axis_of(name) or is_label_name(name))]
    heights = [j for j in others if is_height(names[j])]
    if dimension == 3 and not axes["z"] and len(heights) == 1:
        axes["z"], others = heights, [j for j in others if j not in heights]
    coordinates = [places for places in axes.values() if places]
    if any(len(places) != 1 for places in coordinates) or axes["z"] and not axes["y"]:
        raise InputError(
            f"{path}, line {header.line}: the columns {', '.join(header.fields)[:120]} are "
            "too few or ambiguous. Name one column for each coordinate."
        )
    if selection.time:
        raise InputError(f"{path} has no times to pick. Save one table for each time.")
    if selection.name:
        weights = [names.index(selection.field([*filter(None, names)]).name or "")]
    else:
        weights = _weights(path, names, others, rows)
    table = finite(path, rows, [places[0] for places in coordinates] + weights)
    degrees = len(coordinates) > 1 and is_degrees(names[coordinates[0][0]])
    return _events(path, rows, table, len(coordinates))._replace(degrees=degrees)


def bare_events(path: Path, rows: list[Row], dimension: int | None) -> Samples:
    """With no header: the coordinates, and then any weight."""
    width, d = max(len(row.fields) for row in rows), dimension or 2
    is_numbered = width > d and len(rows) > 2 and is_numbering([row.fields[0] for row in rows])
    if is_numbered or width not in (d, d + 1) or not all(map(is_number, rows[0].fields)):
        columns = ",".join("xyz"[:d])
        raise InputError(
            f"{path} is ambiguous: no header names its coordinates. Add one, such as {columns} or "
            f"{columns},weight."
        )
    return _events(path, rows, finite(path, rows, [*range(width)]), d)


def _weights(path: Path, names: list[str], others: list[int], rows: list[Row]) -> list[int]:
    """The column of the weight, if there is one."""
    if len(weights := [j for j in others if is_weight(names[j])]) > 1:
        raise InputError(
            f"{path} is ambiguous: the weight may be {' or '.join(names[j] for j in weights)}. "
            f"Pick one, as in {path}:{names[weights[0]]}."
        )
    amounts = [
        names[j]
        for j in others
        if not re.fullmatch(_TIMES, plain_name(names[j]))
        and any(is_number(field) for row in rows[:_SEEN] for field in row.fields[j : j + 1])
    ]
    if amounts and not weights:
        warnings.warn(
            f"Each row of {path} counts once, and {', '.join(amounts)[:120]} is not used. If that "
            f"is the weight, write {path}:{amounts[0]}.",
            stacklevel=2,
        )
    return weights


def _events(path: Path, rows: list[Row], table: Array, d: int) -> Samples:
    weights = table[:, d] if table.shape[1] > d else np.ones(len(table))
    if len(bad := np.flatnonzero(weights < 0)):
        raise InputError(
            f"{path}, line {rows[bad[0]].line}: the weight {weights[bad[0]]:g} is negative. "
            "Correct it, or delete the line."
        )
    return Samples(table[:, :d], weights)
