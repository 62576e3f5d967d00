"""The errors and the warning that fvot raises. Each reaches every rank of the communicator."""

from __future__ import annotations

from typing import Any


class Error(Exception):
    """Base class of every error raised by fvot."""


class MeshError(Error, ValueError):
    """A mesh or a geometry cannot be used."""


class InputError(Error, ValueError):
    """A density, an option or a file cannot be used."""


class OptionError(InputError, TypeError):
    """A keyword that a call does not take. Python's own error for that is a `TypeError`."""


class ResolutionWarning(UserWarning):
    """The cells or the steps are too coarse for a distance, or for a density's shape."""


class ConvergenceError(Error):
    """The solver stopped before it met its tolerance.

    Attributes:
        geodesic: The last iterate, as a `Geodesic`.
        bounds: The best (lower, upper) bounds found on the distance.
    """

    def __init__(
        self, message: str, geodesic: Any = None, bounds: tuple[float, float] | None = None
    ) -> None:
        super().__init__(message)
        self.geodesic = geodesic
        self.bounds = bounds
