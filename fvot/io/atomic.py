"""Files that are replaced whole or not at all."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fvot.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Find out before a long solve whether its result can be written."""
    _new_file_beside(Path(path)).unlink()


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a new file to write, and rename it to `path` if the block ends well."""
    draft = _new_file_beside(Path(path))
    target = Path(os.path.realpath(path))
    try:
        yield draft
        with open(draft, "rb") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _refusal(Path(path), error) from None
    finally:
        draft.unlink(missing_ok=True)


def _new_file_beside(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.stem[:64]}.{secrets.token_hex(4)}.part{target.suffix}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device. Name a file.")
        draft.touch(exist_ok=False)
    except OSError as error:
        raise _refusal(path, error) from None
    return draft


def _refusal(path: Path, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(
        f"Cannot write {path}: {cause}. Choose a folder that exists, is writable and has room."
    )
