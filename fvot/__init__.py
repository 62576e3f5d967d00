"""Dynamic optimal transport on real domains, with bounds on the discrete optimum.

The public interface is `__all__` here, and in `fvot.mesh`, `fvot.autodiff` and `fvot.gallery`.
"""

from fvot import autodiff, gallery, mesh
from fvot.errors import ConvergenceError, Error, InputError, MeshError, ResolutionWarning
from fvot.model import terrain as _terrain  # noqa: F401 - It registers `Mesh.path_lengths`.
from fvot.model.densities.files import read_density
from fvot.model.densities.points import Points
from fvot.model.energy import Congestion, Energy, Entropy, Interaction, Potential, Power
from fvot.model.keywords import DensityLike
from fvot.model.monitor import Step, progress
from fvot.problems.barycenter import barycenter
from fvot.problems.convergence import converge
from fvot.problems.distances import distances
from fvot.problems.flow import gradient_flow
from fvot.problems.interpolate import interpolate
from fvot.problems.plan import plan
from fvot.problems.transport import TransportProblem, solve
from fvot.results.barycenter import Barycenter
from fvot.results.evolution import Evolution
from fvot.results.geodesic import Geodesic
from fvot.results.interpolation import Interpolation
from fvot.results.loading import load
from fvot.results.plan import Plan

__version__ = "0.3.0"

__all__ = [
    "Barycenter",
    "Congestion",
    "ConvergenceError",
    "DensityLike",
    "Energy",
    "Entropy",
    "Error",
    "Evolution",
    "Geodesic",
    "InputError",
    "Interaction",
    "Interpolation",
    "MeshError",
    "Plan",
    "Points",
    "Potential",
    "Power",
    "ResolutionWarning",
    "Step",
    "TransportProblem",
    "autodiff",
    "barycenter",
    "converge",
    "distances",
    "gallery",
    "gradient_flow",
    "interpolate",
    "load",
    "mesh",
    "plan",
    "progress",
    "read_density",
    "solve",
]
