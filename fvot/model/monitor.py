"""The record of a Newton step, and a progress bar."""

from __future__ import annotations

import sys
from contextlib import suppress
from dataclasses import dataclass, field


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


def progress(step: Step) -> None:
    """A monitor: from rank 0, a bar on a terminal and lines in a log (standard error).

    A log gets a line for each step, or of several solves a line for each.
    """
    if step.rank == 0:
        with suppress(OSError):  # A log on a full disk is no reason to lose the solve.
            _show(step)


def _show(step: Step) -> None:
    lower, upper = step.bounds
    text = f"step {step.number:3d}  mu {step.barrier:.1e}  [{lower:.7g}, {upper:.7g}]"
    text = f"{step.task}  {text}" if step.task else text
    if sys.stderr.isatty():
        bar = ("#" * int(16 * step.fraction)).ljust(16, "-")
        end = "\n" if step.fraction == 1 else ""
        print(f"\r{step.fraction:4.0%} |{bar}| {text}\033[K", end=end, file=sys.stderr, flush=True)
    elif not step.task or step.number == 1 or step.fraction == 1:
        solver = f"{step.linear_solver}, {step.krylov_steps} iterations"
        print(f"{text}  ({solver})", file=sys.stderr, flush=True)
