"""Graphs and their Laplacians. Nothing here knows of transport.

`graphs/` has the graph tools. For one graph with changing weights, `cholesky` factors the Laplacian
in the order that `elimination` finds, and `multigrid` serves where that would fill in. For a graph
that is used once, `sampled` has an approximate factor. `vectors` has the dense products that
recycling needs.
"""
