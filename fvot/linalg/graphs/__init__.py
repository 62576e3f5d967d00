"""Cells and faces as a graph, with no geometry. Start with `network`.

`ordering` numbers the cells, `patterns` has sparsity patterns, `aggregation` the coarser graphs of
multigrid, and `tree` the spanning trees that carry a flux.
"""
