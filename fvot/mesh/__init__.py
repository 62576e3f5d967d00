"""Admissible meshes for two-point fluxes, and the ways to make them.

Start with `core`, the one mesh type. The solver reads only its `volumes`. Its shape is a `lattice`
or a `triangulation`, which rests on `halfedges` and `outlines`. `operators` gives PETSc matrices,
`nodes` finds repeated points, `links` what hangs together, and `pieces` cuts that out.
`makers/` has the functions listed here, and `regions/` their outlines and masks. `acute/` has the
repair of obtuse triangles, `solids/` the cut cells of a solid, and `sphere/` globes, each with
their own shape, `lengths/` shortest ways, and `points/` points.
"""

from fvot.mesh import pieces as _pieces  # noqa: F401 - It registers `Mesh.largest_piece`.
from fvot.mesh.core import Mesh
from fvot.mesh.makers import refinement as _refinement  # noqa: F401 - And `Mesh.refined`.
from fvot.mesh.makers.cartesian import box
from fvot.mesh.makers.dual import voronoi
from fvot.mesh.makers.fenics import from_dolfinx
from fvot.mesh.makers.files import read
from fvot.mesh.makers.generate import from_gmsh, polygon
from fvot.mesh.makers.rasters import from_raster
from fvot.mesh.makers.triangles import from_arrays, unit_square
from fvot.mesh.sphere.making import globe

__all__ = [
    "Mesh",
    "box",
    "from_arrays",
    "from_dolfinx",
    "from_gmsh",
    "from_raster",
    "globe",
    "polygon",
    "read",
    "unit_square",
    "voronoi",
]
