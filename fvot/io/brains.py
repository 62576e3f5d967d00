"""What the surfaces and the maps of brain imaging share: how they are known, and opened."""

from __future__ import annotations

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

from fvot.errors import Error
from fvot.io.selection import extra

# FreeSurfer's files have no suffix of their own, and are known by their first bytes.
FREESURFER_SURFACE, FREESURFER_MAP = b"\xff\xff\xfe", b"\xff\xff\xff"


def is_gifti(path: Path) -> bool:
    """By its suffix."""
    return path.name.lower().endswith((".gii", ".gii.gz"))


def is_surface_file(path: Path) -> bool:
    """Whether it is GIFTI or FreeSurfer's, and so a surface or a map on one."""
    with open(path, "rb") as file:
        return is_gifti(path) or file.read(3) in (FREESURFER_SURFACE, FREESURFER_MAP)


@contextmanager
def reading(path: Path, error: type[Error]) -> Iterator[Any]:
    """NiBabel. Whatever goes wrong in the block is taken for damage."""
    nibabel = extra("nibabel", f"Reading {path}")
    own = nibabel.filebasedimages.ImageFileError, nibabel.spatialimages.HeaderDataError
    try:
        yield nibabel
    except Error:
        raise
    except (*own, OSError, ValueError, LookupError, EOFError, zlib.error, ExpatError) as cause:
        raise error(
            f"{path} is truncated or damaged (NiBabel says: {cause}). Export it again."
        ) from None


def gifti(nibabel: Any, path: Path) -> Any:
    """From memory, where NiBabel refuses arrays that are kept in other files."""
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        return nibabel.GiftiImage.from_bytes(file.read())
