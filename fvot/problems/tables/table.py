"""What the two methods of `distances` share: the pairs, their entries, and the warnings."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fvot.errors import Error, InputError
from fvot.mesh.core import Mesh
from fvot.model.checked import listed_densities
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective

MAX_ENTRIES = 10_000_000  # The smallest solves would take a core a week.
_MOST_NAMED = 10  # Pairs that fail, each with a warning of its own.


class Entry(NamedTuple):
    """The distance of a pair, and whether that is too rough; or NaN, and why."""

    distance: float
    rough: bool = False
    failure: Error | None = None

    @classmethod
    def failed(cls, error: Error) -> Entry:
        """With a copy of the error, since its traceback holds the whole solve."""
        return cls(math.nan, failure=type(error)(str(error)))


class Table(NamedTuple):
    """What is to be solved.

    Attributes:
        densities: All of them as given, by what messages call each.
        pairs: (pairs, 2) the numbers of the two densities.
        counts: Those of the rows, and of the columns if they are other densities.
    """

    densities: dict[str, Any]
    pairs: Array
    counts: list[int]

    @classmethod
    def of(cls, mesh: Mesh, densities: Any, others: Any, comm: MPI.Comm) -> Table:
        """From the user's lists. Collective."""
        with collective(comm):
            lists = {"densities": densities} | ({} if others is None else {"others": others})
            lists = {name: listed_densities(items, mesh, name) for name, items in lists.items()}
            counts = [*map(len, lists.values())]
            if (size := counts[0] * counts[-1]) > MAX_ENTRIES:
                raise InputError(
                    f"A table of {size:,} distances is over the limit of {MAX_ENTRIES:,}. Make it "
                    "in parts, with others=."
                )
        expected = comm.bcast(counts)
        with collective(comm):
            if counts != expected:
                raise InputError(
                    f"Ranks 0 and {comm.rank} were given different numbers of densities."
                )
        if others is None:
            pairs = np.column_stack(np.triu_indices(counts[0], 1))
        else:
            pairs = np.indices(counts).reshape(2, -1).T + (0, counts[0])
        named = {f"{name}[{k}]": x for name, items in lists.items() for k, x in enumerate(items)}
        return cls(named, pairs, counts)

    def filled(self, entries: Sequence[Entry]) -> Array:
        """(rows, columns) from one entry a pair."""
        found, (rows, columns) = np.zeros((self.counts[0], self.counts[-1])), self.pairs.T
        is_square = len(self.counts) == 1
        found[rows, columns if is_square else columns - len(found)] = [e.distance for e in entries]
        return found + found.T if is_square else found

    def tell_of_failures(self, entries: Sequence[Entry]) -> None:
        """Warn of the pairs that failed. If all did, raise."""
        failures = [(k, entry.failure) for k, entry in enumerate(entries) if entry.failure]
        if failures and len(failures) == len(entries):
            raise failures[0][1]
        names = list(self.densities)
        for k, failure in failures[:_MOST_NAMED]:
            first, last = (names[end] for end in self.pairs[k])
            message = f"{first} and {last} have NaN for their distance. {failure}"
            warnings.warn(message, stacklevel=3)
        if len(failures) > _MOST_NAMED:
            warnings.warn(f"{len(failures) - _MOST_NAMED} more pairs have NaN too.", stacklevel=3)
