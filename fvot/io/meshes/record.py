"""What every reader of mesh files returns, and the checks that they share."""

from __future__ import annotations

import mmap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fvot import limits
from fvot.errors import Error, MeshError
from fvot.runtime.arrays import Array


class Cells(NamedTuple):
    """Cells of one shape.

    Attributes:
        dimension: 0 for points, up to 3 for solids.
        nodes: (count, nodes a cell) numbers of points. The corners come first, and those of a
            polygon in order round it; a second-order cell goes on with the middles of its sides.
        corners: How many of a cell's nodes are corners.
        numbers: (count,) the place of each among all the file's cells.
    """

    dimension: int
    nodes: Array
    corners: int
    numbers: Array


class Field(NamedTuple):
    """Values by point or by cell number, NaN where the file has none, and the mesh they are on."""

    mesh: MeshRecord
    values: Array
    at_points: bool


class Snapshot(NamedTuple):
    """A field at one time, which is "" if the file names none. It is read when it is asked for."""

    time: str
    load: Callable[[], Field]


@dataclass
class MeshRecord:
    """A mesh file's content, in the file's own order.

    Attributes:
        points: (n, 3), those that no cell uses too.
        cells: Of all dimensions.
        fields: The snapshots of each, by name.
    """

    points: Array
    cells: list[Cells]
    fields: dict[str, list[Snapshot]] = field(default_factory=dict)

    def add(self, name: str, values: Array, at_points: bool) -> None:
        """Add a field that has no times. A name that is taken gets a suffix."""
        if name in self.fields:
            name += "(points)" if at_points else "(cells)"
        # Without the fields, so that no cycle keeps a large file in memory.
        load = partial(Field, MeshRecord(self.points, self.cells), values, at_points)
        self.fields.setdefault(name, []).append(Snapshot("", load))

    def top_cells(self) -> list[Cells]:
        """Those of the highest dimension. The others mark boundaries."""
        top = max((block.dimension for block in self.cells), default=0)
        return [block for block in self.cells if block.dimension == top]


def polygons(sizes: Any, nodes: Any) -> list[Cells]:
    """Blocks from the sizes of polygons, and all their nodes in one row."""
    sizes, nodes = np.asarray(sizes, np.int64), np.asarray(nodes, np.int64)
    starts = np.cumsum(sizes) - sizes
    blocks = []
    for size in np.unique(sizes[sizes > 0]).tolist():
        chosen = sizes == size
        block = nodes[starts[chosen, None] + np.arange(size)]
        blocks.append(Cells(min(size - 1, 2), block, size, np.flatnonzero(chosen)))
    return blocks


def checked(record: MeshRecord, path: Path) -> MeshRecord:
    """The record, if its cells are within the limit and name only points that it has."""
    check_cells(sum(len(block.nodes) for block in record.cells), path)
    for block in record.cells:
        if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(
            record.points
        ):
            raise damaged(path, "cells name points that it does not have")
    return record


def check_cells(count: float, path: Path) -> None:
    """Refuse a file of too many cells. Readers call this on its header, before they load it."""
    limits.check_count(count, limits.MAX_CELLS, f"Cells of {path}", MeshError)


def damaged(path: Path, cause: object) -> Error:
    """The error for a file that breaks its own format."""
    cause = " ".join(str(cause).split())[:160] or type(cause).__name__
    return MeshError(f"{path} is truncated or damaged ({cause}). Export it again.")


@contextmanager
def as_damage(path: Path, *faults: type[Exception]) -> Iterator[None]:
    """Take these errors in a block for damage to the file. fvot's own pass as they are."""
    try:
        yield
    except Error:
        raise
    except faults as error:
        raise damaged(path, error) from None


def unsupported(path: Path, what: str) -> Error:
    """The error for a sound file with something in it that fvot cannot use."""
    return MeshError(f"{path} holds {what}, which fvot does not read. Export it as .vtu.")


@contextmanager
def mapped(path: Path) -> Iterator[mmap.mmap]:
    """A file's bytes, to search without loading them."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        yield content


def joined(pieces: Sequence[MeshRecord], counts: Sequence[int]) -> MeshRecord:
    """The points and cells of several pieces in turn. Seams are not merged.

    `counts` has the number of cells of each piece in its file, with any that were left out.
    """
    if len(pieces) == 1:
        return MeshRecord(pieces[0].points, pieces[0].cells)
    cells, point, cell = [], 0, 0
    for piece, count in zip(pieces, counts, strict=True):
        cells += [b._replace(nodes=b.nodes + point, numbers=b.numbers + cell) for b in piece.cells]
        point, cell = point + len(piece.points), cell + count
    return MeshRecord(np.vstack([np.zeros((0, 3)), *(piece.points for piece in pieces)]), cells)
