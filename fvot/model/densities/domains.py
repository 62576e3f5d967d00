"""The box that pictures or grids imply when no mesh is given."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fvot.errors import InputError
from fvot.io import images
from fvot.mesh import Mesh, box
from fvot.model.densities.files import read_data
from fvot.model.densities.resample import regrid
from fvot.runtime.arrays import Array, whole_number

# Cells along the longer side, by dimension, beyond which a solve takes many minutes.
_DEFAULT_RESOLUTION = {1: 65536, 2: 256, 3: 48}


def grid_domain(
    files: Sequence[Path], mask: str | None, resolution: int | None, layout: str | None
) -> Mesh:
    """The grid of the mask or else of the largest file, with its longer side of length 1."""
    free = None if mask is None else _free_cells(Path(mask))
    if free is None:
        own = max((_grid(file, layout).shape for file in files), key=np.prod)
    else:
        own = free.shape
    longest = max(own)
    if resolution is not None:
        longest = whole_number(resolution, "--resolution", 1)
    elif longest > _DEFAULT_RESOLUTION[len(own)]:
        longest = _DEFAULT_RESOLUTION[len(own)]
        warnings.warn(
            f"the {' × '.join(map(str, own))} grid is averaged down to {longest} cells along its "
            f"longer side. --resolution {max(own)} keeps it whole.",
            stacklevel=2,
        )
    sides = np.array(own) / max(own)
    whole = box(0 * sides, sides, tuple(max(round(longest * side), 1) for side in sides.tolist()))
    if free is None:
        return whole
    assert whole.kept is not None
    # A cell with any wall in it is wall, so that thin walls hold on a coarser grid.
    return box(0 * sides, sides, whole.kept.shape, regrid(1.0 - free, whole.kept.shape) < 1e-9)


def _grid(path: Path, layout: str | None) -> Array:
    data = read_data(path, False, layout, None)
    if not isinstance(data, np.ndarray):
        raise InputError(f"{path} is a table of points, which implies no domain. Add --mesh.")
    return data


def _free_cells(path: Path) -> Array:
    values = _grid(path, "grid")
    if not values.any():
        dark = "dark" if path.suffix.lower() in images.SUFFIXES else "zero"
        raise InputError(f"The mask {path} is all {dark}, so all wall. Bright is free.")
    return values >= values.max() / 2
