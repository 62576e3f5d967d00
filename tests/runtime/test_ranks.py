import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import both_routes, python, random_pair

import fvot
from fvot.runtime.backend import MPI

SCRIPT = """
import json, fvot
mesh, case, found = fvot.mesh.unit_square(1), fvot.gallery.cross, []
for route in ("mumps", "krylov"):
    for steps in (2, 9):
        found.append(fvot.solve(mesh, case.rho0, case.rho1, steps=steps, linear_solver=route))
    found.append(fvot.solve(fvot.mesh.box(0, 1, 2), [1, 0], [0, 1], steps=2, linear_solver=route))
fvot.runtime.backend.PETSc.Sys.Print(json.dumps([g.distance for g in found]))
"""


@pytest.mark.serial
def test_1_2_3_and_8_ranks_agree_on_both_routes():
    found = np.array([json.loads(python("-c", SCRIPT, ranks=n).stdout) for n in (1, 2, 3, 8)])
    assert_allclose(found.reshape(8, 3), np.tile(found[0, :3], (8, 1)), rtol=1e-6)
    # Two cells: the middle is flat, so each half step has flux 1 at the harmonic mean 3/4.
    assert found[0, 2] == pytest.approx(np.sqrt(0.5 / 0.75), rel=1e-6)


@both_routes
def test_every_rank_gets_the_serial_answer(square, comm, route):
    ends = random_pair(square)
    together = fvot.solve(square, *ends, steps=4, linear_solver=route)
    alone = fvot.solve(square, *ends, steps=4, linear_solver=route, comm=MPI.COMM_SELF)
    assert together.distance == pytest.approx(alone.distance, rel=1e-6)
    for field in ("density", "potential", "velocity"):
        assert_allclose(getattr(together, field)(0.4), getattr(alone, field)(0.4), atol=2e-3)
    assert len(set(comm.allgather((together.bounds, together.history)))) == 1


def test_groups_solve_side_by_side(square, comm):
    colour = comm.rank % 2
    group = comm.Split(colour)
    ends = random_pair(square, seed=colour)
    found = fvot.solve(square, *ends, steps=3 + colour, comm=group).distance
    group.Free()
    assert found == pytest.approx(
        fvot.solve(square, *ends, steps=3 + colour, comm=MPI.COMM_SELF).distance, rel=1e-6
    )


@pytest.mark.parametrize("place", ["density", "monitor", "energy"])
def test_an_error_on_one_rank_reaches_all(square, comm, place):
    class Trouble(KeyError):
        pass

    calls = []

    def fail(*arguments):
        calls.append(arguments)
        if comm.rank == comm.size - 1 and (place == "density" or len(calls) == 5):
            raise Trouble("only here")
        return 0, 0, 0

    class Failing(fvot.Energy):
        evaluate = fail

    rho0, rho1 = random_pair(square)
    options = {"monitor": {"monitor": fail}, "energy": {"energy": Failing()}}.get(place, {})
    if place == "density":
        rho0 = lambda x: fail() and 1  # noqa: E731
    with pytest.raises(KeyError, match="only here"):
        fvot.solve(square, rho0, rho1, steps=9, **options)
    assert fvot.solve(square, 1, rho1, steps=3).distance > 0


@pytest.mark.serial
def test_ranks_with_different_data_are_told():
    script = """
import fvot
fvot.solve(fvot.mesh.box(0, 1, 2), [1, fvot.runtime.backend.MPI.COMM_WORLD.rank], 1)
"""
    assert python("-c", script, ranks=2, status=1).stderr.count("were given different") == 2
