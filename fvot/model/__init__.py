"""The user's problem, checked, and its units.

Start with `scaling`, which turns a checked problem into the scheme's equations, and answers back
into the user's units. `options`, `densities/` and `energy` check the arguments, `memory` refuses
what is too large, and `monitor` is what a Newton step reports.
"""
