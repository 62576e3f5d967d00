"""From a density as users have it to one checked value a control volume.

Start with `values`, for arrays and functions, and `points`. `files` is `read_density`; it uses
`rasters` for a grid and `fields` for a field on a mesh, and both use `resample` for averages.
Speeds, caps and potentials come the same way, to `averages`. `dolfinx` samples a `Function`.
"""
