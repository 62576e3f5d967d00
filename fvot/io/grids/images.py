"""Pictures other than TIFF, at their full depth."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.grids import gdal, tiff
from fvot.io.grids.raster import Picture, Raster, as_real
from fvot.io.once import once
from fvot.io.selection import Selection
from fvot.runtime.arrays import Array

if TYPE_CHECKING:
    from PIL import ImageFile

SUFFIXES = tuple(".png .jpg .jpeg .tif .tiff .bmp .gif .webp .pgm .ppm .pbm .pnm".split())
_FORMATS = ("PNG", "JPEG", "BMP", "GIF", "WEBP", "PPM")
_ORIENTATION = 274  # The EXIF tag.


@once
def read_picture(selection: Selection) -> Picture:
    """Brightness runs to 1, but grey of over 8 bits is often a measurement, and is not scaled."""
    from PIL import Image

    with open(path := selection.path, "rb") as file:
        if file.read(2) in (b"II", b"MM"):
            return tiff.read(selection)
    selection.refuse_parts()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of sizes, which are checked here, and of odd tags
            with Image.open(path, formats=_FORMATS) as image:
                limits.check_count(
                    image.width * image.height, limits.MAX_PIXELS, f"Pixels of {path}"
                )
                if image.format != "MPO" and getattr(image, "n_frames", 1) > 1:
                    raise InputError(f"{path} has several frames. Save the one to use on its own.")
                measured, kind = image.mode.startswith(("I", "F")), image.format or ""
                samples, top, orientation = _decode(image, path)
    except InputError:
        raise
    except Image.DecompressionBombError:
        limit = f"{limits.MAX_PIXELS:,} pixels"
        raise InputError(f"{path} is over the limit of {limit}. Use a coarser input.") from None
    except (OSError, ValueError, SyntaxError, EOFError, RuntimeError) as error:
        raise InputError(
            f"{path} is not a picture, or is truncated or damaged ({error}). Save it again as PNG."
        ) from None
    samples = tiff.upright(np.atleast_3d(samples), orientation)
    picture = Picture.from_samples(samples, top)
    if measured:
        picture = Picture(Raster.from_rows(as_real(samples[..., 0], path)), top, picture.opacity)
    return gdal.on_the_map(picture, path, kind) if gdal.has_companions(path) else picture


def _decode(image: ImageFile.ImageFile, path: Path) -> tuple[Array, float, int]:
    """The samples, the largest that they could be, and the EXIF orientation."""
    from PIL import Image

    content = path.read_bytes()
    if image.format == "PNG":  # Pillow cuts 16-bit colour to 8, and misreads some transparency.
        import imagecodecs

        samples = imagecodecs.png_decode(content)
        late = b"eXIf" in content and "exif" not in image.info  # Only decoding finds it there.
        exif = image.getexif() if late else Image.Image.getexif(image)
        return samples, np.iinfo(samples.dtype).max, exif.get(_ORIENTATION, 1)
    orientation = image.getexif().get(_ORIENTATION, 1)
    if image.format == "PPM" and image.mode == "RGB":
        offset = image.tile[0][2]
        if (top := int(re.sub(rb"#.*", b"", content[:offset]).split()[3])) > 255:  # So is this cut.
            body, shape = content[offset:], (image.height, image.width, 3)
            flat = (
                np.array(body.split(), int)
                if content[:2] == b"P3"
                else np.frombuffer(body, ">u2", np.prod(shape))
            )
            return flat.reshape(shape), top, orientation
    if image.mode.startswith(("I", "F")):
        samples = np.asarray(image)
        return (
            samples,
            65535 if image.mode != "F" else float(np.nanmax(samples)) or 1.0,
            orientation,
        )
    return np.asarray(image.convert("RGBA")), 255, orientation
