"""The finite-volume scheme of the paper's sections 2.2 and 2.3, on volumes, faces and distances.

Start with `equations`, which adds up some `terms/` on a `space` and a `timeline`. `means` averages
densities, `stepping` goes from nodes to intervals, and `admissible` has the constraints on a slice.
A `linearisation` is their derivative, which `assembled` forms from `stencils` and `blocks`.
`bounds` encloses the optimum. `poisson/` solves a slice's Laplacian.
"""
