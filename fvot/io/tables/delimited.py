"""Text files of numbers, however a person, a spreadsheet or a script saved them."""

from __future__ import annotations

import codecs
import csv
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from fvot.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([ed][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I)
# A spreadsheet's #N/A, #DIV/0! or ##### in the first column is bad data, not a comment.
_COMMENT = re.compile(r"\s*(%|```|#(?![A-Z/0#]+[!?]?[,;\t|]|[A-Z/0]+[!?]|N/A))")
_QUOTED = re.compile(r'(?<![^,;|\s])"[^"]*(?:""[^"]*)*"(?![^,;|\s])')
GAPS = ("", "na", "nan")  # How spreadsheets, R and NumPy write a value that is missing.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Typographic spaces, minus signs and apostrophes; stray byte-order and end-of-file marks.
_PLAIN = str.maketrans("\xa0\u202f\u2009\u2212\u2013\u2019", "   --'", "\ufeff\u200b\x1a")
_PLAIN |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # East Asian wide forms.


class Row(NamedTuple):
    """The trimmed fields of a line, without the empty ones at its end."""

    line: int
    fields: list[str]


def is_number(field: str) -> bool:
    """Whether a field is a number in some spelling."""
    return _NUMBER.fullmatch(field) is not None


def read_rows(path: Path) -> list[Row]:
    """The rows that hold anything. Comment lines are left out, unless one may be the header."""
    text = decode(path.read_bytes()).translate(_PLAIN)
    if text.count("\0") > len(text) / 100:
        raise InputError(f"{path} is not a text file. Save it as CSV.")
    lines = [(k, line) for k, line in _lines(text) if line.strip()]
    lines = [(k, line) for k, line in lines if not re.fullmatch(r'"?sep=."?\s*', line, re.I)]
    data = [(k, line) for k, line in lines if not _COMMENT.match(line)]
    if not data:
        raise InputError(f"{path} holds no numbers. Check that it is the right file.")
    # NumPy and COMSOL write the header as the last comment before the data.
    header = [(k, line.lstrip("#% ")) for k, line in lines if k < data[0][0]][-1:]
    sample = [line for _, line in data[(len(data) - 1) // 2 :][:100]]
    try:
        separator = _separator(sample, [line for _, line in (header + data)[:30]])
        rows = [Row(k, _split(line, separator)) for k, line in header + data]
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Save it as CSV.") from None
    if header and any(map(is_number, rows[0].fields)):
        del rows[0]
    return [row for row in rows if row.fields]


def to_numbers(
    path: Path, rows: list[Row], columns: list[int], gaps: bool = False
) -> list[list[float]]:
    """The given columns, with the decimal mark that the file as a whole implies.

    With `gaps`, a value that is missing becomes NaN.
    """
    table = [[row.fields[j] if j < len(row.fields) else "" for j in columns] for row in rows]
    decimal = _decimal_mark(path, rows, table)
    group = re.escape(" '" + ("." if decimal == "," else ","))
    grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{decimal}]\d*)?")

    def number(field: str, line: int, column: int) -> float:
        if gaps and field.lower() in GAPS:
            return math.nan
        plain = re.sub(f"[{group}]", "", field) if grouped.fullmatch(field) else field
        try:
            if is_number(plain) and (decimal == "." or "." not in plain):
                return float(plain.replace(decimal, ".").lower().replace("d", "e"))
        except ValueError:
            pass
        found = f"{field[:40]!r} is not a number" if field else "a value is missing"
        raise InputError(
            f"{path}, line {line}, column {column + 1}: {found}. Put a plain number there, with "
            f"{decimal!r} as the decimal mark like the rest, or delete the line."
        )

    return [
        [number(field, row.line, j) for field, j in zip(fields, columns, strict=True)]
        for row, fields in zip(rows, table, strict=True)
    ]


def decode(data: bytes) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or a code page, less any byte-order mark."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        # Code pages agree on digits and on the names of our columns, so any of them will do.
        return data.decode(encoding or "cp1252", errors="replace")


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Each with its number. A line break within a quoted field ends no line."""
    text, number = re.sub(r"\r\n?", "\n", text.replace("\0", "\ufffd")), 1
    if '"' in text:
        text = _QUOTED.sub(lambda field: field[0].replace("\n", "\0"), text)
    for line in text.split("\n"):
        yield number, line.replace("\0", " ")
        number += 1 + line.count("\0")


def _split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    fields = [field.strip().strip("\"'").strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _separator(sample: list[str], head: list[str]) -> str:
    """The first separator that most lines have. Commas may be decimal marks, so they come late."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in sample]
    for separator in (";", "\t", "|"):
        if 2 * sum(separator in line for line in bare) > len(bare):
            if separator != "\t" or not any(re.search(r",\t|\t,", line) for line in bare):
                return separator
    spaced = all(re.fullmatch(r"[-+\d,eE]+( +[-+\d,eE]+)+", line) for line in bare)
    if spaced and not any(re.search(r", | ,|,\d*,", line) for line in bare):
        return " "
    return "," if any("," in line for line in bare) else " "


def _decimal_mark(path: Path, rows: list[Row], table: list[list[str]]) -> str:
    commas = [
        (row.line, f) for row, fields in zip(rows, table, strict=True) for f in fields if "," in f
    ]
    commas = [(line, field) for line, field in commas if is_number(field)]
    if not commas:
        return "."
    thousands = r"[+-]?[1-9]\d{0,2}(%s\d{3})+"
    if any(not re.fullmatch(thousands % "," + r"(\.\d*)?", field) for _, field in commas):
        return ","
    dotted = (field for fields in table for field in fields if "." in field)
    if any(not re.fullmatch(thousands % r"\.", field) for field in dotted):
        return "."
    line, field = commas[0]
    raise InputError(
        f"{path}, line {line}: {field!r} is ambiguous, as its comma may mark decimals or "
        "thousands. Save the file with a decimal point and no thousands separator."
    )
