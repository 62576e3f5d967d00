"""One connected piece of a mesh, as a mesh of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from fvot.mesh.core import Mesh, largest_piece_of
from fvot.mesh.lattice import Lattice
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.sphere.graticule import Graticule
from fvot.mesh.triangulation import Triangulation
from fvot.mesh.volumes import ControlVolumes
from fvot.runtime.arrays import Array

Cells = TypeVar("Cells", bound=ControlVolumes)


@largest_piece_of.register
def _largest_piece(mesh: Mesh) -> Mesh:
    """See `Mesh.largest_piece`. Its cells keep their order."""
    if not (piece := mesh.pieces()).any():
        return mesh
    chosen = piece == np.bincount(piece, mesh.volumes).argmax()
    kept, subdivision = mesh.kept, mesh.subdivision
    if kept is not None:
        kept = kept.copy()
        kept[mesh.kept] = chosen
    if subdivision is not None:
        subdivision = _some(subdivision, chosen[mesh.fine(True)[1]])
    shape = mesh.geometry
    shape = _boxes(shape, chosen) if isinstance(shape, Lattice) else _triangles(shape, chosen)
    found = _some(mesh, chosen)
    return replace(found, geometry=shape, subdivision=subdivision, kept=kept, part=(mesh, chosen))


def _some(cells: Cells, chosen: Array) -> Cells:
    inner = chosen[cells.faces[:, 0]]
    return replace(
        cells,
        centers=cells.centers[chosen],
        volumes=cells.volumes[chosen],
        faces=_numbers(chosen)[cells.faces[inner]],
        areas=cells.areas[inner],
        distances=cells.distances[inner],
    )


def _triangles(shape: Triangulation, chosen: Array) -> Triangulation:
    own = chosen[shape.triangles].all(axis=1) if shape.dual else chosen
    used = chosen if shape.dual else np.isin(np.arange(len(shape.points)), shape.triangles[own])
    return Triangulation(shape.points[used], _numbers(used)[shape.triangles[own]], shape.dual)


def _boxes(shape: Lattice, chosen: Array) -> Lattice:
    places, mask = shape.indices[chosen], np.zeros_like(shape.mask)
    mask[tuple(places.T)] = True
    if isinstance(shape, Graticule):
        return replace(shape, mask=mask, places=places)
    if not isinstance(shape, CutCells):
        return replace(shape, mask=mask)
    parts = np.flatnonzero(chosen[shape.part_owners])
    # A tetrahedron with no part is a speck that the grid has dropped. Ways may still cross it.
    solid = ~np.isin(np.arange(len(shape.tetrahedra)), np.delete(shape.part_tetrahedra, parts))
    solid[shape.part_tetrahedra[parts]] = True
    return replace(
        shape,
        mask=mask,
        places=places,
        beyond=np.r_[_numbers(chosen), -1][shape.beyond[chosen]],
        tetrahedra=shape.tetrahedra[solid],
        origins=shape.origins[solid],
        part_cells=shape.part_cells[parts],
        part_tetrahedra=_numbers(solid)[shape.part_tetrahedra[parts]],
        part_owners=_numbers(chosen)[shape.part_owners[parts]],
        part_volumes=shape.part_volumes[parts],
        part_centroids=shape.part_centroids[parts],
    )


def _numbers(chosen: Array) -> Array:
    """The new number of each of the chosen."""
    return chosen.cumsum() - 1
