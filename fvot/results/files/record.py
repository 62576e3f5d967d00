"""What a result hands over to be written."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from fvot.io.dates import Clock
from fvot.mesh.core import Mesh
from fvot.runtime.arrays import Array

if TYPE_CHECKING:
    import h5py


class Record(NamedTuple):
    """A result of any kind.

    Attributes:
        times, densities: Those that are stored, (T,) and (T, n).
        fields: The density and any others at a time, by name. A velocity is (n, d).
        write_rest: Writes all else that `load` needs into the group "fvot".
        version: The first format that can hold that.
        figures: Its distance and the like, for the attributes of a grid.
        normalized: Whether its densities have been scaled to mass 1.
        shown: The times that a grid has by default, or None for a result with no time.
        clock: If its times stand for dates.
    """

    mesh: Mesh
    times: Array
    densities: Array
    fields: Callable[[float], dict[str, Array]]
    write_rest: Callable[[h5py.Group], None]
    version: int
    figures: dict[str, object]
    normalized: bool
    shown: Sequence[float] | None
    clock: Clock | None = None
