"""From kernels to machine code, through Numba. This folder is imported only to compile.

`vectors` teaches Numba the vocabulary of `fvot.runtime.lanes`, and `linking` makes one object file
of a library's kernels.
"""
