"""Admissible meshes for two-point fluxes, and the ways to make them."""

from fvot.mesh.cartesian import box
from fvot.mesh.core import Mesh
from fvot.mesh.dual import voronoi
from fvot.mesh.fenics import from_dolfinx
from fvot.mesh.files import read
from fvot.mesh.generate import from_gmsh, polygon
from fvot.mesh.triangles import from_arrays, unit_square

__all__ = [
    "Mesh",
    "box",
    "from_arrays",
    "from_dolfinx",
    "from_gmsh",
    "polygon",
    "read",
    "unit_square",
    "voronoi",
]
