"""The weighted Neumann problems of a rank's time slices, solved without communication.

`slices.SliceSolver` is the way in. It picks the Cholesky factor or the multigrid of
`fvot.linalg`, or `petsc`.
"""
