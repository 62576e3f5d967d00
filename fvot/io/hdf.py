"""What results and checkpoints share: a group "fvot" with a kind and a format version."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fvot import limits
from fvot.errors import Error, InputError
from fvot.io.atomic import replacing

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 2  # The newest. A file gets the oldest that can hold it, for older readers.


@contextmanager
def writing(path: str | os.PathLike[str], kind: str, version: int = 1) -> Iterator[h5py.File]:
    """A new file, which takes the place of `path` once the block has ended well."""
    import h5py

    with replacing(path) as draft, h5py.File(draft, "w", locking=False) as file:
        file.create_group("fvot").attrs.update(kind=kind, format_version=version)
        yield file


@contextmanager
def reading(path: str | os.PathLike[str], kind: str) -> Iterator[h5py.File]:
    """An open file of this kind. Whatever goes wrong in the block is taken for damage."""
    import h5py

    path = limits.readable_file(path, limit=float("inf"))
    try:
        with h5py.File(path, "r", locking=False) as file:
            found = file["fvot"].attrs.get("kind") if "fvot" in file else None
            if found != kind:
                what = f"it is a {found}" if found else "fvot did not write it"
                raise InputError(f"{path} is not an fvot {kind}: {what}. Name another file.")
            if (version := file["fvot"].attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this fvot reads up to "
                    f"{FORMAT_VERSION}. Upgrade fvot."
                )
            yield file
    except Error:
        raise
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{path} is not an fvot {kind}, or is truncated or damaged ({error}). "
            "Name another file."
        ) from None
