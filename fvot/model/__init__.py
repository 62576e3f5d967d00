"""The user's problem, checked, and its units.

Start with `checked`, which puts together what `options`, `densities/`, `energy`, `cap` and
`growth` have checked. `scaling` turns that into the scheme's equations, and answers back into the
user's units. `keywords` has the types of the public calls' arguments.
`memory` refuses what is too large, and `monitor` is what a Newton step reports.
`terrain` lets `Mesh.path_lengths` take a speed in any form.
"""
