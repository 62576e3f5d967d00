"""Newton's linear system. Start with `fallbacks`, which chooses between two routes.

`mumps` factors the assembled `matrix`, after `junction` has joined any paths that share a node.
`krylov` iterates on the Schur complement, with `recycling`, and with the preconditioner of
`commutator`. That assembles an `inner_matrix` on strips of space, and inverts it by one multigrid
`cycle` with `ilu` as its smoother, or else by an `inner_ksp`.
"""
