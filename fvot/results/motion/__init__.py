"""How the mass of a path moves.

`velocity` fits one vector to each cell, and `particles` follows points through the faces.
"""
