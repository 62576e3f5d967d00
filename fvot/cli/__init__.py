"""The `fvot` command: arguments in, library calls out, and no numerics.

Start with `solving` and the other `commands`. `arguments` has the grammar and the help, `inputs`
finds the mesh and the densities, `wording` puts messages in the words of flags, and `main` here
sets the exit status.
"""

from __future__ import annotations

import contextlib
import io
import sys
import warnings
from collections.abc import Sequence

from fvot.cli.arguments import parser
from fvot.cli.wording import in_command_words
from fvot.errors import ConvergenceError, Error
from fvot.runtime.arguments import split_arguments
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import guarded
from fvot.runtime.signals import Terminated


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for bad input, and 1 for no convergence."""
    own = split_arguments(sys.argv[1:] if arguments is None else arguments)[1]
    options, said = None, set()

    def say(kind: str, message: object) -> None:
        if (line := f"{kind}: {in_command_words(str(message), options)}") not in said:
            said.add(line)
            _say(line)

    with contextlib.ExitStack() as stack:
        if MPI.COMM_WORLD.rank != 0:  # All ranks have the same to say.
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            options = parser().parse_args(own)
            with guarded(MPI.COMM_WORLD):
                options.run(options)
        except Error as error:
            say("error", error)
            return 1 if isinstance(error, ConvergenceError) else 2
        except MemoryError as error:
            _say(f"error: out of memory ({error}). Use a coarser mesh, or fewer steps.")
            return 2
        except OSError as error:  # Such as standard output on a full disk.
            _say(f"error: {error}")
            return 2
        except (KeyboardInterrupt, Terminated) as stop:
            interrupted = isinstance(stop, KeyboardInterrupt)
            resume = ". The same command resumes" if getattr(options, "checkpoint", None) else ""
            _say(("interrupted" if interrupted else str(stop)) + resume)
            return 130 if interrupted else 143
    return 0


def _say(message: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        fresh_line = "\r\033[K" if sys.stderr.isatty() else ""  # in place of an open bar
        with contextlib.suppress(OSError):
            print(f"{fresh_line}fvot: {message}", file=sys.stderr, flush=True)
