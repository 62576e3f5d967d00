"""A table of numbers between files, as CSV."""

from __future__ import annotations

import csv
import io
import os
import re
from collections.abc import Sequence

from fvot.io.atomic import replacing
from fvot.runtime.arrays import Array


def square_table(files: Sequence[str], values: Array) -> str:
    """With the files' names along the top and down the side."""
    names, text = list(map(_as_text, files)), io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(["file", *names])
    for name, row in zip(names, values, strict=True):
        writer.writerow([name, *(float(f"{value:.9g}") for value in row)])
    return text.getvalue()


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """In UTF-8, whole or not at all."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def _as_text(file: str) -> str:
    """A spreadsheet would run "=a.png" as a formula. "./=a.png" is text, and is the same file."""
    name = os.fsencode(file).decode(errors="backslashreplace")
    return name if re.match(r"[\w./]", name) else f"./{name}"
