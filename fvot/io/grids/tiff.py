"""TIFF pictures, through tifffile. One that has any of a raster's tags is left to GDAL."""

from __future__ import annotations

import logging
import struct
from pathlib import Path
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.grids import gdal
from fvot.io.grids.raster import Picture, Raster, as_real
from fvot.io.selection import Selection
from fvot.runtime.arrays import Array

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR, _LAB = 0, 1, 2, 3, 5, 6, 8
_COLOURS = {
    _WHITE_IS_ZERO: 1,
    _BLACK_IS_ZERO: 1,
    _PALETTE: 1,
    _RGB: 3,
    _YCBCR: 3,
    _LAB: 3,
    _CMYK: 4,
}
_PREMULTIPLIED, _ALPHA = 1, 2  # Kinds of extra sample.
_JPEG = (6, 7)  # Compressions whose decoder turns YCbCr into RGB.
_RASTER_TAGS = (
    33922,
    34264,
    42113,
    50844,
)  # Tie points, a matrix, no-data, and a satellite's view.
_GDAL_NOTES = 42112  # The tag that holds any scale and offset.


def read(selection: Selection) -> Picture:
    """The one image of full size. Overviews are passed over."""
    import tifffile

    path, quiet = selection.path, logging.getLogger("tifffile")
    level = quiet.level
    quiet.setLevel(logging.CRITICAL)  # It logs odd tags, of which only those used here matter.
    try:
        with tifffile.TiffFile(path) as file:
            pages: list[Any] = [page.aspage() for page in file.pages]
            masks = [page for page in pages if page.is_mask and not page.is_reduced]
            page, *more = [p for p in pages if not (p.is_mask or p.is_reduced)] or pages[:1]
            if more or page.imagedepth > 1:
                raise InputError(f"{path} has several frames. Save the one to use on its own.")
            limits.check_count(
                page.imagewidth * page.imagelength, limits.MAX_PIXELS, f"Pixels of {path}"
            )
            ends = (np.add(p.dataoffsets, p.databytecounts).max() for p in (page, *masks))
            if max(ends) > path.stat().st_size:  # Some decoders would make do with a part.
                raise ValueError("it ends before its last pixel")
            if masks or selection != (path, None, None) or _is_raster(path, page):
                return gdal.read_geotiff(selection)
            return _picture(path, page)
    except InputError:
        raise
    except (OSError, ValueError, LookupError, RuntimeError, struct.error) as error:
        raise InputError(
            f"{path} is not a TIFF picture, or is truncated or damaged ({error}). Save it again."
        ) from None
    finally:
        quiet.setLevel(level)


def upright(samples: Array, orientation: int) -> Array:
    """Rows and columns as they are to be shown, for an orientation of TIFF or EXIF."""
    if orientation in (5, 6, 7, 8):
        samples = samples.swapaxes(0, 1)
    rows, columns = (-1 if orientation in flips else 1 for flips in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return samples[::rows, ::columns]


def _is_raster(path: Path, page: Any) -> bool:
    alphas = sum(kind in (_PREMULTIPLIED, _ALPHA) for kind in page.extrasamples)
    return (
        any(tag in page.tags for tag in _RASTER_TAGS)
        or any(
            f'role="{role}"' in page.tags.valueof(_GDAL_NOTES, "") for role in ("scale", "offset")
        )
        or _COLOURS.get(page.photometric) == 1 < page.samplesperpixel - alphas  # Several bands.
        or gdal.has_companions(path)
    )


def _picture(path: Path, page: Any) -> Picture:
    if (colours := _COLOURS.get(page.photometric)) is None:
        raise InputError(f"{path} has a rare kind of colours. Save it as grey or RGB.")
    kinds = enumerate(page.extrasamples, colours)
    extras = [place for place, kind in kinds if kind in (_PREMULTIPLIED, _ALPHA)]
    orientation = int(page.tags.valueof(274, 1))
    planes = page.asarray(squeeze=False)[:, 0]  # (separate samples, rows, columns, joint samples)
    stored = upright(np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1), orientation)

    samples = as_real(stored[..., :colours], path)
    top = (
        2.0**page.bitspersample - 1
        if stored.dtype.kind in "bu" and page.bitspersample <= 16
        else None
    )
    opacity: Any = stored[..., extras[0]] / np.float32(top or 1) if extras else 1.0

    if page.photometric == _PALETTE:
        table = page.colormap.T  # Of 16 bits, though some writers fill in only one byte.
        top = 255 if table.max() < 256 else 65535 if (table % 256).any() else 255 * 256
        samples = table[stored[..., 0]]
    elif page.photometric == _LAB or page.photometric == _YCBCR and page.compression not in _JPEG:
        samples = samples[..., :1]  # The lightness.
    if page.photometric == _CMYK:
        inks = 1 - samples / (top or 1)
        samples, top = inks[..., :3] * inks[..., 3:], 1.0
    if samples.shape[2] == 3:
        grey, white = Picture.from_samples(samples, top or 1).grey.values.T[::-1], 1.0
    else:
        grey = samples[..., 0]
        white = top or float(grey.max(where=~np.isnan(grey), initial=0))
        if page.photometric == _WHITE_IS_ZERO:
            grey = white - grey
        if white == top and page.bitspersample <= 8:  # A picture, not a measurement.
            grey, white = grey / np.float32(white), 1.0
    if extras and page.extrasamples[extras[0] - colours] == _PREMULTIPLIED:
        grey = grey / np.where(opacity > 0, opacity, 1)
    return Picture(Raster.from_rows(grey), white, opacity[::-1].T if extras else 1.0)
