"""MPI and PETSc: their import, their fitness for fvot, and scoped options."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

__all__ = ["MPI", "PETSc", "logged", "scoped_options", "split_arguments"]

_REMEDY = (
    'On Linux x86-64 with Python 3.12 or newer, `pip install ".[wheels]"` in a checkout of fvot '
    "brings a suitable build. docs/install.md covers Debian, conda and Spack."
)


def split_arguments(arguments: Sequence[str]) -> tuple[dict[str, str | None], list[str]]:
    """Separate PETSc options, such as `-ksp_rtol 1e-3`, from a program's own arguments.

    Handing PETSc everything would make it answer to `-h` and `-v` too.
    """
    options: dict[str, str | None] = {}
    others: list[str] = []
    name = None
    for word in arguments:
        if re.fullmatch(r"-([a-zA-Z]\w*_\w+|info)", word):
            name = word[1:]
            options[name] = None
        elif name is not None and not re.match(r"--|-[a-zA-Z]", word):
            options[name], name = word, None
        else:
            others.append(word)
            name = None
    return options, others


def check_build(petsc: Any) -> None:
    """Refuse a build of PETSc on which fvot cannot give right answers."""
    if np.dtype(petsc.ScalarType) != np.float64:
        raise ImportError(
            "fvot needs a PETSc with real, double-precision scalars, but this one has "
            f"{np.dtype(petsc.ScalarType)}. Point PETSC_DIR at a real build. {_REMEDY}"
        )
    if not petsc.Sys.hasExternalPackage("mumps"):
        raise ImportError(
            "fvot needs a PETSc with MUMPS, and this one was built without it. Configure PETSc "
            f"with --download-mumps --download-scalapack. {_REMEDY}"
        )


_COMMAND_LINE = split_arguments(sys.argv[1:])[0]

try:
    import petsc4py
    from mpi4py import MPI  # Before PETSc starts, or its wheel cannot find the MPI library.

    _words = [word for name, value in _COMMAND_LINE.items() for word in ("-" + name, value) if word]
    # Python handles signals; PETSc would abort on a closed pipe.
    petsc4py.init(["fvot", "-no_signal_handler", *_words])
    from petsc4py import PETSc
except (ImportError, RuntimeError) as error:
    raise ImportError(f"fvot needs mpi4py and petsc4py ({error}). {_REMEDY}") from None

check_build(PETSc)


@contextmanager
def scoped_options(
    prefix: str, options: Mapping[str, Any], *, overrule: bool = False
) -> Iterator[None]:
    """Put `options` in PETSc's global database for the length of a block.

    Args:
        prefix: Goes before each name.
        options: Values by name; None stands for a flag.
        overrule: Whether they replace options that are set already, or are only defaults.
    """
    database = PETSc.Options()
    previous: dict[str, str | None] = {}
    try:
        for key, value in options.items():
            name = prefix + key
            present = database.hasName(name)
            if overrule or not present:
                previous[name] = database.getString(name, "") if present else None
                database[name] = value
        yield
    finally:
        for name, old in previous.items():
            if old is None:
                del database[name]
            else:
                database[name] = old or None


def has_options(prefix: str) -> bool:
    """Whether any option in PETSc's global database starts with `prefix`."""
    return any(name.lower().startswith(prefix.lower()) for name in PETSc.Options().getAll())


def command_line_options(prefix: str) -> dict[str, str | None]:
    """The options under `prefix` on the command line, without it.

    PETSc has not seen them if another library initialised it before fvot was imported.
    """
    return {
        name.removeprefix(prefix): value
        for name, value in _COMMAND_LINE.items()
        if name.startswith(prefix)
    }


@contextmanager
def logged(name: str) -> Iterator[None]:
    """Book the work of a block to a stage of `-log_view`."""
    stage = PETSc.Log.Stage(f"fvot {name}")
    stage.push()
    try:
        yield
    finally:
        stage.pop()
