"""A name for the machine code of some kernels, which changes with all that it is made from.

It is found from the functions as they were imported. Their files may since have been upgraded.
"""

from __future__ import annotations

import hashlib
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_type_hints

import numpy as np


def _compiler() -> bytes:
    """The source that turns kernels into machine code. Most of it is imported only to compile."""
    return b"\0".join(file.read_bytes() for file in sorted(Path(__file__).parent.rglob("*.py")))


_COMPILER = hashlib.sha256(_compiler()).digest()


def fingerprint(functions: Sequence[Any], processor: str) -> str:
    """Changes with the processor, the compiler, the functions and the constants that they read."""
    described = sorted(repr(_function(function)) for function in functions)
    text = repr((processor, sys.version_info[:2], described))
    return hashlib.sha256(_COMPILER + text.encode()).hexdigest()[:24]


def compiler_has_changed() -> bool:
    """Whether it has been upgraded since the import, so that no fingerprint describes its work."""
    return hashlib.sha256(_compiler()).digest() != _COMPILER


def _function(function: Any) -> Any:
    names = [*_names(function.__code__), *re.findall(r"\w+", repr(function.__annotations__))]
    scopes = [function.__globals__]
    scopes += [vars(item) for item in map(scopes[0].get, names) if isinstance(item, ModuleType)]
    read = [(name, scope[name]) for scope in scopes for name in names if name in scope]
    parts = function, function.__code__, function.__defaults__, *function.__annotations__.items()
    return _value((*parts, *read))


def _names(code: CodeType) -> list[str]:
    inner = (_names(item) for item in code.co_consts if isinstance(item, CodeType))
    return sum(inner, list(code.co_names))


def _value(value: Any) -> Any:
    """What the compiler sees of a value, with no address or line number in it."""
    if isinstance(value, tuple):
        return [_value(item) for item in value]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, _value(value.co_consts)
    if isinstance(value, FunctionType):  # One that kernels call is described on its own.
        return value.__module__, value.__qualname__
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.tolist()
    if isinstance(value, type) and hasattr(value, "_fields"):
        return _value(tuple(get_type_hints(value, include_extras=True).items()))
    if isinstance(value, int | float | str | type | None) or hasattr(value, "__metadata__"):
        return repr(value)
    return type(value).__name__
