"""Files that hold one bare array: NumPy's, Esri's ASCII grids, and NIfTI."""

from __future__ import annotations

import math
import re
import warnings
import zlib
from pathlib import Path

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.grids.raster import Raster, as_real, without_no_data
from fvot.io.selection import Selection, extra
from fvot.io.tables.delimited import decode
from fvot.runtime.arrays import Array

_ESRI_KEYS = r"ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|d[xy]|nodata_value"
_ESRI_NO_DATA = "-9999"  # The format's default.
_OBLIQUE = 1e-4  # Axes that lean by more are not a rounding of straight ones.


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


def is_esri(path: Path) -> bool:
    """Whether a text file starts as an Esri ASCII grid does, whatever its suffix."""
    with open(path, "rb") as file:
        head = decode(file.read(256))
    return re.match(rf"\W*(?:{_ESRI_KEYS})\s+\S+\s+(?:{_ESRI_KEYS})\s", head, re.I) is not None


def read_esri(path: Path) -> Raster:
    """Its rows run from the north, and may be broken over several lines."""
    text = decode(limits.readable_file(path, limit=limits.MAX_TABLE_BYTES).read_bytes())
    text = text.strip("\ufeff\x1a").replace(",", ".")  # ArcGIS writes the user's decimal mark.
    header = re.match(rf"(?:\s*(?:{_ESRI_KEYS})\s+\S+)*", text, re.I)
    assert header is not None
    words = header[0].lower().replace("centre", "center").split()
    keys = dict(zip(words[::2], words[1::2], strict=True))
    try:
        shape = int(keys["nrows"]), int(keys["ncols"])
        limits.check_count(math.prod(shape), limits.MAX_PIXELS, f"Values of {path}")
        steps = [float(keys.get(f"d{axis}") or keys["cellsize"]) for axis in "xy"]
        corner = [
            float(keys[f"{axis}llcenter"]) - step / 2
            if f"{axis}llcenter" in keys
            else float(keys[f"{axis}llcorner"])
            for axis, step in zip("xy", steps, strict=True)
        ]
        values = np.array(text[header.end() :].split(), float)
        if values.size != math.prod(shape) or not min(steps) > 0:
            raise ValueError(
                f"{values.size} values for {shape[0]} rows of {shape[1]}, {steps} apart"
            )
        values = without_no_data(values, float(keys.get("nodata_value", _ESRI_NO_DATA)), path)
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        cause = f"its header lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is a truncated or damaged Esri grid ({cause}). Export it again."
        ) from None
    return Raster.from_corner(values.reshape(shape)[::-1].T, corner, steps, no_data=True)


def read_nifti(selection: Selection) -> Raster:
    """In the scanner's axes and units, scaled as the header says. One slice is a flat grid."""
    path = selection.path
    nibabel = extra("nibabel", path)
    if selection.name:
        selection.refuse_parts()
    try:
        image = nibabel.load(path)
        shape = (*image.shape, 1, 1)[:3]
        limits.check_count(math.prod(shape), limits.MAX_PIXELS, f"Values of {path}")
        if math.prod(image.shape[4:]) > 1:
            raise InputError(f"{path} has several components a voxel. Save one on its own.")
        count = math.prod(image.shape[3:])
        times = (
            [f"{k * (image.header.get_zooms()[3] or 1):.7g}" for k in range(count)]
            if count > 1
            else [""]
        )
        index = (..., selection.step(times), *[0] * (image.ndim - 4)) if count > 1 else ...
        values = as_real(np.asarray(image.dataobj[index]), path).reshape(shape)
    except InputError:
        raise
    except (
        nibabel.filebasedimages.ImageFileError,
        OSError,
        ValueError,
        EOFError,
        zlib.error,
    ) as error:
        raise InputError(
            f"{path} is not a NIfTI file, or is truncated or damaged ({error}). Export it again."
        ) from None
    # For each axis of space, the array's axis that lies nearest to it.
    order = np.argsort(nibabel.io_orientation(image.affine)[:, 0])
    axes = image.affine[:3, order]
    steps = np.linalg.norm(axes, axis=0) * np.sign(axes.diagonal())
    if (abs(axes - np.diag(steps)) > _OBLIQUE * abs(steps)).any():
        warnings.warn(
            f"{path} is oblique, and is laid along the nearest axes. Its lengths are kept.",
            stacklevel=2,
        )
    values, corner = values.transpose(order), image.affine[:3, 3] - steps / 2
    kept = [axis for axis in range(3) if values.shape[axis] > 1] or [0]
    values = values.reshape([values.shape[axis] for axis in kept])
    return Raster.from_corner(values, corner[kept].tolist(), steps[kept].tolist(), no_data=True)
