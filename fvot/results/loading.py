"""`load`, which opens every kind of result."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

from fvot.errors import InputError
from fvot.io import hdf
from fvot.model.memory import rank_memory
from fvot.results.barycenter import from_parts, read_barycenter
from fvot.results.evolution import Evolution, read_evolution
from fvot.results.geodesic import Geodesic, read_geodesic
from fvot.results.interpolation import Interpolation, read_interpolation
from fvot.results.plan import Plan, read_plan
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator, guarded

if TYPE_CHECKING:
    import h5py

# By the attribute "type": a reader, and what makes a result of its parts, a communicator
# and the densities' units.
_TYPES: dict[str, tuple[Any, Any]] = {
    "geodesic": (read_geodesic, Geodesic),
    "evolution": (read_evolution, Evolution),
    "barycenter": (read_barycenter, from_parts),
    "interpolation": (read_interpolation, Interpolation),
    "plan": (read_plan, Plan),
}


def load(path: str | os.PathLike[str], comm: MPI.Comm | None = None) -> Any:
    """Read any result that `save` wrote, in this or any earlier release.

    Args:
        path: The file.
        comm: The ranks that make this call together, `COMM_WORLD` by default.

    Returns:
        A result of the class that was saved.

    >>> import fvot
    >>> fvot.plan(fvot.mesh.box(0, 3, 3), [1, 0, 0], [0, 0, 1]).save("move.vtkhdf")
    >>> round(fvot.load("move.vtkhdf").distance, 3)
    2.0
    """
    with guarded(comm := communicator(comm)):
        memory = rank_memory(comm)
        with collective(comm), hdf.reading(path, "result") as file:
            _check_size(file, path, memory)
            read, kind = _TYPES[file["fvot"].attrs.get("type", "geodesic")]
            parts, units = read(file), file["fvot"].attrs.get("units")
        return kind(*parts, comm, units)


def _check_size(file: h5py.File, path: str | os.PathLike[str], memory: float) -> None:
    sizes = [file["VTKHDF/CellData/density"].nbytes]
    file["fvot"].visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    if sum(sizes) > memory:
        raise InputError(
            f"{path} holds {sum(sizes) / 1e9:.3g} GB, more than each rank's memory. "
            "Open it on fewer ranks or a larger machine, or step by step in ParaView."
        )
