"""Measure the figures of docs/performance.md, each run in processes of its own.

    python benchmarks/speed.py [GROUP ...] [--output DIR] [--baseline CHECKOUT]

All groups together take about an hour on two cores, and 10 GB. With a baseline,
the everyday, serial, cube and small groups are also run on that checkout of fvot. Compare ratios
between machines, not seconds.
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
# A shared machine's speed drifts by the minute. So the two sides of a ratio are run back to back,
# and that several times, unless together they take over so many seconds.
PAIRS, LONG = 3, 30

runs: dict[str, list[Figures]] = {}
ratios: list[str] = []
baseline: Path | None = None


class Case:
    """A workload, and how to run it."""

    def __init__(
        self,
        name: str,
        ranks: int = 2,
        task: str = "solve",
        checkout: Path | None = None,
        **options: Any,
    ) -> None:
        notes = [task] * (task != "solve") + ["baseline"] * (checkout is not None)
        self.label = ", ".join([name, *notes, *map(str, options.values())]) + f" | {ranks}"
        script = [Path(__file__).with_name("case.py"), task, name, json.dumps(options)]
        self._command = ["timeout", LIMIT, "mpirun", "-n", ranks, sys.executable, *script]
        self._variables = {"FVOT_NUM_THREADS": "1", **os.environ}
        self._variables |= {"PYTHONPATH": str(checkout)} if checkout else {}

    def run(self) -> Figures:
        """Measure it anew."""
        result = subprocess.run(
            list(map(str, self._command)), capture_output=True, text=True, env=self._variables
        )
        if result.returncode != 0:
            sys.exit(f"{self.label} failed:\n{result.stdout}{result.stderr}")
        figures = json.loads(result.stdout.splitlines()[-1])
        runs.setdefault(self.label, []).append(figures)
        print(row(self.label, figures), flush=True)
        return figures

    def figures(self) -> Figures:
        """Those of its median run so far, or else of a first."""
        return median(runs[self.label]) if self.label in runs else self.run()


def median(repeats: list[Figures]) -> Figures:
    """The run of middle length."""
    return sorted(repeats, key=lambda figures: figures["seconds"])[len(repeats) // 2]


def row(label: str, figures: Figures) -> str:
    """A line of the table of runs."""
    cells = (
        format(figures[key], style) if key in figures else "" for key, style in COLUMNS.items()
    )
    return f"| {label} | " + " | ".join(cells) + " |"


def compare(what: str, top: Case, bottom: Case) -> float:
    """Add the median ratio of two cases' times to the table of ratios."""
    found = []
    for _ in range(PAIRS):
        first, second = top.run()["seconds"], bottom.run()["seconds"]
        found.append(first / second)
        if first + second > LONG:
            break
    return report(what, statistics.median(found))


def report(what: str, ratio: float) -> float:
    """Add a line to the table of ratios."""
    ratios.append(f"| {what} | {ratio:.2f} |")
    return ratio


def against_baseline(
    names: tuple[str, ...], ranks: int = 2, task: str = "solve", **options: Any
) -> None:
    """Run some workloads, and compare them with the baseline if there is one."""
    gains = []
    for name in names:
        new = Case(name, ranks, task, **options)
        if baseline:
            old = Case(name, ranks, task, baseline)
            gains.append(compare(f"Baseline over this, {name} on {ranks}", old, new))
            report("Memory over the baseline's", new.figures()["GB"] / old.figures()["GB"])
        else:
            new.figures()
    if len(gains) > 1:
        report("Their geometric mean", statistics.geometric_mean(gains))


def scaling() -> None:
    """Eight times the unknowns a level, and four times for twice the pixels a side."""
    for kind, sizes in SERIES.items():
        *_, before, last = (f"{kind}:{size}" for size in sizes)
        compare(f"{last} over {before}", Case(last), Case(before))
        for size in sizes:
            Case(f"{kind}:{size}").figures()


def ranks() -> None:
    """One, two and eight ranks."""
    for name in ("cross:5", "shapes:128"):
        compare(f"1 rank over 2, {name}", Case(name, 1), Case(name, 2))
        one, eight = (Case(name, count).figures()["krylov"] for count in (1, 8))
        report(f"Krylov iterations, 8 ranks over 1, {name}", eight / one)


def threads() -> None:
    """One thread and two."""
    cases = [("shapes:128", "solve", {}), ("cross:5", "solve", {})]
    cases += [("shapes:128", "solve", {"steps": 8}), ("shapes:128", "heat", {})]
    for name, task, options in [*cases, ("photos:256", "plan", {}), ("rooms:256", "plan", {})]:
        one, two = (Case(name, 1, task, **options, threads=count) for count in (1, 2))
        compare(f"1 thread over 2, {name}, {task} {options or ''}", one, two)


def routes() -> None:
    """The other ways to solve."""
    default = Case("cross:4")
    compare("MUMPS over the defaults, cross:4", Case("cross:4", linear_solver="mumps"), default)
    published = Case("cross:4", continuation="paper", linear_solver="mumps")
    compare("The paper's algorithm with MUMPS over the defaults, cross:4", published, default)
    for name in ("translation:4", "cross:4", "shapes:64"):
        linear = Case(name, reconstruction="linear")
        compare(f"The linear mean over the harmonic one, {name}", linear, Case(name))


def models() -> None:
    """The other models, in serial."""
    plain = Case("shapes:128", 1)
    for kind in variants.SOLVES + variants.FLOWS:
        compare(f"{kind} over the plain solve, shapes:128", Case("shapes:128", 1, kind), plain)


def series() -> None:
    """Four times the snapshots."""
    for noise in (None, 1.0):
        few, many = (Case("orbit:48", 1, "series", legs=legs, noise=noise) for legs in (4, 16))
        compare(f"16 legs over 4, with the noise {noise}", many, few)


def graded() -> None:
    """Boundary layers, against even cells."""
    for name in ("layer:64", "graded:64", "ring:64", "layer:128", "graded:128"):
        even = f"even:{name.split(':')[1]}"
        compare(f"{name} over {even}", Case(name, 1), Case(even, 1))


def tables() -> None:
    """All 190 pairs of 20 densities."""
    one, two = (Case("family:32", count, "table") for count in (1, 2))
    compare("A table over a loop of solves, family:32", one, Case("family:32", 1, "loop"))
    compare("1 rank over 2, the table", one, two)


def digits() -> None:
    """The same for sparse pictures, by plans."""
    one, two = (Case("digits:28", count, "table", method="plan", accuracy=0.01) for count in (1, 2))
    compare("A table by plans over a loop of POT's emd2", one, Case("digits:28", 1, "pots"))
    compare("The table by paths over that by plans", Case("digits:28", 1, "table"), one)
    compare("1 rank over 2, the table by plans", one, two)


def pot() -> None:
    """The network simplex of POT, which uses one core."""
    for name in ("gaussians:4", "shapes:128"):
        compare(f"POT's emd2 over fvot, {name}", Case(name, 1, "pot"), Case(name))


def plans() -> None:
    """Plans on one core: against the baseline's solve, or else this one's, and against POT."""
    gains = [
        compare(
            f"A solve over a plan, {name}", Case(name, 1, checkout=baseline), Case(name, 1, "plan")
        )
        for name in EVERYDAY[:5]
    ]
    report("Their geometric mean", statistics.geometric_mean(gains))
    compare(
        "POT's emd2 over a plan, shapes:128",
        Case("shapes:128", 1, "pot"),
        Case("shapes:128", 1, "plan"),
    )


def large() -> None:
    """Plans for four times the cells."""
    for size in (256, 512, 1024):
        last, before = (Case(f"photos:{n}", 1, "plan") for n in (size, size // 2))
        compare(f"A plan of photos:{size} over photos:{size // 2}", last, before)


GROUPS = {
    "everyday": lambda: against_baseline(EVERYDAY),
    "serial": lambda: against_baseline(EVERYDAY, ranks=1, threads=2),
    "cube": lambda: against_baseline(("cube:32",)),
    "small": lambda: against_baseline(("cross:2",), ranks=1, task="again"),
    **{
        group.__name__: group for group in (ranks, threads, scaling, routes, models, series, graded)
    },
    **{group.__name__: group for group in (tables, digits, pot, plans, large)},
    "repair": Case("bay:267", 1, "repair").figures,
}


def draw(path: Path) -> None:
    """Time and memory against the size of the problem."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, key in zip(figure.subplots(1, 2), ("seconds", "GB"), strict=True):
        for kind, sizes in SERIES.items():
            series = [Case(f"{kind}:{size}").figures() for size in sizes]
            axes.loglog([r["size"] for r in series], [r[key] for r in series], "o-", label=kind)
        anchor, span = Case("cross:5").figures(), (5e4, 4e6)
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
    args = parser.parse_args()
    if unknown := set(args.groups) - set(GROUPS):
        parser.error(f"no such group: {', '.join(unknown)}")
    if (baseline := args.baseline) and not (baseline / "fvot").is_dir():
        parser.error(f"{baseline} is not a checkout of fvot")
    args.output.mkdir(parents=True, exist_ok=True)
    head = "| Case | Ranks | Seconds | GB | Newton | Krylov | Distance | Route |\n"
    head += "| --- " * 8 + "|"
    print(head)
    for group in args.groups or GROUPS:
        GROUPS[group]()
    tail = "\n".join(["", "| Ratio | Measured |", "| --- | --- |", *ratios, ""])
    print(tail)
    lines = [row(label, median(repeats)) for label, repeats in runs.items()]
    (args.output / "speed.md").write_text("\n".join([head, *lines, tail]), encoding="utf-8")
    if "scaling" in (args.groups or GROUPS):
        draw(args.output / "scaling.png")
