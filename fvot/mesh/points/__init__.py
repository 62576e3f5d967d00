"""Points in a mesh.

Start with `locating`, which finds them. `deposit` shares their masses among the cells, and
`channels` are what they drift through.
"""
