"""Dynamic optimal transport on real domains, with bounds that prove the distance.

The public interface is `__all__` here, in `fvot.mesh` and in `fvot.gallery`.
"""

from fvot import gallery, mesh
from fvot.energy import Congestion, Energy, Entropy, Potential
from fvot.errors import ConvergenceError, Error, InputError, MeshError
from fvot.geodesic import Geodesic, load
from fvot.io.density import read_density
from fvot.monitor import Step, progress
from fvot.problem import TransportProblem, solve

__version__ = "0.1.0"

__all__ = [
    "Congestion",
    "ConvergenceError",
    "Energy",
    "Entropy",
    "Error",
    "Geodesic",
    "InputError",
    "MeshError",
    "Potential",
    "Step",
    "TransportProblem",
    "gallery",
    "load",
    "mesh",
    "progress",
    "read_density",
    "solve",
]
