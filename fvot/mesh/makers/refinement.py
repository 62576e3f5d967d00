"""The same domain with cells half as wide."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fvot import limits
from fvot.errors import MeshError
from fvot.mesh import halfedges
from fvot.mesh.core import Mesh, refinement_of
from fvot.mesh.lattice import Lattice
from fvot.mesh.makers.cartesian import box
from fvot.mesh.makers.dual import dual_mesh
from fvot.mesh.makers.triangles import triangle_mesh
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.solids.cutting import cut_by_grid
from fvot.mesh.sphere.graticule import Graticule
from fvot.mesh.sphere.making import halved


@refinement_of.register
def _refined(mesh: Mesh) -> Mesh:
    """See `Mesh.refined`."""
    shape = mesh.geometry
    count = shape.mask.size if isinstance(shape, Lattice) else len(shape.triangles)
    limits.check_count(count * 2**mesh.dimension, limits.MAX_CELLS, "Refined cells", MeshError)
    if isinstance(shape, CutCells):
        grid = shape.lower, shape.spacing[0] / 2, 2 * np.array(shape.mask.shape)
        return cut_by_grid(shape.points, shape.tetrahedra, shape.origins, *grid)
    if isinstance(shape, Graticule):
        return halved(mesh)
    if isinstance(shape, Lattice):
        mask = np.kron(shape.mask, np.ones([2] * mesh.dimension, bool))
        return box(
            shape.lower, shape.upper, mask.shape, mask, np.isin(range(mask.ndim), shape.periodic)
        )
    points, triangles = halfedges.quartered(shape.points, shape.triangles)
    if shape.dual:
        return replace(dual_mesh(points, triangles, np.ones(len(points), bool)), source=mesh.source)
    return replace(triangle_mesh(points, triangles, mesh.kind), source=mesh.source)
