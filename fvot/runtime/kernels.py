"""The `kernel` decorator: plain Python in, a call to cached machine code out.

The annotations of a kernel are its signature: the array types of `fvot.runtime.lanes`, `int`,
`float`, `bool`, and named tuples of those. A kernel allocates nothing, returns nothing and cannot
raise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial, update_wrapper
from typing import Any, NamedTuple

from fvot.runtime.lanes import WIDTH, Window
from fvot.runtime.machine import Call, MachineCode, pack, parameters
from fvot.runtime.sharing import threads


class Split(NamedTuple):
    """Runs of a kernel's rows: those that threads may take `together`, and the rest, `after`."""

    together: Sequence[range]
    after: Sequence[range] = ()


class Kernel:
    """A compiled function. Arguments are given by position, and checked against its annotations.

    Args:
        shared: The argument whose rows its outer loop runs over, if threads may share them. Of a
            named tuple, it is the first field. Unless a call brings its own `Split`, no row's
            work may write what another's reads or writes.
    """

    def __init__(self, function: Callable[..., None], library: Library, shared: str | None) -> None:
        self._function, self._library = library.export(function), library
        self._shared = shared is not None
        self._place = 0 if shared is None else function.__code__.co_varnames.index(shared)
        update_wrapper(self, function)

    def __call__(self, *arguments: Any, split: Split | None = None) -> None:
        self.bind(*arguments, split=split)()

    def bind(self, *arguments: Any, split: Split | None = None) -> Call:
        """A call that is checked and packed once, for arrays that stay where they are."""
        words: list[int] = []
        kinds, place = parameters(self._function), self._place
        width = pack(kinds[:place], arguments[:place], words)
        own = slice(len(words) + 1, len(words) + 3)  # Where the rows of that argument will stand.
        width = math.gcd(width, pack(kinds[place:], arguments[place:], words))
        entry = self._library.load(width)[self._function]

        def on(run: range) -> Call:
            words[own] = run.start, run.stop
            return Call(entry, words, arguments)

        if self._shared and split is None and threads.count() > 1:
            split = Split(threads.blocks(range(*words[own]), max(map(_size, arguments))))
        if split is None:
            return Call(entry, words, arguments)
        return threads.together([*map(on, split.together)], [*map(on, split.after)])


def _size(argument: Any) -> int:
    return getattr(argument.values if type(argument) is Window else argument, "size", 0)


class Library(MachineCode):
    """Kernels that are compiled together."""

    def shared(self, argument: str) -> Callable[[Callable[..., None]], Kernel]:
        """As `kernel`, for one whose loop over the rows of an argument is shared among threads."""
        return partial(self.kernel, shared=argument)

    def kernel(self, function: Callable[..., None], shared: str | None = None) -> Kernel:
        """Compile a function."""
        return Kernel(function, self, shared)


LIBRARY = Library()
kernel, shared, inline = LIBRARY.kernel, LIBRARY.shared, LIBRARY.inline
# These are apart so that nobody waits for kernels that their call does not run.
PLANS = Library("kernels for plans", [WIDTH])
WAYS = Library("kernels for shortest ways", [WIDTH])
PAIRED = Library("kernels for single time steps", [4])  # Its vectors are 2 × 2 matrices.
