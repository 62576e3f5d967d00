"""The interior-point method. It knows a problem only by its `Equations`.

Start in `barrier/`, which follows the central path on a SNES. `linear/` solves each Newton step.
"""
