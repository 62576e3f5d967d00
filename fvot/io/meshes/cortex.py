"""The surfaces of GIFTI and FreeSurfer, through NiBabel, at the coordinates that they store."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fvot.errors import MeshError
from fvot.io import brains
from fvot.io.meshes.record import Cells, MeshRecord


def read(path: Path) -> MeshRecord:
    """One surface. Maps on it are read by `fvot.io.grids.scans`."""
    with brains.reading(path, MeshError) as nibabel:
        if brains.is_gifti(path):
            image = brains.gifti(nibabel, path)
            kinds = map(image.get_arrays_from_intent, ("pointset", "triangle"))
            parts = [arrays[0].data for arrays in kinds if len(arrays) == 1]
        else:
            with open(path, "rb") as file:
                is_surface = file.read(3) == brains.FREESURFER_SURFACE
            parts = nibabel.freesurfer.read_geometry(path) if is_surface else []
    if [np.shape(part)[1:] for part in parts] != [(3,), (3,)]:
        raise MeshError(
            f"{path} is not one surface of triangles. If it is a map, give it as a density, and "
            "the surface, such as lh.pial or a .surf.gii, as the mesh."
        )
    points, triangles = np.asarray(parts[0], float), np.asarray(parts[1], np.int64)
    return MeshRecord(points, [Cells(2, triangles, 3, np.arange(len(triangles)))])
