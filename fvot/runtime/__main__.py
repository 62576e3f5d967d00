"""`python -m fvot.runtime` compiles all the kernels now, so that no solve has to."""

from fvot.runtime.kernels import LIBRARY
from fvot.runtime.lanes import WIDTHS

for width in WIDTHS:
    LIBRARY.load(width)
