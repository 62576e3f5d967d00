"""What everything else runs on: PETSc, MPI and compiled kernels.

`backend` imports PETSc, and hands it its `arguments`. `parallel` carries errors and `signals` to
all ranks, and `sharing/` shares out the work. For the kernels start with `lanes`, their
vocabulary, and then read `kernels`; `compiler/` turns them into `machine` code, which `cache` keeps
under its `fingerprint`. `arrays` converts users' numbers, and `waiting` shows that long work goes
on.
"""
