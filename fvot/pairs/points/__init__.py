"""From densities on cells to weighted points, at a spacing and at every double of it.

Start with `grain`, a spacing. It cuts cells into `specks`, `sampling` finds their masses, and
`clouds` gathers them into points.
"""
