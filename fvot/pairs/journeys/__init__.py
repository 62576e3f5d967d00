"""What a plan says of who goes where, and by which way.

Start with `traffic`, which a `Plan` asks. It makes the pairs `coherent` where the plan is not
unique, finds the `destinations` of points, and follows their `routes`. `layout` has the geometry of
the pairs that the first two share.
"""
