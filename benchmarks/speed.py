"""Measure the figures of docs/performance.md, each run in processes of its own.

    python benchmarks/speed.py [GROUP ...] [--output DIR]

All groups together take most of an hour on two cores, and 16 GB. Compare ratios between machines,
not seconds.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

SCALING = {"cross": "harmonic", "translation": "harmonic", "translation, linear": "linear"}
POT_SECONDS = 600

runs: dict[str, dict[str, Any]] = {}
ratios: list[str] = []


def run(name: str, level: int, ranks: int = 2, limit: int = 3600, **options: str) -> dict[str, Any]:
    """The figures of a case, measured once however many groups ask for them."""
    options = {key: value for key, value in options.items() if value not in ("harmonic", "auto")}
    label = ", ".join([name, *options.values()]) + f" | {level} | {ranks}"
    if label not in runs:
        case = [
            sys.executable,
            Path(__file__).with_name("case.py"),
            name,
            level,
            json.dumps(options),
        ]
        command = ["timeout", limit, "mpirun", "-n", ranks, *case]
        result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        if result.returncode == 124:
            runs[label] = {"seconds": float(limit), "route": "stopped at the time limit"}
        elif result.returncode != 0:
            sys.exit(f"{label} failed:\n{result.stdout}{result.stderr}")
        else:
            runs[label] = json.loads(result.stdout.splitlines()[-1])
        print(row(label), flush=True)
    return runs[label]


def row(label: str) -> str:
    """A line of the table of runs."""
    formats = {
        "seconds": ".1f",
        "GB": ".2f",
        "newton": "d",
        "krylov": "d",
        "distance": ".7f",
        "route": "s",
    }
    cells = (
        format(runs[label][key], style) if key in runs[label] else ""
        for key, style in formats.items()
    )
    return f"| {label} | " + " | ".join(cells) + " |"


def compare(what: str, top: dict[str, Any], bottom: dict[str, Any], key: str = "seconds") -> None:
    """Add a line to the table of ratios."""
    ratios.append(f"| {what} | {top[key] / bottom[key]:.2f} |")


def scaling() -> None:
    """Eight times the unknowns a level."""
    for label, mean in SCALING.items():
        *_, fourth, fifth = (run(label.split(",")[0], n, reconstruction=mean) for n in (3, 4, 5))
        compare(f"Level 5 over level 4: {label}", fifth, fourth)


def ranks() -> None:
    """One, two and eight ranks."""
    for level in (4, 5):
        one, two, eight = (run("cross", level, count) for count in (1, 2, 8))
        compare(f"1 rank over 2, level {level}", one, two)
        compare(f"8 ranks over 2, level {level}", eight, two)
        compare(f"Krylov iterations, 8 ranks over 1, level {level}", eight, one, "krylov")


def paper() -> None:
    """Algorithm 1 with direct solves."""
    published = run("cross", 4, continuation="paper", linear_solver="mumps")
    compare(
        "The paper's algorithm with MUMPS over the defaults, level 4", published, run("cross", 4)
    )


def maze() -> None:
    """A case on which the Krylov route falters."""
    for mean in ("harmonic", "linear"):
        both = (run("maze", 4, reconstruction=mean, linear_solver=s) for s in ("auto", "mumps"))
        compare(f'"auto" over "mumps" in the maze, {mean}', *both)


def pot() -> None:
    """The network simplex of POT, which uses one core."""
    for level in (4, 5):
        ours = run("gaussians", level)
        compare(f"POT's emd2 over fvot, level {level}", run("pot", level, 1, POT_SECONDS), ours)


GROUPS = {group.__name__: group for group in (scaling, ranks, paper, maze, pot)} | {
    "repair": lambda: run("repair", 0, ranks=1),
    "cube": lambda: run("cube", 4),
    "mumps": lambda: run("cross", 5, linear_solver="mumps"),
    "level6": lambda: run("cross", 6),
}


def draw(path: Path) -> None:
    """Time and memory against the number of unknowns."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, key in zip(figure.subplots(1, 2), ("seconds", "GB"), strict=True):
        for label in SCALING:
            levels = [n for n in range(3, 7) if f"{label} | {n} | 2" in runs]
            unknowns = [14 * 4**n * (4 * 2**n - 1) for n in levels]
            axes.loglog(
                unknowns, [runs[f"{label} | {n} | 2"][key] for n in levels], "o-", label=label
            )
        anchor = runs["cross | 5 | 2"][key]
        axes.loglog(
            [2e5, 1.5e7], [anchor * n / 1.82e6 for n in (2e5, 1.5e7)], "k:", label="proportional"
        )
        axes.set(xlabel="unknowns", ylabel=f"{key}, on 2 ranks")
    figure.axes[0].legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--output", type=Path, default="output")
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    args.output.mkdir(parents=True, exist_ok=True)
    head = (
        "| Case | Level | Ranks | Seconds | GB | Newton | Krylov | Distance | Route |\n"
        + "| --- " * 9
        + "|"
    )
    print(head)
    for group in args.groups or GROUPS:
        GROUPS[group]()
    tail = "\n".join(["", "| Ratio | Measured |", "| --- | --- |", *ratios, ""])
    print(tail)
    (args.output / "speed.md").write_text(
        "\n".join([head, *map(row, runs), tail]), encoding="utf-8"
    )
    if "cross | 5 | 2" in runs:
        draw(args.output / "scaling.png")
