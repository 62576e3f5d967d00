"""The commands that solve nothing: `mesh`, `plot` and `info`."""

from __future__ import annotations

import os
from argparse import Namespace
from pathlib import Path

import fvot
from fvot.cli.inputs import check_output, mesh_options
from fvot.cli.solving import print_figures
from fvot.errors import InputError
from fvot.io import once
from fvot.io.meshes import holds_fields, others
from fvot.mesh.makers.files import read_triangles
from fvot.mesh.triangulation import Triangulation
from fvot.plot.figures import ANIMATIONS
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, on_root


def mesh(args: Namespace) -> None:
    """`fvot mesh`."""
    check_output(args.output, [args.input])
    others.format_of(args.output)
    with collective(MPI.COMM_WORLD), once.remembering():
        acute = read_triangles(args.input, args.size, **mesh_options(args))
    shape = acute.geometry
    assert isinstance(shape, Triangulation)
    on_root(MPI.COMM_WORLD, lambda: others.write(shape.points, shape.triangles, args.output))
    print(acute)


def plot(args: Namespace) -> None:
    """`fvot plot`."""
    check_output(args.output, [args.result])
    result = fvot.load(args.result)
    moves = Path(args.output).suffix.lower() in ANIMATIONS
    count = [args.frames] * (args.frames is not None)
    if isinstance(result, fvot.Barycenter) and (moves or count or args.velocity or args.routes):
        raise InputError(
            "A barycentre has no frames in time. Draw it to a .png, with no --frames, --velocity "
            "or --routes."
        )
    draw = result.animate if moves else result.plot
    style = {"cmap": args.cmap, "scale": args.scale, "view": args.view}
    style |= {"velocity": True} if args.velocity else {}
    style |= {"routes": True} if args.routes else {}
    draw(args.output, *count, limits=args.max and (0, args.max), **style)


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
        print_figures(result)
        print(f"cost: {result.cost:.9g}\nmasses: {result.masses[0]:.9g} {result.masses[1]:.9g}")
    elif isinstance(result, fvot.Barycenter | fvot.Plan | fvot.Interpolation):
        print_figures(result)
    for name, value in result.options.items():
        print(f"{name}: {value}")


def _is_hdf(path: str) -> bool:
    import h5py

    by_name = Path(path).suffix.lower() == ".vtkhdf"
    return by_name or (not holds_fields(Path(path)) and os.path.isfile(path) and h5py.is_hdf5(path))
