"""Writing NetCDF: a dataset that any reader opens, with fvot's own file in a group beside it."""

from __future__ import annotations

import errno
import os
from typing import TYPE_CHECKING

import numpy as np

from fvot.io import hdf
from fvot.io.atomic import replacing
from fvot.io.selection import extra
from fvot.runtime import signals

if TYPE_CHECKING:
    import xarray

SUFFIXES = (".nc", ".nc4")
_PACKED = {"zlib": True, "complevel": 1}  # Walls shrink to nothing. More effort gains little.


def check_libraries(path: str | os.PathLike[str]) -> None:
    """Find out before a long solve whether they are installed."""
    for module in ("xarray", "netCDF4"):
        extra(module, f"Writing {path}")


def write(path: str | os.PathLike[str], dataset: xarray.Dataset, archive: memoryview) -> None:
    """The `archive` is what `hdf.reading` opens in the file's place."""
    netcdf = extra("netCDF4", f"Writing {path}")
    encoding: dict[object, dict[str, object]] = {
        name: own.encoding | {"_FillValue": None} for name, own in dataset.coords.items()
    }
    encoding |= {
        name: dict(_PACKED) for name, own in dataset.variables.items() if own.isnull().any()
    }
    with replacing(path) as draft, signals.handled(defer=True):
        try:
            dataset.to_netcdf(draft, engine="netcdf4", encoding=encoding)
            with netcdf.Dataset(draft, "a") as file:
                group = file.createGroup(hdf.OWN_GROUP)
                group.comment = "The whole result, for fvot.load."
                group.createDimension("bytes", len(archive))
                stored = group.createVariable(hdf.ARCHIVE, "u1", ("bytes",), fill_value=False)
                stored[:] = np.frombuffer(archive, np.uint8)
        except RuntimeError:  # The library does not say why it could not write.
            raise OSError(errno.EIO, "") from None
