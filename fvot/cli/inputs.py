"""From a command's arguments to a mesh and the files to put on it."""

from __future__ import annotations

import os
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fvot
from fvot.errors import InputError
from fvot.io import outlines
from fvot.io.atomic import check_writable
from fvot.io.grids import images
from fvot.io.grids.raster import Raster
from fvot.io.meshes import holds_fields
from fvot.io.selection import Selection
from fvot.io.tables import table
from fvot.io.tables.columns import Samples
from fvot.mesh.makers.rasters import grid_domain
from fvot.mesh.regions import masks
from fvot.model.densities import files
from fvot.model.densities.files import DensityFile
from fvot.model.densities.points import Points
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, on_root

_NOT_ON_A_GLOBE = {
    "mesh": "Give an outline of the free part as --mask.",
    "periodic": "It is closed if its longitudes go all the way round.",
    "crs": "It needs no projection.",
}


def read_inputs(
    args: Namespace, ends: list[Selection], series: bool = False
) -> tuple[fvot.mesh.Mesh, list[DensityFile]]:
    """The domain, and the files of the densities. In a `series`, a passing gap is no wall."""
    mesh, files = _whole_domain(args, ends, series)
    return mesh.largest_piece() if args.largest_piece else mesh, files


def _whole_domain(
    args: Namespace, ends: list[Selection], series: bool
) -> tuple[fvot.mesh.Mesh, list[DensityFile]]:
    for flag, remedy in _NOT_ON_A_GLOBE.items():
        if args.globe and getattr(args, flag):
            raise InputError(f"--globe cannot be combined with --{flag}. {remedy}")
    fields = [end.path for end in ends if holds_fields(end.path)]
    source = args.mesh or (None if args.mask or args.globe else next(iter(fields), None))
    if source is not None:
        if args.resolution is not None:
            raise InputError("--resolution is for a grid, not a mesh. Use --size.")
        if args.periodic is not None:
            raise InputError("--periodic cannot be combined with a mesh. It joins a grid's sides.")
        mesh = fvot.mesh.read(source, cells=args.cells, size=args.size, **mesh_options(args))
    elif args.cells is not None or args.size is not None or args.tidy or args.simplify:
        raise InputError(
            "--simplify, --tidy, --cells and --size go with --mesh. For a grid, use --resolution."
        )
    else:
        with collective(MPI.COMM_WORLD):
            return _on_their_own_grid(args, ends, series)
    with collective(MPI.COMM_WORLD):
        return mesh, [DensityFile(end, mesh, args.invert, args.layout) for end in ends]


def mesh_options(args: Namespace) -> dict[str, Any]:
    """Those of `fvot.mesh.read` that every command passes on as they are."""
    return {"tidy": args.tidy, "crs": args.crs, "simplify": args.simplify}


def suggest_inverting(ends: list[Selection]) -> None:
    """Warn of pictures whose background would be taken for the mass."""
    pictures = (end for end in ends if end.path.suffix.lower() in images.SUFFIXES)
    for picture in dict.fromkeys(pictures):
        if images.read_picture(picture).looks_like_ink():
            warnings.warn(
                f"{picture.path} is mostly white with a dark figure, and bright is mass. If the "
                "figure is the mass, add --invert.",
                stacklevel=1,
            )


def check_output(path: str, others: list[str | Path | None]) -> None:
    """That it can be written, and is none of the `others`."""
    if any(other and os.path.realpath(other) == os.path.realpath(path) for other in others):
        raise InputError(f"--output {path} would overwrite an input. Name another file.")
    on_root(MPI.COMM_WORLD, lambda: check_writable(path))


def _on_their_own_grid(
    args: Namespace, ends: list[Selection], series: bool
) -> tuple[fvot.mesh.Mesh, list[DensityFile]]:
    mask = None if args.mask is None else _mask(Selection.parse(args.mask), args.layout)
    # A raster's mask gives a mesh to put points and fields on, which may settle what a table is.
    read = partial(DensityFile, invert=args.invert, layout=args.layout)
    early = {e: read(e, None) for e in ends if not (isinstance(mask, Raster) and _needs_mesh(e))}
    if args.globe:  # Points need no more than the whole world.
        early = {end: file for end, file in early.items() if isinstance(file.data, Raster)}
    grids, walls = [_grid(file.data, end) for end, file in early.items()], args.layout != "grid"
    mesh = grid_domain(
        _overlaid(grids) if series else grids,
        mask,
        args.resolution,
        walls,
        args.periodic or (),
        args.crs,
        args.globe,
    )
    if not (mask or args.globe or args.largest_piece) and (pieces := mesh.pieces().max() + 1) > 1:
        warnings.warn(
            f"no-data cells are walls, and cut the domain into {pieces} pieces. If they are open "
            'ground, pass layout="grid".',
            stacklevel=1,
        )
    return mesh, [early.get(end) or read(end, mesh) for end in ends]


def _overlaid(grids: list[Raster]) -> list[Raster]:
    """Those that have the same cells as one, with data wherever any of them has."""
    found: dict[object, Raster] = {}
    for grid in grids:
        key = grid.values.shape, grid.system, *(edges.tobytes() for edges in grid.edges or ())
        found[key] = grid._replace(values=np.fmax(found.get(key, grid).values, abs(grid.values)))
    return [*found.values()]


def _mask(given: Selection, layout: str | None) -> Raster | outlines.Outline:
    if given.path.suffix.lower() in outlines.SUFFIXES:
        return masks.read_mask(given)
    if layout not in ("array", "labelled"):
        layout = "grid" if given.path.suffix.lower() in table.SUFFIXES else None
    return masks.bright(_grid(files.read_data(given, False, layout, None), given), str(given))


def _needs_mesh(end: Selection) -> bool:
    return holds_fields(end.path) or end.path.suffix.lower() in table.SUFFIXES


def _grid(data: Raster | Samples | Points | None, selection: Selection) -> Raster:
    if not isinstance(data, Raster):
        raise InputError(
            f"{selection.path} is a table of points, which implies no domain. Add --mesh, or "
            "--globe."
        )
    if data.by_vertex:
        raise InputError(f"{selection.path} has a value a vertex. Give its surface as --mesh.")
    return data
