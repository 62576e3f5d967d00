"""Graphs and their Laplacians. Nothing here knows of transport.

`graphs/` has the graph tools. For one graph with changing weights, `cholesky` factors the Laplacian
in the order that `elimination` finds, by a `walk` through its panels. `paired` does so for a matrix
with two unknowns a cell, and `multigrid` serves where a factor would fill in. For a graph that is
used once, `sampled` has an approximate factor. `vectors` has the dense work that recycling needs,
and `projection` that of keeping masses.
"""
