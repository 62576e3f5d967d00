"""What a table of numbers stands for: a grid of values, or values at points."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.delimited import Row, is_number, read_rows, to_numbers
from fvot.runtime.arrays import Array

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz")
_VALUE_NAMES = ("value", "values", "density", "rho")


class Samples(NamedTuple):
    """Values (n,) at points (n, d)."""

    points: Array
    values: Array


def read_table(path: Path, dimension: int | None, layout: str | None) -> Array | Samples:
    """A grid as it is printed, or samples.

    Args:
        path: The file.
        dimension: The number of coordinates that the mesh has, if there is a mesh.
        layout: "grid" or "points" if the user said which.
    """
    rows = read_rows(limits.readable_file(path, limit=limits.MAX_TABLE_BYTES))
    header = next((k for k, row in enumerate(rows[:100]) if _is_header(row)), None)
    if header is not None and layout != "grid":
        return _named_columns(path, rows[header], rows[header + 1 :])
    rows = _without_labels(_without_titles(path, rows))
    width = max(len(row.fields) for row in rows)
    first = min(next(j for j, field in enumerate(row.fields) if field) for row in rows)
    table = _finite(path, rows, list(range(first, width)))
    count, columns = table.shape
    if layout is None and dimension is not None and columns == dimension + 1:
        distinct = len(np.unique(table[:, :-1], axis=0)) == count
        if not (distinct and count > 4 * columns):
            raise InputError(
                f"{path} is ambiguous: {count} rows of {columns} numbers may be a grid or a list "
                f"of points. Add the header {','.join('xyz'[:dimension])},value for points, or "
                'pass layout="grid" (--layout grid).'
            )
        layout = "points"
    if layout == "points":
        return Samples(table[:, :-1], table[:, -1])
    if layout is None and 1 < columns <= 4 and count > 4 * columns:
        raise InputError(
            f"{path} is ambiguous: {count} rows of {columns} numbers look like a list of points, "
            "but no header names them. Add one, such as x,y,value, and give a mesh; or pass "
            'layout="grid" (--layout grid).'
        )
    return table


def _name(field: str) -> str:
    """A column's name without case or units: "X [m]" is "x"."""
    return re.sub(r"\s*[(\[].*", "", field).strip("# ").lower()


def _is_header(row: Row) -> bool:
    names = [_name(field) for field in row.fields]
    return "x" in names and len(names) > 1 and not any(map(is_number, row.fields))


def _named_columns(path: Path, header: Row, rows: list[Row]) -> Samples:
    names = [_name(field) for field in header.fields]
    axes = [axis for axis in "xyz" if axis in names]
    others = [name for name in names if name and name not in axes]
    values = [name for name in others if name in _VALUE_NAMES] or others
    if not values and len(axes) == 3:  # x, y, z alone: a height over the plane
        values = [axes.pop()]
    if len(values) != 1 or len(set(axes + values)) < sum(name in axes + values for name in names):
        raise InputError(
            f"{path}, line {header.line}: the columns {', '.join(header.fields)[:120]} are "
            "too few or ambiguous. Name one column for each coordinate, and the density's 'value'."
        )
    rows = [row for row in rows if row.fields != header.fields]  # as when files are joined
    if rows and not any(map(is_number, rows[0].fields)):  # a line of units, or a rule
        del rows[0]
    if not rows:
        raise InputError(f"{path} has a header and no rows. Check that it is the right file.")
    if long := next((row for row in rows if len(row.fields) > len(names)), None):
        raise InputError(
            f"{path}, line {long.line}: {len(long.fields)} fields, but the header has "
            f"{len(names)}. If commas mark decimals, separate the columns with semicolons."
        )
    table = _finite(path, rows, [names.index(name) for name in axes + values])
    return Samples(table[:, :-1], table[:, -1])


def _without_titles(path: Path, rows: list[Row]) -> list[Row]:
    """A title has words and few numbers. A first row of data with a slip in it is not dropped."""
    width = max(sum(map(is_number, row.fields)) for row in rows)
    for k, row in enumerate(rows):
        numbers = sum(map(is_number, row.fields))
        if numbers and (is_number(row.fields[0]) or 2 * numbers >= width):
            return rows[k:]
    raise InputError(f"{path} holds no numbers. Check that it is the right file.")


def _without_labels(rows: list[Row]) -> list[Row]:
    """Drop the numbers 0, 1, 2... that pandas writes above a grid, and down its side."""
    top = rows[0].fields
    if len(rows) > 1 and len(top) > 1:
        if top == ["", *map(str, range(len(top) - 1))]:
            return [Row(row.line, row.fields[1:] or ["?"]) for row in rows[1:]]
        if top == list(map(str, range(len(top)))) and not any(map(str.isdigit, rows[1].fields)):
            return rows[1:]
    return rows


def _finite(path: Path, rows: list[Row], columns: list[int]) -> Array:
    table = np.array(to_numbers(path, rows, columns))
    if len(bad := np.argwhere(~np.isfinite(table))):
        k, j = bad[0]
        raise InputError(
            f"{path}, line {rows[k].line}, column {columns[j] + 1}: {table[k, j]} is not a finite "
            "number. Write 0 where there is no mass."
        )
    return table
