"""Densities from files."""

from __future__ import annotations

import os
import warnings
from pathlib import Path

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io import images, tables
from fvot.mesh.core import Mesh
from fvot.model.densities import fields, resample
from fvot.model.densities.values import warn_of_loss
from fvot.runtime.arrays import Array, as_floats
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, communicator

LAYOUTS = ("grid", "points")


def read_density(
    path: str | os.PathLike[str],
    mesh: Mesh,
    *,
    invert: bool = False,
    layout: str | None = None,
    comm: MPI.Comm | None = None,
) -> Array:
    """Read a density and average it over the control volumes; docs/inputs.md has the rules.

    A picture or a grid spans the mesh's bounding box, with its top row at the top. Mass outside
    the domain is left out, with a warning.

    Args:
        path: A picture, a grid (.npy or text), a text table with columns x, y[, z] and value, or
            a field of a mesh file, as "file.vtu:name".
        mesh: The mesh to put it on.
        invert: For a picture, whether dark is mass, as with ink on paper.
        layout: "grid" or "points", for a text file that could be either.
        comm: The ranks that make this call together, `COMM_WORLD` by default.
    """
    with collective(communicator(comm)):
        if not isinstance(mesh, Mesh):
            raise InputError(f"mesh must come from fvot.mesh, not be a {type(mesh).__name__}.")
        file, name = split_field(path)
        if is_mesh_file(file):
            source, values, at_points = fields.read_field(limits.readable_file(file), name)
            values, lost = fields.field_on_mesh(
                file, source, _checked(values, path), at_points, mesh
            )
        else:
            data = read_data(file, invert, layout, mesh.centers.shape[1])
            values, lost = on_mesh(data, mesh, str(file))
        warn_of_loss(str(path), lost)
        return values


def split_field(path: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """A file, and the name after the colon in "file.vtu:name"."""
    text = os.fspath(path)
    for cut in (k for k, character in enumerate(text) if character == ":"):
        if not os.path.exists(text) and Path(text[:cut]).suffix and is_mesh_file(Path(text[:cut])):
            return Path(text[:cut]), text[cut + 1 :]
    return Path(text), None


def is_mesh_file(path: Path) -> bool:
    """Whether a density file is read as a field of a mesh."""
    return path.suffix.lower() in (".vtu", ".vtk", ".xdmf", ".xmf", ".msh", ".ply", ".med")


def read_data(
    path: Path, invert: bool, layout: str | None, dimension: int | None
) -> Array | tables.Samples:
    """A grid, indexed [x, y, z] with y upward, or samples."""
    if layout is not None and layout not in LAYOUTS:
        raise InputError(f"layout must be 'grid' or 'points', not {layout!r}.")
    path, suffix = limits.readable_file(path), path.suffix.lower()
    data: Array | tables.Samples
    if suffix in images.SUFFIXES:
        data = images.read_image(path, invert)
    elif suffix == ".npy":
        data = _read_array(path)
    elif suffix in tables.SUFFIXES:
        data = tables.read_table(path, dimension, layout)
    else:
        raise InputError(
            f"{path} is not a kind of file that fvot reads a density from. Use a picture (.png, "
            ".jpg, .tif), .npy, .csv, or a mesh's field as file.vtu:name."
        )
    if isinstance(data, tables.Samples):
        return tables.Samples(data.points, _checked(data.values, path))
    data = _checked(data, path)
    if data.ndim == 2 and 1 in data.shape and (suffix not in images.SUFFIXES or dimension == 1):
        return data.ravel()
    return data[::-1].T if data.ndim == 2 else data


def on_mesh(data: Array | tables.Samples, mesh: Mesh, name: str) -> tuple[Array, float]:
    """The values of `read_data` on a mesh, and the share of the mass that is lost."""
    if isinstance(data, tables.Samples):
        return resample.from_samples(
            fields.matching_points(data.points, mesh, name), data.values, mesh
        )
    if data.shape == mesh.volumes.shape:
        return data.astype(float), 0.0
    lower, upper = mesh.geometry.extent()
    if not data.ndim == mesh.dimension == len(lower):
        kind = f"{mesh.dimension}D" if mesh.dimension == len(lower) else "a curved surface"
        raise InputError(
            f"{name} is a {data.ndim}D grid of {data.size} values, but the mesh is {kind}. Give "
            f"one value for each of its {len(mesh.volumes)} cells, or a table of points."
        )
    pixel = (upper - lower) / data.shape
    same_grid = mesh.kind == "box" and mesh.kept is not None and mesh.kept.shape == data.shape
    if pixel.max() > 1.1 * pixel.min() and not same_grid:
        warnings.warn(
            f"{name} has other proportions than the domain, and is stretched by a factor of "
            f"{pixel.max() / pixel.min():.2f} to cover it.",
            stacklevel=3,
        )
    return resample.from_grid(data, mesh)


def _read_array(path: Path) -> Array:
    try:
        mapped = np.lib.format.open_memmap(
            path, mode="r"
        )  # Never unpickles, and reads no data yet.
    except (ValueError, OSError, EOFError) as error:
        raise InputError(
            f"{path} is not an array of numbers, or is truncated ({error}). Use numpy.save."
        ) from None
    limits.check_count(mapped.size, limits.MAX_PIXELS, f"Values of {path}")
    if not (1 <= mapped.ndim <= 3 and mapped.size):
        raise InputError(f"{path} has shape {mapped.shape}. Save a grid of 1, 2 or 3 dimensions.")
    return as_floats(mapped, str(path))


def _checked(values: Array, path: str | os.PathLike[str]) -> Array:
    """Before averaging, which could hide a negative value or smear a NaN."""
    finite = np.isfinite(values)
    bad = ~finite | (values < -1e-6 * values.max(where=finite, initial=0))
    if bad.any():
        place = np.unravel_index(bad.argmax(), bad.shape)
        where = f"entry {', '.join(str(k + 1) for k in place)}"
        if values.ndim == 2:
            where = f"row {place[0] + 1}, column {place[1] + 1}"
        raise InputError(
            f"{path} holds {values[place]:.6g} at {where} of its data, counting from 1. A density "
            "must be finite and not negative: write 0 where there is no mass."
        )
    return np.maximum(values, 0)
