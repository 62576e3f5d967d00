"""What results and checkpoints share: a group "fvot" with a kind and a format version."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fvot import limits
from fvot.errors import Error, InputError
from fvot.io.atomic import replacing
from fvot.runtime import signals

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 6  # The newest. A file gets the oldest that can hold it, for older readers.
SUFFIXES = (".vtkhdf", ".hdf", ".h5", ".hdf5")
WITH_GRIDS = 5  # The version that adds globes and NetCDF.
OWN_GROUP, ARCHIVE = "fvot", "archive"  # A NetCDF file has the bytes of a whole file there.
_METADATA = 2**16  # Bytes. HDF5 reads back only its own records, and none is longer.


class _ForgivingFile(io.FileIO):
    """A file whose writes never fail, since HDF5 crashes if one does while it closes a file.

    Attributes:
        failure: The first error. What HDF5 may read back after that is kept in memory.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self.failure: OSError | None = None
        self._unwritten: dict[int, bytes] = {}

    def write(self, data: Any) -> int:
        start, left = self.tell(), memoryview(data).cast("B")
        size = len(left)
        try:
            while left and self.failure is None:
                left = left[super().write(left) :]
        except OSError as error:
            self.failure = error
        if left and size <= _METADATA:
            self._unwritten[start] = bytes(data)
        return size

    def readinto(self, buffer: Any) -> int:
        start, target = self.tell(), memoryview(buffer).cast("B")
        found = super().readinto(target) or 0
        target[found:] = bytes(len(target) - found)
        for place, data in self._unwritten.items():
            first, last = max(start, place), min(start + len(target), place + len(data))
            if first < last:
                target[first - start : last - start] = data[first - place : last - place]
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def writing(path: str | os.PathLike[str], kind: str, version: int = 1) -> Iterator[h5py.File]:
    """A new file, which takes the place of `path` once the block has ended well."""
    suffix = Path(path).suffix.lower()
    if kind == "result" and suffix[1:2].isalpha() and suffix not in SUFFIXES:
        warnings.warn(
            f"{path} is written as VTKHDF, whatever its name says. fvot.load opens it, but other "
            "programs need the name to end in .vtkhdf.",
            stacklevel=2,
        )
    with replacing(path) as draft, signals.handled(defer=True), _ForgivingFile(draft) as stream:
        with started(stream, kind, version) as file:
            yield file
        if stream.failure is not None:
            raise stream.failure


@contextmanager
def started(stream: io.IOBase, kind: str, version: int) -> Iterator[h5py.File]:
    """A new file in a stream."""
    import h5py

    with h5py.File(stream, "w") as file:
        file.create_group(OWN_GROUP).attrs.update(kind=kind, format_version=version)
        yield file


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Any HDF5 file, to read. Given its name, HDF5 would refuse one that is open elsewhere."""
    import h5py

    with open(path, "rb") as stream, h5py.File(stream, "r") as file:
        yield file


def leads_elsewhere(group: h5py.Group, seen: set[Any] | None = None) -> bool:
    """Whether anything in a group is a link to another file, or keeps its data in one."""
    import h5py

    (seen := seen or set()).add(group.id)
    for name in group:
        link = group.get(name, getlink=True)
        item = group[name] if isinstance(link, h5py.HardLink) else None
        if (
            isinstance(link, h5py.ExternalLink)
            or (isinstance(item, h5py.Dataset) and (item.is_virtual or item.external))
            or (
                isinstance(item, h5py.Group) and item.id not in seen and leads_elsewhere(item, seen)
            )
        ):
            return True
    return False


@contextmanager
def reading(path: str | os.PathLike[str], kind: str) -> Iterator[h5py.File]:
    """An open file of this kind. Whatever goes wrong in the block is taken for damage."""
    path = limits.readable_file(path, limit=float("inf"))
    with open(path, "rb") as stream:
        if stream.read(2) in (b"II", b"MM"):
            raise InputError(
                f"{path} is not an fvot {kind}: a TIFF holds densities alone. Save a result as .nc "
                "or .vtkhdf to open it again."
            )
    try:
        with opened(path) as outer, _unwrapped(outer, path) as file:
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


def _unwrapped(file: h5py.File, path: Path) -> AbstractContextManager[h5py.File]:
    """The file that a NetCDF file holds, and any other as it is."""
    import h5py

    if (archive := file.get(f"{OWN_GROUP}/{ARCHIVE}")) is None:
        return nullcontext(file)
    limits.check_memory(2 * archive.nbytes, f"Opening {path}", remedy="Open it with xarray.")
    return h5py.File(io.BytesIO(archive[()].tobytes()), "r")
