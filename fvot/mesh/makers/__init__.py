"""The functions of `fvot.mesh`, one file for each source of a mesh.

`cartesian`, `triangles` and `dual` build the three kinds. `files`, `generate` and `fenics` fetch
cells, which `polygons` cuts into triangles. `cleaning` and `seams` check those, and `surfaces`
tidies them or meshes them anew. Start with `choice`, which picks the kind. `refinement` halves the
cells of any kind, and `rasters` gives a raster its own box or globe.
"""
