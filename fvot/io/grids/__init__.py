"""Pictures and rasters, with one reader for each family. All give a `Raster`; start with `raster`.

`images` reads through Pillow and libpng, and `tiff` through tifffile. `gdal` has what lies on a
map, `netcdf`, `labelled` and `coordinates` the CF conventions, `scans` the formats of brain
imaging, and `arrays` NumPy's. `placement` lays a raster on a domain, with the averages of `regrid`,
and by `warping` if it is in another system. `spherical` closes a grid of degrees round a globe.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fvot import limits
from fvot.errors import InputError
from fvot.io.grids import coordinates, gdal, images, labelled, netcdf, scans
from fvot.io.grids.raster import Raster
from fvot.io.selection import Selection


def read_raster(selection: Selection, invert: bool = False) -> Raster | None:
    """A picture or a raster, or None for any other kind of file."""
    path, suffix = limits.readable_file(selection.path), selection.path.suffix.lower()
    if suffix in netcdf.SUFFIXES:
        return netcdf.read(selection)
    if suffix in images.SUFFIXES:
        return images.read_picture(selection).density(invert)
    if scans.is_scan(path):
        return scans.read(selection)
    if suffix == ".asc" and gdal.is_esri(path):
        selection.refuse_parts()
        return gdal.read_esri(path)
    return None


def every_time(given: Any) -> Iterator[Raster]:
    """A labelled array or a file's name, as one raster for each time that it leaves to choose."""
    if labelled.is_labelled(given):
        array = labelled.only_field(given, "raster")
        others = {dim: array.sizes[dim] for dim in coordinates.other_dimensions(array)}
        limits.check_count(math.prod(others.values()), netcdf.MOST_TIMES, "Times of raster")
        for index in np.ndindex(*others.values()):
            yield labelled.from_labelled(
                given.isel(dict(zip(others, index, strict=True))), "raster"
            )
        return
    selection = Selection.parse(given)
    if selection.path.suffix.lower() in netcdf.SUFFIXES:
        limits.readable_file(selection.path)
        yield from netcdf.read_times(selection, every=True)
    elif (raster := read_raster(selection)) is not None:
        yield raster
    else:
        raise InputError(
            f"{selection.path} is not a raster (.nc, .tif, .asc, .nii) or a picture. Load it, and "
            "use fvot.mesh.box or globe."
        )
