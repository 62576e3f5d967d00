"""Path following on SNES, and the two routes for its linear systems."""
