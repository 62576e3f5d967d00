"""From the arguments of `fvot solve` to a mesh and two densities on it."""

from __future__ import annotations

from argparse import Namespace

import fvot
from fvot.errors import InputError
from fvot.io.grids.raster import Raster
from fvot.io.meshes import holds_fields
from fvot.io.selection import Selection
from fvot.io.tables import table
from fvot.io.tables.columns import Samples
from fvot.model.densities import domains, files
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective


def read_inputs(args: Namespace, ends: list[Selection]) -> tuple[fvot.mesh.Mesh, list[Array]]:
    """The domain, and the two densities on it."""
    fields = [end.path for end in ends if holds_fields(end.path)]
    source = args.mesh or (None if args.mask else next(iter(fields), None))
    if source is not None:
        if args.resolution is not None:
            raise InputError("--resolution is for a grid, not a mesh. Use --size.")
        mesh = fvot.mesh.read(source, cells=args.cells, size=args.size, tidy=args.tidy)
    elif args.cells is not None or args.size is not None or args.tidy:
        raise InputError("--tidy, --cells and --size go with --mesh. For a grid, use --resolution.")
    else:
        with collective(MPI.COMM_WORLD):
            return _on_their_own_grid(args, ends)
    options = {"invert": args.invert, "layout": args.layout}
    return mesh, [fvot.read_density(path, mesh, **options) for path in (args.start, args.end)]


def _on_their_own_grid(
    args: Namespace, ends: list[Selection]
) -> tuple[fvot.mesh.Mesh, list[Array]]:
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
    early = [free is None or not _needs_mesh(end) for end in ends]
    grids = {
        end: _grid(files.read_data(end, args.invert, args.layout, None), end)
        for end, now in zip(ends, early, strict=True)
        if now
    }
    mesh = domains.grid_domain([*grids.values()], free, args.resolution, args.layout != "grid")
    options = {"invert": args.invert, "layout": args.layout, "comm": MPI.COMM_SELF}
    return mesh, [
        files.on_mesh(grids[end], mesh, end)
        if end in grids
        else fvot.read_density(path, mesh, **options)
        for end, path in zip(ends, (args.start, args.end), strict=True)
    ]


def _needs_mesh(end: Selection) -> bool:
    return holds_fields(end.path) or end.path.suffix.lower() in table.SUFFIXES


def _grid(data: Raster | Samples, selection: Selection) -> Raster:
    if isinstance(data, Samples):
        raise InputError(
            f"{selection.path} is a table of points, which implies no domain. Add --mesh."
        )
    return data
