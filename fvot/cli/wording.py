"""The library's messages, in the words of the command line."""

from __future__ import annotations

import re
from argparse import Namespace
from typing import Any

_OPTION = re.compile(
    r'\b(cells|layout|linear_solver|continuation|reconstruction|method|tol)="?([\w.+-]*\w)"?'
)
_PHRASES = {
    "With normalize=False": "With --no-normalize",
    "pass normalize=True": "leave out --no-normalize",
    "max_memory (--max-memory)": "--max-memory",
    "the PETSc option snes_max_it": "-fvot_snes_max_it",
    " (or fvot.mesh.voronoi)": "",
    "With growth=": "With --growth",
    "growth must be": "--growth must be",
    "weights must be": "--weights must be",
    'With scale="panel"': "With --scale panel",
    "view must be": "--view must be",
    "view is for": "--view is for",
    "tidy=True": "--tidy",
    "simplify=True": "--simplify",
    'crs="auto"': "--crs auto",
    "use fvot.mesh.globe or from_raster": "pass --globe",
    "or a mesh in metres, with crs=": "or for a small region --crs auto",
    "with mesh.largest_piece()": "with --largest-piece",
    "Make it with crs=": "Name it with --crs",
    "or crs= does": "or --crs does",
    "size=": "--size ",
    "a smaller size": "a smaller --size",
    "a larger tol": "a larger --tol",
    "number of steps.": "number of --steps.",
    "steps must be": "--steps must be",
    "tol must be": "--tol must be",
    "fvot.converge refines": "--accuracy 0.01 refines",
    "fvot.plan gives": "`fvot plan` gives",
    "fvot.solve finds": "`fvot solve` finds",
    "more steps, about": "more --steps, about",
    "accuracy must be": "--accuracy must be",
    "checkpoint belongs": "--checkpoint belongs",
    "and accuracy is": "and --accuracy is",
    "and give a mesh": "and give --mesh",
}


def in_command_words(message: str, args: Namespace | None) -> str:
    """With flags for options, and the files' names for rho0 and rho1."""
    given = vars(args) if args else {}
    paths = [given.get(key) for key in ("start", "end", "mesh", "mask", "input", "file", "speed")]
    paths += given.get("densities", [])
    # The names of files are the user's own words, whatever they look like.
    names = {part for path in paths if path for part in (path, re.split("[:@]", path)[0]) if part}
    pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "$^"
    parts = re.split(f"({pattern})", message)
    parts[::2] = [_reworded(part, given) for part in parts[::2]]
    return "".join(parts)


def _reworded(text: str, given: dict[str, Any]) -> str:
    for python, command in _PHRASES.items():
        text = text.replace(python, command)
    text = re.sub(r"(?<=cannot be combined with )[a-z_]+(?=\.)", _as_flag, text)
    flag = "--{} {}" if "layout" in given else "`fvot solve --{} {}`"  # Others lack these flags.
    text = _OPTION.sub(lambda option: flag.format(option[1].replace("_", "-"), option[2]), text)
    files = {"rho0": given.get("start"), "rho1": given.get("end")}
    files |= {f"densities[{k}]": path for k, path in enumerate(given.get("densities", []))}
    files["speed"] = given.get("speed") and f"The speed in {given['speed']}"
    # Only as the subject of a sentence: a list of a file's fields may hold these names too.
    return re.sub(
        r"(\brho[01]|densities\[\d+]|^speed)(?= (has|have|is|are|and) )",
        lambda name: files.get(name[0]) or name[0],
        text,
    )


def _as_flag(option: re.Match[str]) -> str:
    return "--" + option[0].replace("_", "-")
