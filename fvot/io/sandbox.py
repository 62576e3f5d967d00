"""What GDAL may see: links to a file and its companions, in a folder of their own."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


def companions(path: Path, endings: Iterable[str]) -> dict[str, Path]:
    """The files beside one, by their endings. "*" stands for the file's own suffix."""
    found = {}
    for ending in endings:
        for spelling in (ending.upper(), ending):
            if (other := path.with_name(path.stem + spelling.replace("*", path.suffix))).is_file():
                found[ending] = other
    return found


@contextmanager
def linked(suffix: str, files: dict[str, Path]) -> Iterator[Path]:
    """The name of a file with this suffix, where nothing lies but `files`, by their endings.

    GDAL takes some names for addresses, archives or drivers, and this plain one for none.
    """
    with tempfile.TemporaryDirectory() as folder:
        for ending, file in files.items():
            Path(folder, "data" + ending.replace("*", suffix)).symlink_to(file.resolve())
        yield Path(folder, "data" + suffix)
