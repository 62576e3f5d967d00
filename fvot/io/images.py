"""Pictures as grids of brightness."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.runtime.arrays import Array

SUFFIXES = (
    ".png",
    ".jpg",
    ".jpeg",
    ".tif",
    ".tiff",
    ".bmp",
    ".gif",
    ".webp",
    ".pgm",
    ".ppm",
    ".pbm",
)
_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")


def read_image(path: Path, invert: bool) -> Array:
    """(rows, columns), top row first. Bright is mass unless `invert`; transparent is empty."""
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of sizes, which are checked here, and of odd tags
            with Image.open(path, formats=_FORMATS) as opened:
                limits.check_count(
                    opened.width * opened.height, limits.MAX_PIXELS, f"Pixels of {path}"
                )
                if opened.format != "MPO" and getattr(opened, "n_frames", 1) > 1:
                    raise InputError(f"{path} has several frames. Save the one to use on its own.")
                image = ImageOps.exif_transpose(opened)
                if image.mode.startswith(("I", "F")):  # Converting these would clip them at 255.
                    grey = np.asarray(image, dtype=np.float32)
                    opacity = grey != image.info.get("transparency", np.nan)
                    white = grey.max()
                else:
                    colour = image.convert("RGBA")
                    white = np.float32(1)
                    grey = np.asarray(colour.convert("L")) / np.float32(255)
                    opacity = np.asarray(colour.getchannel("A")) / np.float32(255)
    except InputError:
        raise
    except Image.DecompressionBombError:
        limit = f"{limits.MAX_PIXELS:,} pixels"
        raise InputError(f"{path} is over the limit of {limit}. Use a coarser input.") from None
    except (OSError, ValueError, SyntaxError, EOFError) as error:
        raise InputError(
            f"{path} is not a picture, or is truncated or damaged ({error}). Save it again as PNG."
        ) from None
    return (white - grey if invert else grey) * opacity
