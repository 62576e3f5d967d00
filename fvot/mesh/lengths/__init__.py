"""The lengths of shortest ways, on any mesh and in any terrain.

Start with `ways`, which turns a mesh's `elements` and its `terrain` into a `web`. `marching` moves
a `front` through that: by lines of `sight` in a flat domain, and across the triangles of
`sheets` where ways curve. A `survey` reads off lengths, and
`fields` has `Mesh.path_lengths`. `tracing` follows the ways back,
and `lines` puts them in space. A globe's elements are its `facets`.
"""
