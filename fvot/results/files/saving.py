"""What every result can do: save itself, and give itself to xarray."""

from __future__ import annotations

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from fvot.io import cf, geotiff, hdf
from fvot.io.dates import TimeLike
from fvot.mesh.core import Mesh
from fvot.results.files import gridded, vtkhdf
from fvot.results.files.record import Record
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import on_root

if TYPE_CHECKING:
    import xarray


class Result(ABC):
    """A base class.

    Args:
        comm: The ranks that hold the result. Rank 0 writes and draws for them.
        units: Those that the given densities named, if they did.
    """

    def __init__(self, comm: MPI.Comm, units: str | None) -> None:
        self._comm, self._units = comm, units

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, of the kind that its name says. Collective.

        Args:
            path: A .vtkhdf is for `fvot.load`, PyVista and ParaView. On a box or a globe, a .nc is
                CF NetCDF, which `fvot.load` opens too, and a .tif is a GeoTIFF of the density
                alone, with a band for each time. Any other name gets VTKHDF, and a warning.
        """
        on_root(self._comm, lambda: self._write(path))

    def to_xarray(self, times: Sequence[TimeLike] | Array | None = None) -> xarray.Dataset:
        """The fields on a box or a globe, with its coordinates, and NaN in its walls.

        Args:
            times: By default those that are stored, or 9 for a plan.

        Returns:
            `density` as (time, lat, lon) or (time, y, x). A geodesic also has `velocity_east`,
            `velocity_north`, `potential` and any `source`. A barycentre has no time.
        """
        return gridded.dataset(self._record(), self._units, times)

    @abstractmethod
    def _record(self) -> Record:
        """What is written."""

    def _write(self, path: str | os.PathLike[str]) -> None:
        record, suffix = self._record(), Path(path).suffix.lower()
        if suffix not in grid_suffixes(record.mesh):
            with hdf.writing(path, "result", vtkhdf.version_of(record)) as file:
                vtkhdf.write(file, record, self._units)
        elif suffix in geotiff.SUFFIXES:
            geotiff.write(path, *gridded.bands(record, self._units))
        else:
            version = max(record.version, hdf.WITH_GRIDS)
            with hdf.started(archive := io.BytesIO(), "result", version) as file:
                vtkhdf.write(file, record, self._units, for_viewers=False)
            cf.write(path, self.to_xarray(), archive.getbuffer())


def grid_suffixes(mesh: Mesh) -> tuple[str, ...]:
    """The names, beside those of VTKHDF, that a result on a mesh can be saved under."""
    return cf.SUFFIXES + geotiff.SUFFIXES * (mesh.dimension == 2) if mesh.is_gridded else ()
