"""What users get back. Start with `geodesic`.

It wraps the path's `fields` and the solve's `summary`. `vtkhdf` saves and loads those, and
`dolfinx` hands a field to DOLFINx.
"""
