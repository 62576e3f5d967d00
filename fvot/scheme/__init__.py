"""The discrete problem: means, residual, Jacobian and bounds, on any admissible mesh."""
