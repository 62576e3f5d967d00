"""The region that a mesh is to fill, before it has cells: an outline, or a mask.

`loops` checks and grades an outline for Gmsh, and `maps` projects it. `masks` lays a raster on a
box, where `doors` keeps its thin walls whole and its doors open.
"""
