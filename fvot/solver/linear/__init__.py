"""Newton's linear system. Start with `fallbacks`, which chooses between two routes.

`direct` factors the assembled `matrix`, after `junction` has joined any paths that share a node.
The factor is that of `mumps`, or for a `single_step` one of our own.
`krylov` iterates on the Schur complement, with `recycling`, and with the preconditioner of
`commutator`. That assembles an `inner_matrix` on strips of space, and inverts it by one multigrid
`cycle` with `ilu` as its smoother, or else by an `inner_ksp`.
"""
