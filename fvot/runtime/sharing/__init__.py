"""Who does which part of the work.

Start with `slices`, which shares the time steps among ranks. `strips` shares space instead, and
moves fields between the two. In a `crew`, one rank leads the others. `threads` runs kernels side by
side within a rank, by way of a `board`, on as many of the `cores` as are its share.
With `loans`, it has those of some other ranks too.
"""
