"""TIFF and GeoTIFF, through tifffile."""

from __future__ import annotations

import logging
import struct
from pathlib import Path
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.grids.raster import Picture, Raster, as_real, without_no_data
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
_NO_DATA, _SCALE, _TIE_POINT, _TRANSFORMATION = 42113, 33550, 33922, 34264  # Tags.
_GEOGRAPHIC, _PIXEL_IS_POINT = 2, 2  # Values of GeoTIFF's model and raster types.


def read(path: Path) -> Picture:
    """The one image of full size. Overviews are passed over, and a mask marks no-data."""
    import tifffile

    quiet = logging.getLogger("tifffile")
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
            return _picture(path, page, masks)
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


def _picture(path: Path, page: Any, masks: list[Any]) -> Picture:
    if (colours := _COLOURS.get(page.photometric)) is None:
        raise InputError(f"{path} has a rare kind of colours. Save it as grey or RGB.")
    kinds = enumerate(page.extrasamples, colours)
    extras = [place for place, kind in kinds if kind in (_PREMULTIPLIED, _ALPHA)]
    if colours == 1 and page.samplesperpixel > 1 + len(extras):
        raise InputError(
            f"{path} has {page.samplesperpixel} bands. Save the one to use on its own, as "
            "gdal_translate -b does."
        )
    orientation = int(page.tags.valueof(274, 1))
    planes = page.asarray(squeeze=False)[:, 0]  # (separate samples, rows, columns, joint samples)
    stored = upright(np.moveaxis(planes, 0, 2).reshape(*planes.shape[1:3], -1), orientation)

    marker = page.tags.valueof(_NO_DATA)
    placed = any(tag in page.tags for tag in (_TIE_POINT, _TRANSFORMATION))
    if marker is None:
        samples = as_real(stored[..., :colours], path)
    else:
        samples = without_no_data(stored[..., :colours], float(marker.replace(",", ".")), path)
    missing = np.isnan(samples).all(axis=2)
    for mask in masks:
        missing |= upright(mask.asarray(), orientation) == 0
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
    elif colours > 1:
        samples = stored[..., :colours]  # One colour at the marker's value is still a colour.
    if page.photometric == _CMYK:
        inks = 1 - samples / (top or 1)
        samples, top = inks[..., :3] * inks[..., 3:], 1.0
    if samples.shape[2] == 3:
        grey, white = Picture.from_samples(samples, top or 1).grey.values.T[::-1], 1.0
    else:
        grey = samples[..., 0]
        white = top or float(grey.max(where=~missing, initial=0))
        if page.photometric == _WHITE_IS_ZERO:
            grey = white - grey
        if white == top and page.bitspersample <= 8 and not placed:  # A picture, not a measurement.
            grey, white = grey / np.float32(white), 1.0
    if extras and page.extrasamples[extras[0] - colours] == _PREMULTIPLIED:
        grey = grey / np.where(opacity > 0, opacity, 1)
    grey = np.where(missing, np.nan, grey)

    def raster(rows: Array) -> Raster:
        if placed:
            return _on_the_map(path, page, rows)
        return Raster.from_rows(rows, no_data=marker is not None or bool(masks))

    return Picture(raster(grey), white, raster(opacity).values if extras else 1.0)


def _on_the_map(path: Path, page: Any, rows: Array) -> Raster:
    """Placed as the GeoTIFF tags say."""
    if (matrix := page.tags.valueof(_TRANSFORMATION)) is not None:
        steps, corner = np.array([matrix[0], matrix[5]]), np.array([matrix[3], matrix[7]])
        upright = abs(matrix[1]) + abs(matrix[4]) <= 1e-9 * abs(steps).min()
    else:
        scale, tie = page.tags.valueof(_SCALE), np.array(page.tags.valueof(_TIE_POINT))
        upright = scale is not None
        steps = np.array(scale[:2] if upright else (0, 0)) * (1, -1)
        corner = tie[3:5] - tie[:2] * steps
    if not (upright and steps.all()):
        raise InputError(
            f"{path} is turned or warped on its map. Make it north-up, as gdalwarp does."
        )
    keys = page.geotiff_tags or {}
    if keys.get("GTRasterTypeGeoKey") == _PIXEL_IS_POINT:
        corner = corner - steps / 2
    degrees = keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC
    return Raster.from_corner(
        rows.T, corner.tolist(), steps.tolist(), no_data=True, degrees=degrees
    )
