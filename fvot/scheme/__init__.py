"""The finite-volume scheme of the paper's sections 2.2 and 2.3, on volumes, faces and distances.

Start with `equations`. Its terms in space are in `faces` and `means`, and those in time in
`stepping`; `space` is the mesh as they see it, and `admissible` has the constraints on a slice.
`growth` adds a source. `jacobian` applies their derivative, and `assembled` forms it from
`stencils` and `blocks`. `bounds` encloses the optimum. `poisson/` solves a slice's Laplacian.
"""
