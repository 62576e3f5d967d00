"""One file for each thing that users solve, and what they all share.

Start with `transport`. It checks its arguments and writes a `Formulation` (see `formulation`);
`base` owns the SNES, `run` drives the barrier method, and `checkpoint` lets it resume. `flow` is
a chain of such solves in time, each a `flow_step`, and `convergence` one on ever finer meshes.
`barycenter` solves several paths at once, and `distances` many pairs side by side, in `tables/`.
`plan` has a solver of its own, in `fvot.pairs`.
"""
