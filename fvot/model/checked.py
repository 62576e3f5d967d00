"""A problem whose data have been checked, and are the same on every rank."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.model.densities import dolfinx
from fvot.model.densities.values import density_values, normalised
from fvot.model.energy import Energy, on_mesh
from fvot.model.options import Options
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective, users_code

_ROUNDING = 1e-9  # Unlike processors may round the same data this far apart, relatively.


@dataclass(frozen=True, eq=False)
class CheckedProblem:
    """A checked problem, in the user's units and numbering.

    Attributes:
        ends: (2, n) the densities, scaled to mass 1.
        masses: Their masses as given.
    """

    mesh: Mesh
    ends: Array
    masses: tuple[float, float]
    options: Options
    energy: Energy | None

    @property
    def mass(self) -> float:
        """The mass that is carried."""
        return 1.0 if self.options.normalize else self.masses[0] / 2 + self.masses[1] / 2


def check_problem(
    mesh: Mesh, rho0: Any, rho1: Any, options: Options, energy: Any, comm: MPI.Comm
) -> CheckedProblem:
    """Check the densities and the energy as the user gave them. Collective."""
    rho0, rho1 = dolfinx.as_values(rho0, mesh), dolfinx.as_values(rho1, mesh)
    with users_code(comm):
        given = [density_values(rho0, mesh, "rho0"), density_values(rho1, mesh, "rho1")]
        ends, masses = normalised(np.array(given), mesh, options.normalize)
        energy = None if energy is None else on_mesh(energy, mesh)
    return _broadcast_checked(CheckedProblem(mesh, ends, masses, options, energy), comm)


def _broadcast_checked(problem: CheckedProblem, comm: MPI.Comm) -> CheckedProblem:
    """Rank 0's problem, once it is clear that the others' differ by rounding at most."""
    volumes, ends, masses, options = comm.bcast(
        (problem.mesh.volumes, problem.ends, problem.masses, problem.options)
    )
    with collective(comm):
        if not (
            options == problem.options
            and ends.shape == problem.ends.shape
            and np.allclose(volumes, problem.mesh.volumes, rtol=_ROUNDING, atol=0)
            and np.allclose(ends, problem.ends, rtol=0, atol=_ROUNDING * ends.max())
        ):
            raise InputError(
                f"Ranks 0 and {comm.rank} were given different meshes, densities or options. Seed "
                "random data alike, or pass comm=MPI.COMM_SELF to solve one problem a rank."
            )
    return CheckedProblem(problem.mesh, ends, masses, options, problem.energy)
