"""The weighted Neumann problems of a rank's time slices, solved without communication.

`slices.SliceSolver` is the way in. It picks `cholesky`, `multigrid` for solids, or `petsc`.
"""
