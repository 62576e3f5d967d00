"""Tell the labels of a grid's rows and columns from its data.

pandas, R and spreadsheets write names, row numbers or coordinates along the top and down the side.
A label taken for mass gives a wrong distance with no other sign, so a row or column that could be
either is refused.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fvot.errors import InputError
from fvot.io.axes import plain_name
from fvot.io.tables.delimited import GAPS, Row, is_number
from fvot.runtime.arrays import Array

_LABEL_NAMES = (
    r"|unnamed.*|\.+\d+|(\w+[ _.]|[fo]|object|row|point|cell|node)?id|index"
    r"|idx|row(name)?s?|n[or]\.?"
)
_TOTALS = r"(grand )?totals?|all|sum"
_EVEN = 0.02  # Steps that differ by this share are equal ones, printed with few digits.
_JUMP = 3  # A first row this many times further from the second than any two others is no data.


class Grid(NamedTuple):
    """A table split into its parts.

    Attributes:
        rows: Those of the data, with their labels still on.
        first: The first column of the data.
        top: The column labels, if there are any, with a field for each column of `rows`.
        side: Whether the column before `first` holds row labels.
        side_name: What the file calls those.
    """

    rows: list[Row]
    first: int
    top: Row | None = None
    side: bool = False
    side_name: str = ""

    @property
    def width(self) -> int:
        """The number of columns, with those before the data."""
        return max(len(row.fields) for row in (*self.rows, *filter(None, [self.top])))


def is_label_name(name: str) -> bool:
    """Whether a column of this name numbers the rows."""
    return re.fullmatch(_LABEL_NAMES, plain_name(name)) is not None


def is_numbering(fields: Sequence[str]) -> bool:
    """Whether these count from 0 or from 1."""
    return any([*fields] == [str(k + start) for k in range(len(fields))] for start in (0, 1))


def is_series(names: Sequence[str]) -> bool:
    """Whether names only count the columns: V1, V2, ..., or A, B, ..., as spreadsheets do."""
    counted = [re.fullmatch(r"(\D+?)(\d[\d.]*)", name) for name in names]
    if len(names) > 0 and all(counted):
        return len({match[1].rstrip(".") for match in counted if match}) == 1
    letters = "".join(names[:26]).lower()
    return len(names) > 4 and letters == "abcdefghijklmnopqrstuvwxyz"[: len(names)]


def split(path: Path, rows: list[Row], layout: str | None) -> Grid:
    """Take off the titles, and the labels that are beyond doubt."""
    width = max(sum(map(is_number, row.fields)) for row in rows)
    start = next((k for k, row in enumerate(rows) if _is_data(row, width)), None)
    if start is None:
        raise InputError(f"{path} holds no numbers. Check that it is the right file.")
    titles, rows = rows[:start], rows[start:]
    margin = min(next(j for j, field in enumerate(row.fields) if field) for row in rows)
    ends = [
        *rows[-1].fields[margin:][:1],
        *(r.fields[-1] for r in (*titles[-1:], rows[0]) if r.fields[1:]),
    ]
    if total := [field for field in ends if re.fullmatch(_TOTALS, field, re.I)]:
        raise InputError(f"{path} ends in a row or column {total[0]!r}. Save it without totals.")
    grid = Grid(rows, margin)
    grid = _named_top(path, grid, titles, layout) or _numbered_top(grid) or grid
    side = [row.fields[grid.first] for row in grid.rows if len(row.fields) > grid.first]
    if not grid.side and len(side) > 1 and not any(is_number(f) or f.lower() in GAPS for f in side):
        grid = grid._replace(first=grid.first + 1, side=True)
    return grid


def without_bare_labels(
    path: Path, grid: Grid, table: Array, layout: str | None, *, columns: bool
) -> tuple[Grid, Array]:
    """Settle a first row, or first column, of evenly rising numbers that nothing marks as labels.

    Args:
        path, layout: The file, and what the user said of it.
        grid, table: Its parts, and its data as numbers.
        columns: Whether to look at the first column instead of the first row.
    """
    lines = table.T if columns else table
    if (grid.side if columns else grid.top) or min(table.shape) < 2:
        return grid, table
    fields = [row.fields[grid.first :] + [""] * 2 for row in grid.rows]
    first, second = ([f[k] for f in fields] if columns else fields[k][:-2] for k in (0, 1))
    # A program that writes 1.0 in the data does not write 1 there too.
    certain = is_numbering(first) and not any(map(str.isdigit, second))
    certain &= first[:1] == ["0"] and not columns or any(f.endswith((".0", ",0")) for f in second)
    if not certain:
        if layout in ("grid", "points") or not _is_even(lines[0]):
            return grid, table
        if layout is None and (len(lines[0]) < 3 or _goes_on(lines)):
            return grid, table
        if layout is None:
            what = "column" if columns else "row"
            raise InputError(
                f"{path} is ambiguous: its first {what}, {', '.join(first[:3])}, ..., may be "
                'labels or data. Pass layout="labelled" for labels, or layout="grid" for data.'
            )
    if columns:
        return grid._replace(first=grid.first + 1, side=True), table[:, 1:]
    return grid._replace(rows=grid.rows[1:], top=grid.rows[0]), table[1:]


def without_series_name(
    path: Path, grid: Grid, table: Array, layout: str | None, cells: int
) -> Array:
    """pandas writes the name 0 above a single column. `cells` is the size of the mesh, if known."""
    first, *rest = (row.fields[grid.first] for row in grid.rows)
    if grid.top or first != "0" or not rest or len(table) == cells or layout == "grid":
        return table
    if layout == "labelled" or (
        not any(map(str.isdigit, rest)) and any(f.endswith(".0") for f in rest)
    ):
        return table[1:]
    if (
        len(rest) == cells
        or (cells and len(rest) % cells == 0)
        or not any(map(str.isdigit, rest))
        and cells
    ):
        raise InputError(
            f"{path} is ambiguous: the 0 in its first line may be a column's name or data. Pass "
            'layout="labelled" if it is a name, or layout="grid" if it is data.'
        )
    return table


def _is_data(row: Row, width: int) -> bool:
    """A title has words and few numbers. A first row of data with a slip in it is not dropped."""
    numbers = sum(map(is_number, row.fields))
    gaps = sum(field.lower() in GAPS for field in row.fields)
    if gaps + numbers == len(row.fields):
        return True
    return numbers > 0 and (is_number(row.fields[0]) or 2 * numbers >= width)


def _named_top(path: Path, grid: Grid, titles: list[Row], layout: str | None) -> Grid | None:
    """The grid under a header of words: a row just above the data, and as wide."""
    rows, margin, width = grid.rows, grid.first, grid.width
    spacing, below = rows[1].line - rows[0].line if len(rows) > 1 else 1, rows[0].line
    for top in reversed(titles):
        if below - top.line > spacing:
            return None
        below, names = top.line, top.fields[margin:]
        side = [row.fields[margin] for row in rows if len(row.fields) > margin]
        counts = len(names) > 1 and is_series(names)
        has_names = is_numbering(side) or not any(map(is_number, side))
        if len(top.fields) == width - 1 and names and has_names:
            top = Row(top.line, [*top.fields[:margin], "", *names])  # as R's write.table leaves it
        elif len(top.fields) == width - 1 and counts:
            raise InputError(
                f"{path}, line {top.line}: the header has one name fewer than there are columns. "
                "Put the row labels first, with an empty name above them, or leave them out."
            )
        elif len(top.fields) != width and not (
            len(names) > max(width - margin, 2) and is_series(names[1:])
        ):
            continue  # A longer series stands over columns that are empty.
        corner, *rest = names = top.fields[margin:]
        labelled = bool(rest) and (
            is_label_name(corner) or len(rest) > 1 and is_series(rest) and not is_series(names)
        )
        if len(data := rest if labelled else names) > 1 and not is_series(data) and layout is None:
            raise InputError(
                f"{path}, line {top.line}: the header {', '.join(top.fields)[:120]} is not "
                'understood. For points, name the columns x, y and value, or pass layout="points" '
                'if they come in that order. For a grid, pass layout="grid".'
            )
        return Grid(rows, margin + labelled, top, labelled, corner if labelled else "")
    return None


def _numbered_top(grid: Grid) -> Grid | None:
    """The grid under a row of numbers whose corner is empty or a name, as in a pivot table."""
    top, *rows = grid.rows
    margin, name = grid.first, None
    if rows and len(rows[0].fields) == margin + 1 and not is_number(rows[0].fields[margin]):
        name, rows = rows[0].fields[margin], rows[1:]  # pandas may name the side in a line apart.
    if not rows or len(top.fields) <= margin:
        return None
    if all(len(row.fields) == len(top.fields) + 1 for row in rows) and len(rows) > 1:
        top = Row(top.line, [*top.fields[:margin], "", *top.fields[margin:]])
    corner, *labels = top.fields[margin:]
    side = [row.fields[margin] if len(row.fields) > margin else "" for row in rows]
    if is_number(corner) or (corner and corner.lower() in GAPS) or not labels:
        return None
    if not (corner == "" and is_numbering(labels) and labels[0] == "0"):
        if not (len(rows) > 1 and _is_ordered(labels) and _are_labels(side)):
            return None
    return Grid(rows, margin + 1, top, True, name or corner)


def _are_labels(fields: list[str]) -> bool:
    return _is_ordered(fields) or not any(is_number(f) or f.lower() in GAPS for f in fields)


def _is_ordered(fields: list[str]) -> bool:
    """Whether these are numbers that only rise, or only fall."""
    try:
        steps = np.diff([float(field.replace(",", ".")) for field in fields])
    except ValueError:
        return False
    return bool((steps > 0).all() or (steps < 0).all())


def _is_even(line: Array) -> bool:
    steps = np.diff(line)
    return bool(steps.all() and np.ptp(steps) <= _EVEN * abs(steps).max())


def _goes_on(lines: Array) -> bool:
    """Whether an evenly rising first line is like the rest, as it is in a ramp."""
    if not (np.diff(lines[1]) * np.diff(lines[0]) > 0).all():
        return False
    jumps = np.nanmax(abs(np.diff(lines, axis=0)), axis=1, initial=0)
    return len(lines) == 2 or bool(jumps[0] <= _JUMP * jumps[1:].max())
