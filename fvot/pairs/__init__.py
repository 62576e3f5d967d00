"""The solver behind `fvot.plan`: transport between pairs of points, at the lengths of their ways.

It is entropic optimal transport, made sparse and multiscale (Schmitzer 2019), with the entropy's
bias taken out (the Sinkhorn divergence of Feydy and others 2019). docs/plans.md gives the idea.

Start with `refinement`, which repeats an `attempt` until it is accurate. Each turns the densities
into clouds of `points/`, and makes one `descent` from coarse to fine. At each level, `charts/`
gives the lengths, `newton/` finds the plan, and `bias` what the entropy adds. The result is a
`coupling`, `extension` carries its potentials into empty cells, and `journeys/` sets it in motion.
The plans of a table share a `workshop`.
"""
