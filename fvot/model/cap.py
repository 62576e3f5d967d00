"""The check of a cap on the density."""

from __future__ import annotations

from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.model.densities.values import cell_values, refuse
from fvot.runtime.arrays import Array, format_point

_ROUNDING = 1e-12  # A density may be this far over the cap, relatively, once it is normalised.
_LEAST_ROOM = 1e-6  # Of the mass. With less to spare, nothing can move but within rounding.


def checked_cap(given: Any, ends: Array, mesh: Mesh, normalized: bool, names: list[str]) -> Array:
    """The cap in each control volume, if it has room for the mass and is over the fixed `ends`."""
    cap = cell_values(given, mesh, "cap", infinite=True)
    refuse(
        cap <= 0,
        cap,
        mesh,
        "cap",
        "It must be positive. To close a place, leave it out of the mesh.",
    )
    units = " Densities are scaled to mass 1 first, unless normalize=False." if normalized else ""
    piece = mesh.pieces()
    room, mass = (np.bincount(piece, values * mesh.volumes) for values in (cap, ends[0]))
    if (full := room <= (1 + _LEAST_ROOM) * mass).any():
        k = int(full.argmax())
        where = f"the piece at {format_point(mesh.centers[np.argmax(piece == k)])}"
        raise InputError(
            f"Under the cap, {where if len(mass) > 1 else 'the domain'} holds a mass of "
            f"{room[k]:.6g}, which leaves no room to move the mass of {mass[k]:.6g}. Raise the "
            f"cap.{units}"
        )
    for name, end in zip(names, ends, strict=True):
        over = end > (1 + _ROUNDING) * cap
        remedy = f"That is over the cap of {cap[over.argmax()]:.6g}. Raise it, or spread the mass."
        refuse(over, end, mesh, name, remedy + units)
    return cap
