"""The commands that solve: `solve`, `plan`, `barycenter`, `interpolate` and `distances`."""

from __future__ import annotations

import json
import math
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple

import fvot
from fvot.cli.inputs import check_output, read_inputs, suggest_inverting
from fvot.errors import ConvergenceError, InputError
from fvot.io import cf, geotiff, hdf, once
from fvot.io.selection import Selection
from fvot.io.tables.writing import square_table, write_text
from fvot.model.densities.files import DensityFile
from fvot.model.series import in_file
from fvot.results.files.saving import grid_suffixes
from fvot.results.geodesic import contents
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, on_root
from fvot.runtime.waiting import hushed

_PASSED = "steps tol reconstruction normalize linear_solver continuation checkpoint threads".split()
_Result = fvot.Geodesic | fvot.Plan | fvot.Barycenter | fvot.Interpolation


class _Inputs(NamedTuple):
    """What these commands read. `options` has the speed's values, and `speed` its file."""

    mesh: fvot.mesh.Mesh
    files: list[DensityFile]
    options: dict[str, Any]
    speed: DensityFile | None


def solve(args: Namespace) -> None:
    """`fvot solve`."""
    mesh, files, options, speed = _read(args, [args.start, args.end])
    options["growth"] = args.growth
    if args.accuracy is None:
        _deliver(fvot.solve(mesh, files[0], files[1], **options), args)
        return
    try:
        options["speed"] = speed
        _deliver(fvot.converge(mesh, files[0], files[1], args.accuracy, **options), args)
    except ConvergenceError as error:
        if contents(error.geodesic)[2].converged:  # Short of the accuracy, but worth keeping.
            _deliver(error.geodesic, args)
        raise


def plan(args: Namespace) -> None:
    """`fvot plan`."""
    inputs = _read(args, [args.start, args.end])
    with _planning(args, inputs) as options:
        found = fvot.plan(inputs.mesh, inputs.files[0], inputs.files[1], **options)
    _deliver(found, args)


def barycenter(args: Namespace) -> None:
    """`fvot barycenter`."""
    mesh, files, options, _ = _read(args, args.densities)
    weights = args.weights and list(chain(*args.weights))
    _deliver(fvot.barycenter(mesh, files, weights, growth=args.growth, **options), args)


def interpolate(args: Namespace) -> None:
    """`fvot interpolate`."""
    with collective(MPI.COMM_WORLD):
        paths, times = args.densities, None
        if len(paths) == 1:
            selections, times = in_file(Selection.parse(paths[0]))
            paths = [*map(str, selections)]
        if args.times is not None:
            times = [word for words in args.times for word in words.split(",")]
            with suppress(ValueError):  # They are dates.
                times = [*map(float, times)]
    mesh, files, options, _ = _read(args, paths, series=True)
    if options["normalize"]:  # It is only the default, so the warning about gaps is still due.
        del options["normalize"]
    _deliver(fvot.interpolate(mesh, files, times, args.noise, growth=args.growth, **options), args)


def distances(args: Namespace) -> None:
    """`fvot distances`."""
    mesh, files, options, _ = inputs = _read(args, args.densities, table=True)
    options |= {"growth": args.growth, "method": args.method}
    if args.method == "plan":
        with _planning(args, inputs) as options:
            found = fvot.distances(mesh, files, **options)
    else:
        found = fvot.distances(mesh, files, accuracy=args.accuracy, power=args.power, **options)
    text = square_table(args.densities, found)
    if args.json:
        rows = [[None if math.isnan(value) else value for value in row] for row in found.tolist()]
        figures = {"files": args.densities, "distances": rows, "cells": len(mesh.volumes)}
        print(json.dumps(figures), flush=True)
    else:
        print(text, end="", flush=True)
    if args.output is not None:
        on_root(MPI.COMM_WORLD, lambda: write_text(args.output, text))
    if missing := sum(map(math.isnan, found.flat)) // 2:
        raise ConvergenceError(f"The table lacks {missing} of its pairs; see the warnings above.")


def print_figures(result: _Result) -> None:
    """The lines that these commands end on."""
    if isinstance(result, fvot.Plan):
        print(f"distance: {result.distance:.9g}\nerror: {result.error:.2g} estimated", flush=True)
        return
    if isinstance(result, fvot.Barycenter | fvot.Interpolation):
        lower, upper = result.cost_bounds
        print(f"cost: {result.cost:.9g}\ncost bounds: {lower:.9g} {upper:.9g}")
        if isinstance(result, fvot.Barycenter):
            print("distances:", *(f"{path.distance:.9g}" for path in result.paths), flush=True)
        else:
            print(f"misfit: {result.misfit:.9g}", flush=True)
        return
    lower, upper = result.bounds
    print(f"distance: {result.distance:.9g}\nbounds: {lower:.9g} {upper:.9g}")
    print(f"mesh error: {result.mesh_error:.2g} estimated", flush=True)


@contextmanager
def _planning(args: Namespace, inputs: _Inputs) -> Iterator[dict[str, Any]]:
    """The options of a plan, which reads the files itself, as finely as it needs."""
    own = {name: value for name in ("accuracy", "power") if (value := getattr(args, name))}
    with hushed(args.quiet), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* mass of .* lies")  # `_read` has said so.
        yield inputs.options | own | {"speed": inputs.speed, "monitor": None}


def _read(args: Namespace, paths: list[str], table: bool = False, series: bool = False) -> _Inputs:
    ends, terrain = list(map(Selection.parse, paths)), args.speed and Selection.parse(args.speed)
    if args.output is not None:
        suffix = Path(args.output).suffix.lower()
        if table and suffix != ".csv":
            raise InputError(f"--output saves a table, so {args.output} must end in .csv.")
        if not table and suffix not in hdf.SUFFIXES + cf.SUFFIXES + geotiff.SUFFIXES:
            raise InputError(
                f"--output saves a result, so {args.output} must end in .vtkhdf, or for a grid in "
                ".nc or .tif. `fvot plot` makes a picture from a .vtkhdf or a .nc."
            )
        others = args.mesh, args.mask, args.checkpoint, terrain and terrain.path
        check_output(args.output, [*(end.path for end in ends), *others])
    with once.remembering():
        mesh, files = read_inputs(args, ends, series)
        with collective(MPI.COMM_WORLD):
            if args.output is not None and not table:
                _check_form(args.output, mesh)
            densities = [] if series else [file.on(mesh) for file in files]  # It may have gaps.
            suggest_inverting([] if args.invert else ends)
            layout = None if args.layout == "events" else args.layout
            speed = DensityFile(terrain, mesh, layout=layout) if terrain else None
            options = {k: v for k in _PASSED if (v := getattr(args, k, None)) is not None}
            options["speed"] = None if speed is None else speed.as_field(mesh, is_speed=True)
    for path, density in zip(paths, densities, strict=False):
        if not (density.any() or getattr(args, "growth", None)):
            raise InputError(
                f"{path} has zero mass in the domain. In a picture, bright is mass unless --invert."
            )

    headings = chain([mesh], repeat("Again, with finer cells or more steps:"))

    def monitor(step: fvot.Step) -> None:
        # Not earlier: a refusal is to stand alone.
        if step.number == 1 and step.rank == 0 and not step.task:
            print(next(headings), file=sys.stderr)
        fvot.progress(step)

    options["max_memory"] = args.max_memory and 1e9 * args.max_memory
    options["monitor"] = None if args.quiet else monitor
    return _Inputs(mesh, files, options, speed)


def _check_form(path: str, mesh: fvot.mesh.Mesh) -> None:
    """Find out before a long solve whether a result on this mesh can be written in that form."""
    if (suffix := Path(path).suffix.lower()) not in hdf.SUFFIXES + grid_suffixes(mesh):
        raise InputError(
            f"--output {path} cannot hold a result on this mesh: .nc is for a box or a globe, and "
            ".tif for one in 2D. The name must end in .vtkhdf."
        )
    if suffix in cf.SUFFIXES:
        cf.check_libraries(path)


def _deliver(result: _Result, args: Namespace) -> None:
    """Print first, so that a save that fails does not lose the figures."""
    if not args.json:
        print_figures(result)
    else:
        names, figures = ["distance", "bounds", "mesh_error", "masses"], {}
        if isinstance(result, fvot.Barycenter):
            names, figures = ["cost", "cost_bounds"], {"weights": result.weights.tolist()}
            figures["distances"] = [path.distance for path in result.paths]
        if isinstance(result, fvot.Interpolation):
            names, figures = ["cost", "cost_bounds", "misfit"], {"times": result.times.tolist()}
        names += ["newton_steps", "krylov_steps", "options"]
        if isinstance(result, fvot.Plan):
            names = ["distance", "error", "masses", "options"]
        figures = {name: getattr(result, name) for name in names} | figures
        print(json.dumps(figures | {"cells": len(result.mesh.volumes)}), flush=True)
    if args.output is not None:
        result.save(args.output)
