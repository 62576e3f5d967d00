"""NumPy's files of one bare array."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.grids.raster import as_real
from fvot.runtime.arrays import Array


def read_npy(path: Path) -> Array:
    """The array as it is stored."""
    try:
        mapped = np.lib.format.open_memmap(path, mode="r")  # Never unpickles, and reads no data.
    except (ValueError, OSError, EOFError) as error:
        raise InputError(
            f"{path} is not an array of numbers, or is truncated ({error}). Use numpy.save."
        ) from None
    limits.check_count(mapped.size, limits.MAX_PIXELS, f"Values of {path}")
    if not (1 <= mapped.ndim <= 3 and mapped.size):
        raise InputError(f"{path} has shape {mapped.shape}. Save a grid of 1, 2 or 3 dimensions.")
    return as_real(np.asarray(mapped), path)
