"""What users get back. Start with `geodesic`; `evolution` is its kin for a gradient flow.

A geodesic wraps the path's `fields`, the solve's `summary` and the estimate of `accuracy`. Both are
a `series`, are saved through `files/`, and come back by `loading`. `dolfinx` hands a field over.
A `barycenter` holds several geodesics. `motion/` has velocities and particles, and `blur` the
warnings about a smeared density. A `plan` is asked about `regions`.
"""
