"""Decode each file once, however many parts of one command ask for it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar

from fvot.io.selection import Selection

Name = TypeVar("Name", Path, Selection)
T = TypeVar("T")

_decoded: ContextVar[dict[Any, Any] | None] = ContextVar("decoded", default=None)


@contextmanager
def remembering() -> Iterator[None]:
    """Within this block, readers marked `once` keep what they return."""
    token = _decoded.set({})
    try:
        yield
    finally:
        _decoded.reset(token)


def once(read: Callable[[Name], T]) -> Callable[[Name], T]:
    """Mark a reader. Its callers may share the result, so they must not change it."""

    @wraps(read)
    def remembered(name: Name) -> T:
        if (decoded := _decoded.get()) is None:
            return read(name)
        path, *parts = [name] if isinstance(name, Path) else name
        if (key := (read, Path(str(path)).resolve(), *parts)) not in decoded:
            decoded[key] = read(name)
        return decoded[key]

    return remembered
