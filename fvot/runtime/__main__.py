"""`python -m fvot.runtime` compiles all the kernels now, so that no solve has to.

Under `mpirun` the ranks share the work.
"""

from fvot.runtime.backend import MPI
from fvot.runtime.kernels import LIBRARY, PAIRED, PLANS, WAYS
from fvot.runtime.sharing.board import THREADS

libraries = LIBRARY, WAYS, PLANS, PAIRED, THREADS
jobs = [(library, width) for library in libraries for width in library.widths]
for library, width in jobs[MPI.COMM_WORLD.rank :: MPI.COMM_WORLD.size]:
    library.load(width)
