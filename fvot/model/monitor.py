"""The record of a Newton step, and a progress bar."""

from __future__ import annotations

import math
import shutil
import sys
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

_open_bars: list[Any] = []  # At most one.


@dataclass(frozen=True)
class Step:
    """What a `monitor` is given, and an entry of `Geodesic.history`.

    Attributes:
        number: Counts from 1.
        barrier: The barrier parameter μ, for the problem scaled to volume 1 and mass 1.
        length: The share of the full Newton step that was taken.
        residual: The 2-norm of the scaled residual, as `-fvot_snes_monitor` prints it.
        linear_solver: "krylov" or "mumps".
        krylov_steps: The FGMRES iterations of this step.
        bounds: The best so far, on the distance, or on the cost if there is an energy. The upper
            one is infinite until the two are close.
        fraction: A rough share of the work that is done; 1 on convergence, and only then.
        rank: Of the process that is being told, in the problem's communicator.
        task: Which of several solves this is, such as a flow's time. `number` starts anew in each,
            and `fraction` counts them all.
        estimate: The present guess at what the `bounds` enclose. It is not saved.
        quantity: What that is: "distance" or "cost".
    """

    number: int
    barrier: float
    length: float
    residual: float
    linear_solver: str
    krylov_steps: int
    bounds: tuple[float, float]
    fraction: float
    rank: int = field(default=0, compare=False, repr=False)
    task: str = field(default="", compare=False, repr=False)
    estimate: float = field(default=math.nan, compare=False, repr=False)
    quantity: str = field(default="", compare=False, repr=False)


def progress(step: Step) -> None:
    """A monitor: from rank 0, a bar on a terminal or in a notebook, and lines in a log.

    It writes to standard error. A log gets a line for each step, or of several solves one for each.

    Args:
        step: What a solving call passes to its `monitor`.

    >>> import fvot
    >>> line = fvot.mesh.box(0, 1, 50)
    >>> path = fvot.solve(line, lambda x: 2 - x[0], lambda x: 1 + x[0], monitor=fvot.progress)
    """
    if step.rank == 0:
        with suppress(OSError):  # A log on a full disk is no reason to lose the solve.
            if sys.stderr.isatty() or "ipykernel" in sys.modules:
                _move_bar(step)
            elif not step.task or step.number == 1 or step.fraction == 1:
                work = (
                    f"mu {step.barrier:.1e}, {step.linear_solver}, {step.krylov_steps} iterations"
                )
                print(f"{_describe(step)}  ({work})", file=sys.stderr, flush=True)


def close_bar() -> None:
    """End the bar of `progress`, if one is open, so that the next solve gets its own."""
    while _open_bars:
        with suppress(OSError):
            _open_bars.pop().close()


def _move_bar(step: Step) -> None:
    if not _open_bars:
        from tqdm import tqdm

        layout = "{percentage:3.0f}%|{bar}| {elapsed}  {desc}"
        columns, lines = shutil.get_terminal_size()  # tqdm draws nothing on one that has no size.
        size = {"ncols": columns - 1, "nrows": lines}
        _open_bars.append(tqdm(total=1, desc=_describe(step), bar_format=layout, **size))
    (bar,) = _open_bars
    bar.n = step.fraction
    bar.set_description_str(_describe(step))
    if step.fraction == 1:
        close_bar()


def _describe(step: Step) -> str:
    text = f"step {step.number:3d}  {step.quantity} {step.estimate:#.7g}"
    return f"{step.task}  {text}" if step.task else text
