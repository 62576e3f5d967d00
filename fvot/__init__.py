"""Dynamic optimal transport on real domains, with bounds that prove the distance.

The public interface is `__all__` here, in `fvot.mesh` and in `fvot.gallery`.
"""

from fvot import gallery, mesh
from fvot.errors import ConvergenceError, Error, InputError, MeshError
from fvot.model.densities.files import read_density
from fvot.model.energy import Congestion, Energy, Entropy, Potential
from fvot.model.monitor import Step, progress
from fvot.problems.transport import TransportProblem, solve
from fvot.results.geodesic import Geodesic, load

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
