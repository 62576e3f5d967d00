"""The lengths of shortest ways, on any mesh and in any terrain.

Start with `ways`, which turns a mesh's `elements` and its `terrain` into a `web`. A `survey`
marches a `front` through that: by lines of `sight` in a flat domain, and across the triangles of
`sheets` where ways curve. `fields` has `Mesh.path_lengths`.
"""
