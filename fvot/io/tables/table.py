"""What a table of numbers stands for: a grid of values, or values at points."""

from __future__ import annotations

import re
import warnings
from pathlib import Path

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.axes import axis_of, is_degrees, is_length
from fvot.io.grids.raster import Raster
from fvot.io.selection import Selection
from fvot.io.tables import events, labels
from fvot.io.tables.columns import Samples, finite, for_a_globe, named_columns, names_coordinates
from fvot.io.tables.delimited import Row, is_number, read_rows, to_numbers
from fvot.io.tables.labels import Grid
from fvot.runtime.arrays import Array

SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xyz")
_HEADER_WITHIN = 100  # Rows.
_LIST = 4  # A table this many times longer than it is wide looks like a list of points.


def read_table(
    path: Path, dimension: int | None, cells: int, layout: str | None, on_globe: bool = False
) -> Raster | Samples:
    """A grid, or samples.

    Args:
        path: The file.
        dimension, cells: The numbers of coordinates and of cells of the mesh; None and 0 if none.
        layout: What the user said of the file, if anything.
        on_globe: Whether the mesh is one, so that it needs longitudes and latitudes.
    """
    rows, header = _rows_and_header(path, on_globe)
    if header is not None and layout in (None, "points"):
        return named_columns(path, rows[header], rows[header + 1 :], dimension, layout is None)
    grid = labels.split(path, rows, "grid" if layout == "array" else layout)
    table = np.array(to_numbers(path, grid.rows, [*range(grid.first, grid.width)], gaps=True))
    if not table.size:
        raise InputError(f"{path} holds labels and no data. Check that it is the right file.")
    said = "grid" if layout == "array" else layout
    if table.shape[1] == 1 and not grid.side:
        table = labels.without_series_name(path, grid, table, said, cells)
        grid = grid._replace(rows=grid.rows[-len(table) :])
    grid, table = labels.without_bare_labels(path, grid, table, said, columns=False)
    if layout == "points" or layout is None and _is_list(path, grid, table, dimension):
        if table.shape[1] < 2:
            raise InputError(f"{path} has one column. A point needs its coordinates and a value.")
        table = finite(path, grid.rows, [*range(grid.first, grid.width)])
        return Samples(table[:, :-1], table[:, -1])
    grid, table = labels.without_bare_labels(path, grid, table, said, columns=True)
    return _raster(path, grid, table, layout)


def read_events(selection: Selection, dimension: int | None, on_globe: bool = False) -> Samples:
    """Places, and their weights as the values."""
    rows, header = _rows_and_header(selection.path, on_globe)
    if header is None and dimension == 1 and axis_of(rows[0].fields[0]) == "x":
        header = 0
    if header is not None:
        return events.named_events(selection, rows[header], rows[header + 1 :], dimension)
    selection.refuse_parts()
    return events.bare_events(selection.path, rows, dimension)


def _rows_and_header(path: Path, on_globe: bool) -> tuple[list[Row], int | None]:
    rows = read_rows(limits.readable_file(path, limit=limits.MAX_TABLE_BYTES))
    headers = (k for k, row in enumerate(rows[:_HEADER_WITHIN]) if names_coordinates(row))
    if (header := next(headers, None)) is not None and on_globe:
        given, own = rows[header].fields, for_a_globe(path, rows[header])
        rows = [own if row.fields == given else row for row in rows]  # Joined files repeat it.
    return rows, header


def _is_list(path: Path, grid: Grid, table: Array, dimension: int | None) -> bool:
    count, columns = table.shape
    if _coordinates(path, grid) is not None:
        return False
    if dimension is not None and columns == dimension + 1:
        if len(np.unique(table[:, :-1], axis=0)) == count and count > _LIST * columns:
            return True
        raise InputError(
            f"{path} is ambiguous: {count} rows of {columns} numbers may be a grid or a list "
            f"of points. Add the header {','.join('xyz'[:dimension])},value for points, or "
            'pass layout="grid".'
        )
    if 1 < columns <= 4 and count > _LIST * columns:
        raise InputError(
            f"{path} is ambiguous: {count} rows of {columns} numbers look like a list of points, "
            "but no header names them. Add one, such as x,y,value, and give a mesh; or pass "
            'layout="grid".'
        )
    return False


def _raster(path: Path, grid: Grid, table: Array, layout: str | None) -> Raster:
    """Placed by its labels if they are coordinates, and else as a picture."""
    if (coordinates := _coordinates(path, grid)) is not None:
        name = re.split(r"[\\/|]", grid.side_name)[0]
        if len(coordinates) == 2 and axis_of(name) != "x":
            if not (axis_of(name) or layout):
                warnings.warn(
                    f"The labels down the side of {path} are taken for y, and those along the top "
                    "for x. To say so, or otherwise, write y or x in the corner between them.",
                    stacklevel=2,
                )
            if layout != "array":
                table, coordinates = table.T, coordinates[::-1]
        values = table.reshape([*map(len, coordinates)])
        flat = f"has the coordinate {name}, which is a length" if is_length(name) else None
        found = Raster.from_centres(values, coordinates, str(path), degrees=is_degrees(name))
        return found._replace(lon_lat=flat)

    def complaint(index: tuple[int, ...]) -> str:
        k, j = divmod(int(places[index]), table.shape[1])
        field = "".join(grid.rows[k].fields[grid.first + j :][:1])
        found = f"{field} is not a finite number" if field else "a value is missing"
        return f"{path}, line {grid.rows[k].line}, column {grid.first + j + 1}: {found}"

    places: Array = np.arange(table.size).reshape(table.shape)
    if 1 in table.shape:
        places = places.ravel()
    elif layout != "array":
        places = Raster.from_rows(places).values
    return Raster(table.ravel()[places], complaint=complaint)


def _coordinates(path: Path, grid: Grid) -> list[Array] | None:
    """The labels down the side and along the top, if they are more than a count."""
    if not (grid.side and grid.top):
        return None
    side = [row.fields[grid.first - 1] for row in grid.rows]
    top = [
        re.sub(r"^X\.?(?=\d)", lambda m: "-" * (m[0] == "X."), f)
        for f in grid.top.fields[grid.first :]
    ]
    lines = [side, top] if grid.width > grid.first + 1 else [side]
    if not all(is_number(field) for line in lines for field in line):
        return None
    named = axis_of(re.split(r"[\\/|]", grid.side_name)[0])
    if not named and any(labels.is_numbering(line) for line in lines):
        return None
    return [finite(path, [Row(grid.top.line, line)], [*range(len(line))])[0] for line in lines]
