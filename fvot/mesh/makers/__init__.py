"""The functions of `fvot.mesh`, one file for each source of a mesh.

`cartesian`, `triangles` and `dual` build the three kinds. `files`, `generate` (with `loops`) and
`fenics` fetch cells, which `polygons` cuts into triangles and `cleaning` checks. Start with
`choice`, which decides what kind they become.
"""
