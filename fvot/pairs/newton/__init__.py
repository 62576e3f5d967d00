"""Entropic transport between two sets of points. Nothing here knows of a mesh.

Start with `balance`, the iteration. Each step has a `search` for the pairs that carry mass, and a
`scaling` of those, in which the `hessian` is solved. `guess` gives potentials to start from.
"""
