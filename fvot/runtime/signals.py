"""SIGINT and SIGTERM as exceptions, which can wait for a point where it is safe to stop.

A rank that stopped at once could leave the others waiting for its next message, or HDF5 with half
a file. Handlers that the program has set itself are left in place.
"""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_DEFAULTS: dict[int, Any] = {
    signal.SIGINT: signal.default_int_handler,
    signal.SIGTERM: signal.SIG_DFL,
}


class Terminated(SystemExit):
    """What SIGTERM raises. Uncaught, it ends Python with the status that the signal would give."""

    def __init__(self, *message: object) -> None:
        super().__init__(128 + signal.SIGTERM)

    def __str__(self) -> str:
        return "stopped by SIGTERM"


class _State(threading.local):
    """Only the main thread gets signals, so in any other this stays as it starts."""

    deferring = False
    pending: BaseException | None = None


_state = _State()


@contextmanager
def handled(*, defer: bool) -> Iterator[None]:
    """Turn both signals into exceptions during a block: at once, or if `defer`, at its end."""
    before, _state.deferring = _state.deferring, defer
    main = threading.current_thread() is threading.main_thread()
    taken = [
        number for number in _DEFAULTS if main and signal.getsignal(number) == _DEFAULTS[number]
    ]
    try:
        for number in taken:
            signal.signal(number, _receive)
        if not defer:
            raise_pending()
        yield
    except BaseException:
        if not before:
            _state.pending = None  # The block is ending anyway.
        raise
    finally:
        for number in taken:
            if signal.getsignal(number) is _receive:
                signal.signal(number, _DEFAULTS[number])
        _state.deferring = before
    if not before:
        raise_pending()


def pending() -> BaseException | None:
    """The exception of a signal that has been deferred, if there is one."""
    return _state.pending


def raise_pending() -> None:
    """Raise that exception."""
    error, _state.pending = _state.pending, None
    if error is not None:
        raise error


def _receive(number: int, frame: Any) -> None:
    # METIS borrows SIGTERM, and some builds of it put our handler back for one signal only.
    signal.signal(number, _receive)
    _state.pending = KeyboardInterrupt() if number == signal.SIGINT else Terminated()
    if not _state.deferring:
        raise_pending()
