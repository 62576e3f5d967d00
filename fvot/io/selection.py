"""Which part of a file is meant: "FILE[:NAME][@TIME]"."""

from __future__ import annotations

import importlib
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from fvot.errors import InputError

_SAME_TIME = 1e-6  # Relative. Files print their times with as few as seven digits.
_MOST_LISTED = 8


class Selection(NamedTuple):
    """A file, and the field and the time that the user named, if any."""

    path: Path
    name: str | None = None
    time: str | None = None

    def __str__(self) -> str:
        return f"{self.path}{f':{self.name}' * bool(self.name)}{f'@{self.time}' * bool(self.time)}"

    @classmethod
    def parse(cls, given: str | os.PathLike[str]) -> Selection:
        """The file's name is the longest start that exists, so it may hold ":" and "@" too."""
        text = os.fspath(given)
        cuts = [len(text), *(mark.start() for mark in reversed([*re.finditer("[:@]", text)]))]
        with_suffix = [cut for cut in cuts if re.search(r"\.[a-zA-Z]\w*$", text[:cut])]
        cut = next(
            (cut for cut in cuts if os.path.exists(text[:cut])), min(with_suffix or cuts[:1])
        )
        if os.path.isdir(text[:cut]):
            cut = min([later for later in with_suffix if later > cut] or cuts[:1])
        name, at, time = text[cut:].removeprefix(":").rpartition("@")
        if not at:
            name, time = time, ""
        return cls(Path(text[:cut]), name or None, time or None)

    def field(self, names: Collection[str]) -> Selection:
        """The same, with one of `names`: the only one if none was given, and in any letter case."""
        if (whole := f"{self.name}@{self.time}") in names:
            return Selection(self.path, whole)
        matches = [name for name in names if name == self.name]
        matches = matches or [name for name in names if (self.name or name).lower() == name.lower()]
        if len(matches) != 1:
            problem = f"has no field {self.name!r}" if self.name else "needs the name of a field"
            raise InputError(
                f"{self.path} {problem}. Write {self.path}:NAME; its fields are: "
                f"{', '.join(names) or 'none'}."
            )
        return self._replace(name=matches[0])

    def place(self, count: int) -> int | None:
        """That of the chosen time among so many, if it is one of them and was chosen by place."""
        time = {"first": "#0", "last": "#-1"}.get(self.time or "", self.time or "")
        is_place = re.fullmatch(r"#-?\d+", time) and -count <= int(time[1:]) < count
        return int(time[1:]) % count if is_place else None

    def step(self, times: Sequence[str]) -> int:
        """The place of the chosen time among `times`, which are numbers or ISO dates."""
        if (place := self.place(len(times))) is not None:
            return place
        if (time := self.time) is None:
            places = list(range(len(times)))
        else:
            places = [k for k, label in enumerate(times) if label == time]
            places = places or [k for k, label in enumerate(times) if _is_time(label, time)]
        if len(places) != 1:
            raise InputError(self.time_advice(times))
        return places[0]

    def time_advice(self, times: Sequence[str]) -> str:
        """What times there are, and how to pick one."""
        field = f"{self.path}:{self.name}" if self.name else str(self.path)
        if times == [""]:
            return f"{field} has no times. Leave out @{self.time}."
        listed = times if len(times) <= _MOST_LISTED else [*times[:3], "...", *times[-2:]]
        problem = f", and {self.time!r} is not just one of them" if self.time else ""
        return (
            f"{field} has {len(times)} times ({', '.join(listed)}){problem}. Pick one, as in "
            f"{field}@{times[-1]}, @first, @last, or @#0 by its place."
        )

    def refuse_parts(self) -> None:
        """For a kind of file that holds just one density."""
        if self.name or self.time:
            raise InputError(f"{self.path} has no fields or times to pick. Give its name alone.")


def _is_time(label: str, given: str) -> bool:
    try:
        return abs(float(label) - float(given)) <= _SAME_TIME * abs(float(label))
    except ValueError:  # A date may leave out its end.
        return re.match(re.escape(given) + "[-T :]", label) is not None


def extra(module: str, task: str) -> ModuleType:
    """Import a library of the extra "rasters", which a `task` needs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{task} needs {module}. Install fvot\'s extra "rasters": in its checkout, '
            'pip install ".[rasters]".'
        ) from None
