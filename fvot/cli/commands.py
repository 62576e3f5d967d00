"""What each subcommand does."""

from __future__ import annotations

import json
import os
import sys
from argparse import Namespace
from itertools import chain, repeat
from pathlib import Path

import fvot
from fvot.cli.inputs import read_inputs
from fvot.errors import ConvergenceError, InputError
from fvot.io import once
from fvot.io.atomic import check_writable
from fvot.io.meshes import holds_fields, others
from fvot.io.selection import Selection
from fvot.mesh.makers.files import read_triangles
from fvot.mesh.triangulation import Triangulation
from fvot.results.geodesic import contents
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, on_root


def solve(args: Namespace) -> None:
    """`fvot solve`."""
    ends = [Selection.parse(path) for path in (args.start, args.end)]
    inputs = [*(end.path for end in ends), args.mesh, args.mask]
    if args.output is not None:
        if Path(args.output).suffix.lower() not in (".vtkhdf", ".hdf", ".h5", ".hdf5"):
            raise InputError(
                f"--output saves a result, so {args.output} must end in .vtkhdf. "
                "`fvot plot` makes a picture from that file."
            )
        _check_output(args.output, [*inputs, args.checkpoint])
    with once.remembering():
        mesh, files = read_inputs(args, ends)
        with collective(MPI.COMM_WORLD):
            densities = [file.on(mesh) for file in files]
    for path, density in zip((args.start, args.end), densities, strict=True):
        if not density.any():
            raise InputError(
                f"{path} has zero mass in the domain. In a picture, bright is mass unless --invert."
            )

    headings = chain([mesh], repeat("Again, with finer cells or more steps:"))

    def monitor(step: fvot.Step) -> None:
        if step.number == 1 and step.rank == 0:  # Not earlier: a refusal is to stand alone.
            print(next(headings), file=sys.stderr)
        fvot.progress(step)

    passed = "steps tol reconstruction normalize linear_solver continuation checkpoint".split()
    options = {name: getattr(args, name) for name in passed} | {
        "max_memory": args.max_memory and 1e9 * args.max_memory,
        "monitor": None if args.quiet else monitor,
    }
    if args.accuracy is None:
        _deliver(fvot.solve(mesh, densities[0], densities[1], **options), args)
        return
    try:
        _deliver(fvot.converge(mesh, files[0], files[1], args.accuracy, **options), args)
    except ConvergenceError as error:
        if contents(error.geodesic)[2].converged:  # Short of the accuracy, but worth keeping.
            _deliver(error.geodesic, args)
        raise


def _deliver(geodesic: fvot.Geodesic, args: Namespace) -> None:
    """Print first, so that a save that fails does not lose the distance."""
    if args.json:
        names = "distance bounds mesh_error masses newton_steps krylov_steps options".split()
        figures = {name: getattr(geodesic, name) for name in names}
        print(json.dumps(figures | {"cells": len(geodesic.mesh.volumes)}), flush=True)
    else:
        _print_distance(geodesic)
    if args.output is not None:
        geodesic.save(args.output)


def mesh(args: Namespace) -> None:
    """`fvot mesh`."""
    _check_output(args.output, [args.input])
    others.format_of(args.output)
    with collective(MPI.COMM_WORLD), once.remembering():
        acute = read_triangles(args.input, args.size, args.tidy)
    shape = acute.geometry
    assert isinstance(shape, Triangulation)
    on_root(MPI.COMM_WORLD, lambda: others.write(shape.points, shape.triangles, args.output))
    print(acute)


def plot(args: Namespace) -> None:
    """`fvot plot`."""
    _check_output(args.output, [args.result])
    result = fvot.load(args.result)
    draw = result.animate if Path(args.output).suffix.lower() == ".gif" else result.plot
    count = [] if args.frames is None else [args.frames]
    draw(args.output, *count, cmap=args.cmap, limits=args.max and (0, args.max))


def info(args: Namespace) -> None:
    """`fvot info`."""
    if not on_root(MPI.COMM_WORLD, lambda: _is_hdf(args.file)):
        found = fvot.mesh.read(args.file)
        print(found)
        verdict = "yes, its triangles are acute"
        if found.kind == "voronoi":
            verdict = "through its Voronoi dual; its triangles are not all acute"
        elif found.kind == "grid":
            verdict = "through the cut cells of a grid"
        measure = "volume" if found.dimension == 3 else "area"
        print(f"admissible: {verdict}\n{measure}: {found.volumes.sum():.9g}")
        print(f"pieces: {found.pieces().max() + 1}")
        return
    result = fvot.load(args.file)
    print(f"{result}\n{result.mesh}")
    if isinstance(result, fvot.Geodesic):
        _print_distance(result)
        print(f"cost: {result.cost:.9g}\nmasses: {result.masses[0]:.9g} {result.masses[1]:.9g}")
    for name, value in result.options.items():
        print(f"{name}: {value}")


def _check_output(path: str, others: list[str | Path | None]) -> None:
    if any(other and os.path.realpath(other) == os.path.realpath(path) for other in others):
        raise InputError(f"--output {path} would overwrite an input. Name another file.")
    on_root(MPI.COMM_WORLD, lambda: check_writable(path))


def _is_hdf(path: str) -> bool:
    import h5py

    by_name = Path(path).suffix.lower() == ".vtkhdf"
    return by_name or (not holds_fields(Path(path)) and os.path.isfile(path) and h5py.is_hdf5(path))


def _print_distance(geodesic: fvot.Geodesic) -> None:
    lower, upper = geodesic.bounds
    print(f"distance: {geodesic.distance:.9g}\nbounds: {lower:.9g} {upper:.9g}")
    print(f"mesh error: {geodesic.mesh_error:.2g} estimated", flush=True)
