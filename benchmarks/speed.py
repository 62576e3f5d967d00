"""Measure the figures of docs/performance.md, each run in processes of its own.

    python benchmarks/speed.py [GROUP ...] [--output DIR] [--baseline CHECKOUT] [--rounds N]

All groups together take about three quarters of an hour on two cores, and 10 GB. With a baseline,
the everyday, serial, cube and small groups are also run on that checkout of fvot. A shared
machine's speed drifts, so short runs are made again in later rounds, and their median counts.
Compare ratios between machines, not seconds.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import Any

import variants
from matplotlib.figure import Figure
from workloads import EVERYDAY

Figures = dict[str, Any]

COLUMNS = {
    "seconds": ".3g",
    "GB": ".2f",
    "newton": "d",
    "krylov": "d",
    "distance": ".7f",
    "route": "s",
}
SERIES = {"cross": (3, 4, 5, 6), "translation": (3, 4, 5), "shapes": (32, 64, 128, 256)}
LIMIT = 3600  # Seconds for one run.
SHORT = 30  # Seconds. A longer run is made in the first round only.

runs: dict[str, list[Figures]] = {}
in_this_round: set[str] = set()
ratios: list[str] = []
baseline: Path | None = None


def run(
    name: str, ranks: int = 2, task: str = "solve", checkout: Path | None = None, **options: str
) -> Figures:
    """The figures of a workload, measured once a round however many groups ask for them."""
    notes = [task] * (task != "solve") + ["baseline"] * (checkout is not None)
    label = ", ".join([name, *notes, *options.values()]) + f" | {ranks}"
    if label not in runs or (label not in in_this_round and median(label)["seconds"] < SHORT):
        case = [Path(__file__).with_name("case.py"), task, name, json.dumps(options)]
        command = ["timeout", LIMIT, "mpirun", "-n", ranks, sys.executable, *case]
        variables = os.environ | ({"PYTHONPATH": str(checkout)} if checkout else {})
        result = subprocess.run(
            list(map(str, command)), capture_output=True, text=True, env=variables
        )
        if result.returncode != 0:
            sys.exit(f"{label} failed:\n{result.stdout}{result.stderr}")
        runs.setdefault(label, []).append(json.loads(result.stdout.splitlines()[-1]))
        in_this_round.add(label)
        print(row(label, runs[label][-1]), flush=True)
    return median(label)


def median(label: str) -> Figures:
    """The run of middle length among those made so far."""
    return sorted(runs[label], key=lambda figures: figures["seconds"])[len(runs[label]) // 2]


def row(label: str, figures: Figures) -> str:
    """A line of the table of runs."""
    cells = (
        format(figures[key], style) if key in figures else "" for key, style in COLUMNS.items()
    )
    return f"| {label} | " + " | ".join(cells) + " |"


def compare(what: str, top: Figures, bottom: Figures, key: str = "seconds") -> float:
    """Add a line to the table of ratios."""
    ratios.append(f"| {what} | {top[key] / bottom[key]:.2f} |")
    return top[key] / bottom[key]


def against_baseline(names: tuple[str, ...], ranks: int = 2, task: str = "solve") -> None:
    """Run some workloads, each straight after the baseline has, if there is one."""
    gains = []
    for name in names:
        old = baseline and run(name, ranks, task, baseline)
        new = run(name, ranks, task)
        if old:
            gains.append(compare(f"Baseline over this, {name} on {ranks}", old, new))
    if len(gains) > 1:
        ratios.append(f"| Their geometric mean | {statistics.geometric_mean(gains):.2f} |")


def scaling() -> None:
    """Eight times the unknowns a level, and four times for twice the pixels a side."""
    for kind, sizes in SERIES.items():
        *_, before, last = (f"{kind}:{size}" for size in sizes)
        for size in sizes:
            run(f"{kind}:{size}")
        compare(f"{last} over {before}", run(last), run(before))


def ranks() -> None:
    """One, two and eight ranks."""
    for name in ("cross:5", "shapes:128"):
        one, two, eight = (run(name, count) for count in (1, 2, 8))
        compare(f"1 rank over 2, {name}", one, two)
        compare(f"Krylov iterations, 8 ranks over 1, {name}", eight, one, "krylov")


def routes() -> None:
    """The other ways to solve."""
    default = run("cross:4")
    compare("MUMPS over the defaults, cross:4", run("cross:4", linear_solver="mumps"), default)
    published = run("cross:4", continuation="paper", linear_solver="mumps")
    compare("The paper's algorithm with MUMPS over the defaults, cross:4", published, default)
    for name in ("translation:4", "cross:4", "shapes:64"):
        linear = run(name, reconstruction="linear")
        compare(f"The linear mean over the harmonic one, {name}", linear, run(name))


def models() -> None:
    """The other models, in serial."""
    plain = run("shapes:128", 1)
    for kind in variants.SOLVES + variants.FLOWS:
        compare(f"{kind} over the plain solve, shapes:128", run("shapes:128", 1, kind), plain)


def tables() -> None:
    """All 190 pairs of 20 densities."""
    one, two = (run("family:32", count, "table") for count in (1, 2))
    compare("A table over a loop of solves, family:32", one, run("family:32", 1, "loop"))
    compare("1 rank over 2, the table", one, two)


def pot() -> None:
    """The network simplex of POT, which uses one core."""
    for name in ("gaussians:4", "shapes:128"):
        compare(f"POT's emd2 over fvot, {name}", run(name, 1, "pot"), run(name))


GROUPS = {
    "everyday": lambda: against_baseline(EVERYDAY),
    "serial": lambda: against_baseline(EVERYDAY, ranks=1),
    "cube": lambda: against_baseline(("cube:32",)),
    "small": lambda: against_baseline(("cross:2",), ranks=1, task="again"),
    **{group.__name__: group for group in (ranks, scaling, routes, models, tables, pot)},
    "repair": lambda: run("bay:267", 1, "repair"),
}


def draw(path: Path) -> None:
    """Time and memory against the size of the problem."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, key in zip(figure.subplots(1, 2), ("seconds", "GB"), strict=True):
        for kind, sizes in SERIES.items():
            series = [run(f"{kind}:{size}") for size in sizes]
            axes.loglog([r["size"] for r in series], [r[key] for r in series], "o-", label=kind)
        anchor, span = run("cross:5"), (5e4, 4e6)
        line = [anchor[key] * size / anchor["size"] for size in span]
        axes.loglog(span, line, "k:", label="proportional")
        axes.set(xlabel="cells × time steps", ylabel=f"{key}, on 2 ranks")
    figure.axes[0].legend()
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", metavar="GROUP", help=", ".join(GROUPS))
    parser.add_argument("--output", type=Path, default="output")
    parser.add_argument("--baseline", type=Path, help="another checkout to compare with")
    parser.add_argument("--rounds", type=int, default=3, help="how often short runs are made")
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    if (baseline := args.baseline) and not (baseline / "fvot").is_dir():
        parser.error(f"{baseline} is not a checkout of fvot")
    args.output.mkdir(parents=True, exist_ok=True)
    head = "| Case | Ranks | Seconds | GB | Newton | Krylov | Distance | Route |\n"
    head += "| --- " * 8 + "|"
    print(head)
    for _ in range(max(args.rounds, 1)):
        in_this_round.clear()
        ratios.clear()
        for group in args.groups or GROUPS:
            GROUPS[group]()
    tail = "\n".join(["", "| Ratio | Measured |", "| --- | --- |", *ratios, ""])
    print(tail)
    lines = [row(label, median(label)) for label in runs]
    (args.output / "speed.md").write_text("\n".join([head, *lines, tail]), encoding="utf-8")
    if "scaling" in (args.groups or GROUPS):
        draw(args.output / "scaling.png")
