"""The paper's two convergence tables, with rates, beside the published errors.

    mpirun -n 2 python demos/convergence.py [--levels 5] [--case NAME] [--output DIR]

It writes the tables as Markdown and a log-log plot, and exits with 1 if an error differs from the
paper's by more than 0.5%.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from mpi4py import MPI
from paper_tables import PUBLISHED

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--levels", type=int, default=5, choices=range(1, 6), help="the finest level")
parser.add_argument("--case", choices=("translation", "compression"), help="one table only")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)
warnings.simplefilter("ignore", fvot.ResolutionWarning)  # The first levels are meant to be coarse.

NAMES = "ε_W", "ε_φ", "ε_∇φ", "ε_ρ"
# The paper's runs end at the barrier parameter μ = 4e-9, which shows in the third digit of its
# smallest errors. With these tolerances ours end within a factor 3 of that.
TOLERANCES = {"translation": 1e-7, "compression": 6e-7}
lines: list[str] = []


def say(line: str) -> None:
    """Add a line to the tables."""
    lines.append(line)
    if MPI.COMM_WORLD.rank == 0:
        print(line, flush=True)


levels = np.arange(1, args.levels + 1)
cases = [args.case] if args.case else list(TOLERANCES)
figure = Figure(figsize=(13, 0.5 + 3 * len(cases)), layout="constrained")
rows = dict(zip(cases, figure.subplots(len(cases), 4, sharex=True, squeeze=False), strict=True))
worst = 0.0
for (name, enriched, reconstruction), published in PUBLISHED.items():
    if name not in cases:
        continue
    case = getattr(fvot.gallery, name)
    scheme = f"{'enriched' if enriched else 'plain'}, {reconstruction}"
    say(f"\n### {name.capitalize()}: {scheme}\n")
    say("| Level | " + " | ".join(f"{error} | paper | rate" for error in NAMES) + " |")
    say("| --- " * 13 + "|")
    errors = []
    for level in levels:
        geodesic = fvot.solve(
            fvot.mesh.unit_square(level),
            case.rho0,
            case.rho1,
            steps=2**level,
            enriched=enriched,
            reconstruction=reconstruction,
            tol=TOLERANCES[name],
        )
        errors.append(np.array(fvot.gallery.errors(geodesic, case)))
        paper = published[level - 1]
        rates = [f"{r:.2f}" for r in np.log2(errors[-2] / errors[-1])] if level > 1 else [""] * 4
        cells = (
            f"{e:.3e} | {p:.3e} | {r}" for e, p, r in zip(errors[-1], paper, rates, strict=True)
        )
        say(f"| {level} | " + " | ".join(cells) + " |")
        worst = max(worst, np.abs(errors[-1] / paper - 1).max())
    for k, axes in enumerate(rows[name]):
        sizes = 0.5 ** (levels + 1)
        axes.loglog(sizes, np.array(errors)[:, k], label=scheme)
        axes.loglog(sizes, np.array(published)[: args.levels, k], "k.")
        axes.set(title=f"{name}, {NAMES[k]}", xlabel="h" if name == cases[-1] else "")
        axes.set_xscale("log", base=2)

say(f"\nLargest difference from the paper: {worst:.3%}")
if MPI.COMM_WORLD.rank == 0:
    entries = rows[cases[0]][0].get_legend_handles_labels()
    figure.legend(
        *entries, title="lines: fvot; dots: the paper", loc="outside lower center", ncols=4
    )
    figure.savefig(args.output / "convergence.png", dpi=100)
    (args.output / "convergence.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
sys.exit(int(worst > 0.005))
