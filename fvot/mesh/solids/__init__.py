"""Solids, as the cut cells of a Cartesian grid.

The circumcentres of tetrahedra are not admissible, but a grid's centres are. Start with `cutting`,
which makes the mesh. It splits cells into `tetrahedra`, measures their parts in each grid cell by
`clipping`, and keeps the result as the shape `cut_cells`.
"""
