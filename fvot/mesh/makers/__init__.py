"""The functions of `fvot.mesh`, one file for each source of a mesh.

`cartesian`, `triangles` and `dual` build the three kinds. `files`, `generate` (with `loops` and
`gmsh_session`) and `fenics` fetch triangles, which pass through `cleaning`. Start with `choice`,
which decides what kind they become.
"""
