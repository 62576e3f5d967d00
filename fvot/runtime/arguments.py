"""Which words of a command line are PETSc's. Handing it all would make it answer to `-h` too."""

from __future__ import annotations

import re
from collections.abc import Sequence

_NAME = re.compile(r"-([a-zA-Z]\w*_\w+|info)")
_NUMBERS = re.compile(r"[-+]?\.?\d[\d.,eE+-]*")
_SWITCH = re.compile(r"true|false|yes|no|on|off", re.IGNORECASE)
# Options that say where to print, and the form of such a place: `draw`, `:log.txt`, `ascii:a:b`.
_PRINTS = re.compile(r"(\w*_)?(view|monitor|reason|left|info)(_\w*)?")
_VIEWER = re.compile(r"(ascii|binary|draw|hdf5|matlab|python|socket|stdout|vtk)(:.*)?|:.*")
_TAKES_A_NAME = re.compile(r"\w*_(file|filename|yaml|type|trace)")


def split_arguments(arguments: Sequence[str]) -> tuple[dict[str, str | None], list[str]]:
    """Separate PETSc options, such as `-ksp_rtol 1e-3`, from a program's own arguments."""
    options: dict[str, str | None] = {}
    others: list[str] = []
    name = None
    for word in arguments:
        if _NAME.fullmatch(word):
            name = word[1:]
            options[name] = None
        elif name is not None and _is_value(name, word):
            options[name], name = word, None
        else:
            others.append(word)
            name = None
    return options, others


def _is_value(name: str, word: str) -> bool:
    """Many options need no value. PETSc would take the next word, and may write to that file."""
    if re.match(r"--|-[a-zA-Z]", word):
        return False
    if _NUMBERS.fullmatch(word) or _SWITCH.fullmatch(word) or _VIEWER.fullmatch(word):
        return True
    if _TAKES_A_NAME.fullmatch(name):
        return True
    return not _PRINTS.fullmatch(name) and not re.search(r"[./]", word)
