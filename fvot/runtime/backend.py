"""MPI and PETSc: their import, their fitness for fvot, their errors, and scoped options."""

from __future__ import annotations

import os
import re
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from fvot.errors import Error, InputError
from fvot.runtime.arguments import split_arguments

__all__ = ["MPI", "PETSc", "logged", "scoped_options"]

# PETSc's codes for a value that it cannot use: unsupported, wrong, out of range, a file that does
# not open, an unknown type, a missing solver. And that for a failed allocation.
_BAD_OPTION, _NO_MEMORY = (56, 62, 63, 65, 86, 92), 55

_REMEDY = (
    "In a checkout of fvot, `conda env create --file environment.yml` brings a suitable build. "
    'docs/install.md also covers Debian, Spack and `pip install ".[wheels]"`.'
)


def _refuse(advice: str) -> NoReturn:
    """Fail the import. The command needs this package to start, so it can only be ended here."""
    if Path(sys.argv[0]).name == "fvot" or sys.argv[0] == "-m" and "fvot" in sys.orig_argv:
        print(f"fvot: error: {advice}", file=sys.stderr)
        sys.exit(2)
    raise ImportError(advice) from None


def check_build(petsc: Any) -> None:
    """Refuse a build of PETSc on which fvot cannot give right answers."""
    if np.dtype(petsc.ScalarType) != np.float64:
        _refuse(
            "fvot needs a PETSc with real, double-precision scalars, but this one has "
            f"{np.dtype(petsc.ScalarType)}. Point PETSC_DIR at a real build. {_REMEDY}"
        )
    if not petsc.Sys.hasExternalPackage("mumps"):
        _refuse(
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
    _refuse(f"fvot needs mpi4py and petsc4py ({error}). {_REMEDY}")

check_build(PETSc)

# PETSc is not thread-safe, and a process has one database of options. So threads take turns.
_turn = threading.RLock()


def _new_turn() -> None:
    """After a fork, the thread whose turn it was may be gone."""
    global _turn
    _turn = threading.RLock()


os.register_at_fork(after_in_child=_new_turn)


@contextmanager
def petsc_errors() -> Iterator[None]:
    """Raise PETSc's failures as fvot's. What a callback raised comes out as it was."""
    try:
        yield
    except PETSc.Error as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error) and cause.__cause__ is not None:
            cause = cause.__cause__
        if not isinstance(cause, PETSc.Error):
            raise cause from cause.__cause__
        # The text is a stack of calls, then the kind of error, and last the particulars.
        lines = [re.sub(r"^\[\d+\] ", "", line) for line in str(cause).splitlines()]
        calls = [k for k, line in enumerate(lines) if re.match(r"\w+\(\) at ", line)]
        said = lines[calls[-1] + 1 :] if calls else lines
        what = " ".join(said[1:] or said).rstrip(". ")
        where = f" in {lines[calls[-1]].split('(')[0]}" if calls else ""
        if cause.ierr in _BAD_OPTION:
            raise InputError(f"PETSc failed{where}: {what}. Check the PETSc options.") from None
        remedy = "Check any PETSc options, or try another linear_solver."
        if cause.ierr == _NO_MEMORY:
            remedy = "It ran out of memory. Use a coarser mesh, fewer steps or more machines."
        raise Error(f"PETSc failed{where}: {what}. {remedy}") from None


@contextmanager
def scoped_options(
    prefix: str, options: Mapping[str, Any], *, overrule: bool = False
) -> Iterator[None]:
    """Put `options` in PETSc's global database for the length of a block.

    Such a block in another thread waits for this one to end.

    Args:
        prefix: Goes before each name.
        options: Values by name; None stands for a flag.
        overrule: Whether they replace options that are set already, or are only defaults.
    """
    previous: dict[str, str | None] = {}
    with _turn:
        database = PETSc.Options()
        try:
            for key, value in options.items():
                name = prefix + key
                present = database.hasName(name)
                if overrule or not present:
                    previous[name] = database.getString(name, "") if present else None
                    del database[name]  # Asking for it has marked it as used.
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


def unused_options(prefix: str, names: Iterable[str]) -> set[str]:
    """Those of the options now set that nothing has asked for. An old PETSc cannot tell."""
    used = getattr(PETSc.Options(), "used", lambda name: True)
    return {name for name in names if not used(prefix + name)}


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
