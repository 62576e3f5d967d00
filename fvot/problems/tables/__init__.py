"""The work behind `distances`.

Start with `table`, the pairs. They are solved `by_paths` or `by_plans`, on ranks that keep a
`tally`.
"""
