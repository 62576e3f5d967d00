"""Making flat triangles acute, with the same outline.

Start with `repair`, which flips and splits edges; `smoothing` moves the points.
"""
