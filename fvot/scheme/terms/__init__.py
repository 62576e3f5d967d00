"""The parts of the problem that is minimised, one file each.

Start with `term`, which says what a part must supply. `transport` is in every problem. `growth`
lets mass appear and fade, `energy` has the costs of the density itself, and `data` pulls it towards
observations.
"""
