"""The region that a mesh is to fill, before it has cells: an outline, or a mask.

`loops` checks and grades an outline for Gmsh, and `maps` projects it. `masks` lays a mask on a box
or a globe, where `doors` keeps its thin walls whole and its doors open, and `cover` finds the cells
within an outline.
"""
