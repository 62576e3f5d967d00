"""The lengths between two clouds, in a form that prices any pair in a few operations.

Start with `atlas`, which holds the marches. `prices` decides which to run, and `audit` measures
their errors.
"""
