"""From a command's arguments to a mesh and the files to put on it."""

from __future__ import annotations

import os
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import fvot
from fvot.errors import InputError
from fvot.io.atomic import check_writable
from fvot.io.grids import images
from fvot.io.grids.raster import Raster
from fvot.io.meshes import holds_fields
from fvot.io.selection import Selection
from fvot.io.tables import table
from fvot.io.tables.columns import Samples
from fvot.model.densities import domains, files
from fvot.model.densities.files import DensityFile
from fvot.model.densities.points import Points
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, on_root


def read_inputs(args: Namespace, ends: list[Selection]) -> tuple[fvot.mesh.Mesh, list[DensityFile]]:
    """The domain, and the files of the densities."""
    fields = [end.path for end in ends if holds_fields(end.path)]
    source = args.mesh or (None if args.mask else next(iter(fields), None))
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
            return _on_their_own_grid(args, ends)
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
    args: Namespace, ends: list[Selection]
) -> tuple[fvot.mesh.Mesh, list[DensityFile]]:
    free = None
    if args.mask is not None:
        mask = Selection.parse(args.mask)
        is_text = mask.path.suffix.lower() in table.SUFFIXES
        layout = (
            args.layout if args.layout in ("array", "labelled") else "grid" if is_text else None
        )
        free = domains.free_cells(
            _grid(files.read_data(mask, False, layout, None), mask), args.mask
        )
    # A mask gives a mesh to put points and fields on, and that may settle what a table is.
    read = partial(DensityFile, invert=args.invert, layout=args.layout)
    early = {end: read(end, None) for end in ends if free is None or not _needs_mesh(end)}
    grids = [_grid(file.data, end) for end, file in early.items()]
    mesh = domains.grid_domain(
        grids, free, args.resolution, args.layout != "grid", args.periodic or (), args.crs
    )
    return mesh, [early.get(end) or read(end, mesh) for end in ends]


def _needs_mesh(end: Selection) -> bool:
    return holds_fields(end.path) or end.path.suffix.lower() in table.SUFFIXES


def _grid(data: Raster | Samples | Points | None, selection: Selection) -> Raster:
    if not isinstance(data, Raster):
        raise InputError(
            f"{selection.path} is a table of points, which implies no domain. Add --mesh."
        )
    if data.by_vertex:
        raise InputError(f"{selection.path} has a value a vertex. Give its surface as --mesh.")
    return data
