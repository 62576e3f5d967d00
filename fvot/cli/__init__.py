"""The `fvot` command: arguments in, library calls out, and no numerics.

Start with `commands`. `arguments` has the grammar and the help, `inputs` finds the mesh and the
densities, `wording` puts messages in the words of flags, and `main` here sets the exit status.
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
from fvot.runtime.backend import MPI, split_arguments


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for bad input, and 1 for no convergence."""
    own = split_arguments(sys.argv[1:] if arguments is None else arguments)[1]
    options = None

    def say(kind: str, message: object) -> None:
        _say(f"{kind}: {in_command_words(str(message), options)}")

    with contextlib.ExitStack() as stack:
        if MPI.COMM_WORLD.rank != 0:  # All ranks have the same to say.
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        stack.enter_context(warnings.catch_warnings())
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        try:
            options = parser().parse_args(own)
            options.run(options)
        except Error as error:
            say("error", error)
            return 1 if isinstance(error, ConvergenceError) else 2
        except KeyboardInterrupt:
            _say("interrupted")
            return 130
    return 0


def _say(message: str) -> None:
    if MPI.COMM_WORLD.rank == 0:
        fresh_line = "\r\033[K" if sys.stderr.isatty() else ""  # in place of the progress bar
        print(f"{fresh_line}fvot: {message}", file=sys.stderr, flush=True)
