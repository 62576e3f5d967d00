"""Where compiled kernels are kept, so that each machine compiles them once."""

from __future__ import annotations

import fcntl
import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from fvot.runtime.fingerprint import compiler_has_changed, fingerprint

_DIGEST_BYTES = 32  # Each file starts with the SHA-256 of the rest, so a damaged one is never run.


def cached(
    what: str, functions: Sequence[Any], processor: str, build: Callable[[], bytes]
) -> bytes:
    """The machine code of `functions`, from the first folder that has it, or else from `build`.

    Processes that start at once queue on a lock, so that one builds and the others read.
    """
    name = f"kernels-{fingerprint(functions, what + processor)}.bin"
    for folder in _folders():
        if code := _read(folder / name):
            return code
    for folder in _folders():
        with ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                lock = stack.enter_context(open((folder / name).with_suffix(".lock"), "a"))
            except OSError:
                continue
            with suppress(OSError):  # Some network file systems have no locks.
                fcntl.flock(lock, fcntl.LOCK_EX)
            if code := _read(folder / name):
                return code
            code = _announced(build, f"{what}, once for this machine, into {folder}")
            if not compiler_has_changed():
                _write(folder / name, code)
            return code
    return _announced(build, f"{what}, with no folder to keep them in; set FVOT_CACHE_DIR to one")


def _folders() -> Iterator[Path]:
    if chosen := os.environ.get("FVOT_CACHE_DIR"):
        yield Path(chosen)
        return
    yield Path(__file__).parent / "__pycache__"
    users = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if users.is_absolute():  # It is not for a user who has no home.
        yield users / "fvot"
    with suppress(OSError):
        # Anyone may write beside this one, so it counts only if it is ours alone.
        private = Path(tempfile.gettempdir()) / f"fvot-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        if (status := private.lstat()).st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    code = content[_DIGEST_BYTES:]
    return code if hashlib.sha256(code).digest() == content[:_DIGEST_BYTES] else None


def _write(path: Path, code: bytes) -> None:
    try:
        path.write_bytes(hashlib.sha256(code).digest() + code)
    except OSError as error:
        with suppress(OSError):
            path.unlink()
        print(f"fvot: the kernels could not be kept ({error}).", file=sys.stderr, flush=True)


def _announced(build: Callable[[], bytes], what: str) -> bytes:
    print(f"fvot: compiling its {what} ...", file=sys.stderr, flush=True)
    start = time.perf_counter()
    code = build()
    print(f"fvot: compiled in {time.perf_counter() - start:.0f} s.", file=sys.stderr, flush=True)
    return code
