"""The command line's grammar and help."""

from __future__ import annotations

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

import fvot
from fvot.cli import commands, solving
from fvot.errors import InputError
from fvot.mesh.makers.choice import KINDS
from fvot.model.densities.files import LAYOUTS
from fvot.model.options import METHODS
from fvot.plot.style import SCALES
from fvot.scheme.means import RECONSTRUCTIONS
from fvot.solver.barrier.method import CONTINUATIONS
from fvot.solver.linear.fallbacks import LINEAR_SOLVERS

_TIDY = "drop a surface's faulty cells and loose parts"
_GROWTH = "let mass grow and fade, and go at most π D; the masses are kept as given"
_THREADS = "for each rank (default: its share of the cores)"
_RESULT = ".vtkhdf, or from a grid or a globe as .nc or .tif"
_DENSITY = (
    "a picture, a raster (.tif, .asc, .nii), a grid (.npy, .csv), a table x,y[,z],value, or a "
    "field as FILE:NAME[@TIME] (.vtu, .xdmf, .msh, .nc)"
)
_SOLVE_EXAMPLES = """\
examples:
  fvot solve a.png b.png --output out.vtkhdf
  fvot solve a.png b.png --mask walls.png --json
  fvot solve sea.nc:chl@2020-01 sea.nc:chl@2020-07 --globe --largest-piece --output path.nc
  mpirun -n 4 fvot solve data.vtu:before data.vtu:after --checkpoint run.h5
  fvot solve a.csv b.csv --mesh bay.geo --size 0.05 -fvot_snes_monitor

PETSc's options, with one dash, are passed on to it.
Exit status: 0 done, 2 bad input, 1 no convergence."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous in a later release.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def parser() -> argparse.ArgumentParser:
    """Its result has `run`, the function to call with it."""
    top = _Parser(prog="fvot", description="Wasserstein distances and geodesics on real domains.")
    top.add_argument("--version", action="version", version=f"fvot {fvot.__version__}")
    group = top.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str, **options: Any) -> argparse.ArgumentParser:
        sub = group.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", **options
        )
        sub.set_defaults(run=getattr(solving, name, None) or getattr(commands, name))
        return sub

    _solve_arguments(
        command(
            "solve", "find the distance and the path between two densities", epilog=_SOLVE_EXAMPLES
        )
    )

    _plan_arguments(
        command("plan", "find the true distance between two densities, and who goes where")
    )

    _barycenter_arguments(command("barycenter", "find the weighted mean of several densities"))

    _series_arguments(command("interpolate", "find one path through a series of snapshots"))

    _distances_arguments(command("distances", "find the distances between all pairs of densities"))

    add = command(
        "mesh", "make triangles, acute if they are flat, from a geometry or a mesh"
    ).add_argument
    add("input", metavar="INPUT", help="a geometry (.geo, .step), an outline (.wkt) or a mesh")
    add(
        "--size",
        type=_positive,
        metavar="H",
        help="the length of an edge; a flat mesh is split, and a surface is meshed anew",
    )
    _mesh_arguments(add)
    add("--output", required=True, metavar="FILE", help=".msh, .vtu, .xdmf, .ply, .obj or .stl")

    add = command("plot", "draw a saved result").add_argument
    add("result", metavar="RESULT", help="a .vtkhdf or .nc file that fvot has saved")
    add(
        "--output",
        required=True,
        metavar="FILE",
        help=".png, .pdf or .svg for panels, .gif for an animation, .html for a page with a slider",
    )
    add("--frames", type=int, metavar="N", help="how many panels (default 9) or frames (33)")
    add(
        "--cmap",
        default="viridis",
        metavar="NAME",
        help="a Matplotlib colour map (default viridis)",
    )
    add("--max", type=_positive, metavar="VALUE", help="the density at the top of the colour scale")
    add(
        "--scale",
        choices=SCALES,
        default="common",
        help="one for all panels, each one's own, or logarithmic",
    )
    add(
        "--view",
        type=_numbers,
        action="append",
        metavar="X,Y,Z",
        help="where a surface or a solid is seen from, as in --view=0,-1,1; it may be repeated. "
        "A globe is then a ball, and takes LON,LAT too",
    )
    add("--velocity", action="store_true", help="draw arrows where there is mass")
    add("--routes", action="store_true", help="draw the ways that a plan's mass takes")

    add = command("info", "describe a mesh's admissibility, or a saved result").add_argument
    add("file", metavar="FILE", help="a mesh, a geometry or a saved result")
    return top


def _solve_arguments(solve: argparse.ArgumentParser) -> None:
    add = solve.add_argument
    add("start", metavar="START", help=f"the first density: {_DENSITY}")
    add("end", metavar="END", help="the last density")
    add("--growth", type=_positive, metavar="D", help=_GROWTH)
    add(
        "--accuracy",
        type=_positive,
        metavar="SHARE",
        help="refine the mesh and the steps until the distance's error is below this, such as 0.01",
    )
    _problem_arguments(solve)


def _plan_arguments(plan: argparse.ArgumentParser) -> None:
    add = plan.add_argument
    add("start", metavar="START", help=f"the first density: {_DENSITY}")
    add("end", metavar="END", help="the last density")
    _accuracy_arguments(plan)
    _input_arguments(plan)
    add("--threads", type=int, metavar="N", help=_THREADS)
    add(
        "--max-memory",
        type=_positive,
        metavar="GB",
        help="the most to take (default: 1 for points finer than the cells)",
    )
    _output_arguments(plan, _RESULT)
    plan.set_defaults(checkpoint=None)


def _accuracy_arguments(plan: argparse.ArgumentParser) -> None:
    add = plan.add_argument_group("plans").add_argument
    add(
        "--accuracy",
        type=_positive,
        metavar="SHARE",
        help="the relative error allowed (default 0.001)",
    )
    add(
        "--power",
        type=int,
        choices=(1, 2),
        help="2 for W₂ (default), 1 for the earth mover's distance",
    )


def _barycenter_arguments(barycenter: argparse.ArgumentParser) -> None:
    add = barycenter.add_argument
    add("densities", nargs="+", metavar="DENSITY", help=_DENSITY)
    add("--weights", nargs="+", type=_numbers, metavar="W", help="one a density (default: equal)")
    add("--growth", type=_positive, metavar="D", help=_GROWTH)
    _problem_arguments(barycenter)


def _series_arguments(series: argparse.ArgumentParser) -> None:
    add = series.add_argument
    add(
        "densities",
        nargs="+",
        metavar="SNAPSHOT",
        help=f"series.nc:NAME, or each of them: {_DENSITY}",
    )
    add(
        "--times",
        nargs="+",
        metavar="T",
        help="numbers or dates (default: the file's, or 0 1 2 ...)",
    )
    add(
        "--noise",
        type=_positive,
        metavar="SIGMA",
        help="the data's error, in the result's units; it lets the path miss the inner snapshots, "
        "and fill their gaps",
    )
    add("--growth", type=_positive, metavar="D", help=_GROWTH)
    _problem_arguments(series)


def _distances_arguments(distances: argparse.ArgumentParser) -> None:
    add = distances.add_argument
    add("densities", nargs="+", metavar="DENSITY", help=_DENSITY)
    add("--growth", type=_positive, metavar="D", help=_GROWTH)
    add("--method", choices=METHODS, default="path", help="plan gives the true distances, sooner")
    _accuracy_arguments(distances)
    _problem_arguments(distances, table=True)


def _mesh_arguments(add: Callable[..., object]) -> None:
    add("--tidy", action="store_true", help=_TIDY)
    add("--simplify", action="store_true", help="drop an outline's details that are under --size")
    add(
        "--crs",
        metavar="SYSTEM",
        help="project outlines and rasters into this, as EPSG:32633; auto picks one in metres",
    )


def _input_arguments(solve: argparse.ArgumentParser) -> None:
    domain = solve.add_argument_group(
        "domain (by default the inputs' own mesh, raster, or grid with a longer side of 1)"
    )
    add = domain.add_mutually_exclusive_group().add_argument
    add("--mesh", metavar="FILE", help="a mesh, a geometry, or an outline (.geojson, .shp)")
    add(
        "--mask",
        metavar="FILE",
        help="a picture or a raster whose bright parts are free, or an outline",
    )
    add = domain.add_argument
    add(
        "--globe",
        action="store_true",
        help="longitudes and latitudes lie on the Earth; lengths are km",
    )
    add(
        "--largest-piece", action="store_true", help="drop lakes and islands, with the mass in them"
    )
    add("--cells", choices=KINDS, help="the control volumes; grid fills a solid (default auto)")
    add(
        "--size",
        type=_positive,
        metavar="H",
        help="the length of an edge, or a solid's grid spacing",
    )
    _mesh_arguments(add)
    add(
        "--resolution",
        type=int,
        metavar="N",
        help="cells along a grid's longer side (default: its own, up to 256, or 360 on a globe, "
        "or 48 in 3D)",
    )
    add("--periodic", type=_axes, metavar="AXES", help="join a grid's sides: x, y or x,y")
    add("--speed", metavar="FILE", help="terrain, read as a density is; bright is fast")

    add = solve.add_argument_group("densities").add_argument
    add("--invert", action="store_true", help="dark is mass, as with ink on paper")
    add(
        "--layout",
        choices=LAYOUTS,
        help="how to read a grid or a table that leaves a doubt; events has a sighting in each row",
    )
    add(
        "--no-normalize",
        dest="normalize",
        action="store_false",
        help="keep the densities' units; their masses must agree",
    )


def _problem_arguments(solve: argparse.ArgumentParser, table: bool = False) -> None:
    _input_arguments(solve)
    add = solve.add_argument_group("solver").add_argument
    add("--steps", type=int, metavar="N", help="time intervals (default 16)")
    add("--tol", type=_positive, help="relative width of the bounds (default 1e-6)")
    add(
        "--reconstruction",
        choices=RECONSTRUCTIONS,
        help="the mean on faces (default harmonic)",
    )
    add("--linear-solver", choices=LINEAR_SOLVERS, help="(default auto)")
    add("--continuation", choices=CONTINUATIONS, help="(default fast)")
    add("--threads", type=int, metavar="N", help=_THREADS)
    if table:
        solve.set_defaults(checkpoint=None)
    else:
        add("--checkpoint", metavar="FILE", help="save each step here, and resume from it")
    add(
        "--max-memory",
        type=_positive,
        metavar="GB",
        help="refuse a problem above this (default: the machine's memory)",
    )
    _output_arguments(solve, ".csv" if table else _RESULT)


def _output_arguments(solve: argparse.ArgumentParser, suffix: str) -> None:
    add = solve.add_argument_group("output").add_argument
    add("--output", metavar="FILE", help=f"save the result, as {suffix}")
    add("--json", action="store_true", help="print the figures as one JSON object")
    add("--quiet", action="store_true", help="show no progress")


def _positive(text: str) -> float:
    try:
        if math.isfinite(value := float(text)) and value > 0:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


def _axes(text: str) -> set[int]:
    if not (letters := set(text.lower()) - {",", " "}) or not letters <= set("xyz"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of axes, such as x,y")
    return set(map("xyz".index, letters))
