"""Compiled kernels with time as the vector lane. Start with `lanes`, then read `kernels`."""
