"""Cartesian grids in one, two and three dimensions."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fvot import limits
from fvot.errors import MeshError
from fvot.io import systems
from fvot.io.grids.placement import Frame
from fvot.io.systems import SystemLike
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.regions import masks
from fvot.runtime.arrays import MaskLike, as_floats, whole_number

_BYTES_AN_AXIS = 120  # For each cell, while its faces are made.


def box(
    lower: ArrayLike,
    upper: ArrayLike,
    shape: ArrayLike,
    mask: MaskLike | None = None,
    periodic: ArrayLike = False,
    *,
    crs: SystemLike | None = None,
) -> Mesh:
    """A Cartesian grid, less the cells where `mask` is false.

    Cells are numbered as NumPy ravels an array of `shape`, indexed [x, y, z]. Densities may be
    given in that shape too.

    Args:
        lower: The lowest corner: a number, or one to three coordinates.
        upper: The highest corner.
        shape: The number of cells along each axis.
        mask: An array of `shape`, or a function of the centres x, of shape (d, n). A
            `DataArray`, a Shapely geometry, or the file of a raster or an outline lies at its own
            coordinates.
        periodic: Whether the two sides of an axis are joined: one truth value, or one an axis.
        crs: The coordinate system that the corners are in, such as "EPSG:32633".

    Returns:
        A mesh of the kind "box".

    >>> import fvot
    >>> room = fvot.mesh.box((0, 0), (2, 1), (20, 10), mask=lambda x: (x[0] < 1) | (x[1] < 0.5))
    >>> len(room.volumes)
    150
    """
    lower = np.atleast_1d(as_floats(lower, "lower", MeshError))
    upper = np.atleast_1d(as_floats(upper, "upper", MeshError))
    shape = tuple(whole_number(n, "Each entry of shape", 1, MeshError) for n in np.ravel(shape))
    if not (lower.shape == upper.shape == (len(shape),) and 1 <= len(shape) <= 3):
        raise MeshError(
            "lower, upper and shape must each have one entry an axis, for 1, 2 or 3 axes; they "
            f"have {lower.size}, {upper.size} and {len(shape)}."
        )
    if not (np.isfinite([lower, upper]).all() and (lower < upper).all()):
        raise MeshError(f"lower {lower} must be finite and below upper {upper} on every axis.")
    limits.check_count(math.prod(shape), limits.MAX_CELLS, "Cells", MeshError)
    needed = _BYTES_AN_AXIS * len(shape) * math.prod(shape)
    limits.check_memory(needed, f"A box of {math.prod(shape):,} cells", MeshError)
    system = None if crs is None else systems.named(crs, "crs", MeshError)
    spacing = (upper - lower) / shape
    centers = lower + spacing * (np.indices(shape).reshape(len(shape), -1).T + 0.5)
    free = masks.free_cells(mask, Frame(lower, upper, shape, system), centers.reshape(*shape, -1))
    masks.check_some(free)
    lattice = Lattice(lower, upper, free, periodic=_as_axes(periodic, len(shape)))

    faces, axes = lattice.faces()
    across = spacing[axes]
    return Mesh(
        centers=centers[lattice.mask.ravel()],
        volumes=np.full(len(lattice.indices), spacing.prod()),
        faces=faces,
        areas=spacing.prod() / across,
        distances=np.column_stack([across, across]) / 2,
        kind="box",
        geometry=lattice,
        kept=lattice.mask,
        system=system,
    )


def _as_axes(periodic: Any, dimension: int) -> tuple[int, ...]:
    flags = np.array(periodic, dtype=object)
    truths = all(isinstance(flag, bool | np.bool_) for flag in flags.flat)
    if not truths or flags.shape not in ((), (dimension,)):
        raise MeshError(
            f"periodic must be True, False, or one of them for each of the {dimension} axes, not "
            f"{periodic!r}."
        )
    return tuple(np.flatnonzero(np.broadcast_to(flags, dimension)).tolist())
