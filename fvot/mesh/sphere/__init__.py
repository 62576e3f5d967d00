"""Globes: cells between meridians and parallels.

Start with `graticule`, their geometry in longitudes and latitudes, and `making`, which gives them
their measures. Shortest ways and plans cannot work in such coordinates, which have a seam and two
poles, so they see the same cells in space, as a `shell`, and march across its `polyhedron`.
The path solver sees them after `joining`.
"""
