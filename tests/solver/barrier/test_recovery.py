"""What the solver does when a part of it fails."""

import numpy as np
import pytest
from hard_cases import disc

import fvot
from fvot.solver.barrier import clipped, paper
from fvot.solver.linear import mumps

CROSS = fvot.gallery.cross.rho0, fvot.gallery.cross.rho1


def test_auto_turns_to_mumps_when_krylov_falters():
    useless = {"inner_ksp_type": "preonly", "inner_pc_type": "none"}
    geodesic = fvot.solve(fvot.mesh.unit_square(3), *CROSS, steps=8, petsc_options=useless)
    assert geodesic.history[-1].linear_solver == "mumps"
    assert geodesic.distance == pytest.approx(0.1538253, abs=1e-6) and geodesic.newton_steps <= 20


def test_algorithm_1_takes_over_from_a_stalled_fast_path(square, monkeypatch):
    expected = fvot.solve(square, *CROSS, steps=4)
    follow = clipped.follow

    def stalling(*arguments):
        for _, move in zip(range(3), follow(*arguments), strict=False):
            yield move
        return move.iterate

    monkeypatch.setattr(clipped, "follow", stalling)
    geodesic = fvot.solve(square, *CROSS, steps=4)
    assert geodesic.distance == pytest.approx(expected.distance, rel=1e-6)
    assert geodesic.newton_steps > expected.newton_steps


def test_algorithm_1_rolls_back(square, monkeypatch):
    ends = disc(0.15, 0.15, 0.2), disc(0.85, 0.85, 0.2)
    monkeypatch.setattr(paper, "_STEPS_A_CENTRE", 4)
    geodesic = fvot.solve(square, *ends, steps=3, continuation="paper", tol=1e-4)
    assert np.diff([step.barrier for step in geodesic.history]).max() > 0
    assert geodesic.distance == pytest.approx(fvot.solve(square, *ends, steps=3).distance, rel=1e-3)


def test_mumps_is_given_more_workspace(monkeypatch):
    mesh = fvot.mesh.unit_square(2)
    expected = fvot.solve(mesh, *CROSS, steps=6, linear_solver="mumps")
    starved = {"mat_mumps_icntl_14": -90, "mat_mumps_icntl_35": 0}
    found = fvot.solve(mesh, *CROSS, steps=6, linear_solver="mumps", petsc_options=starved)
    assert found.distance == pytest.approx(expected.distance, rel=1e-6)
    monkeypatch.setattr(mumps, "_RETRIES", 0)
    with pytest.raises(fvot.ConvergenceError, match="MUMPS failed.*workspace"):
        fvot.solve(mesh, *CROSS, steps=6, linear_solver="mumps", petsc_options=starved)


def test_no_convergence_raises_with_the_last_iterate_and_true_bounds(square):
    exact = fvot.solve(square, *CROSS, steps=4).distance
    with pytest.raises(fvot.ConvergenceError, match="4 Newton steps.*snes_max_it") as caught:
        fvot.solve(square, *CROSS, steps=4, petsc_options={"snes_max_it": 4})
    lower, upper = caught.value.bounds
    assert 0 < lower < exact < upper < 1.1 * exact
    assert "NOT converged" in repr(caught.value.geodesic)
    assert caught.value.geodesic.density(0.5) @ square.volumes == pytest.approx(1)


def test_multigrid_slices_give_choleskys_distance(monkeypatch):
    mesh = fvot.mesh.box([0] * 3, [1] * 3, [8] * 3)
    arguments = mesh, lambda x: x[0] < 0.3, lambda x: x[1] * x[2]
    expected = fvot.solve(*arguments, steps=3, linear_solver="mumps").distance
    monkeypatch.setattr("fvot.scheme.space.MULTIGRID_CELLS", 0)
    assert fvot.scheme.space.needs_multigrid(mesh)
    found = fvot.solve(*arguments, steps=3, linear_solver="krylov").distance
    assert found == pytest.approx(expected, rel=1e-6)


def test_an_interrupt_inside_petsc_comes_out_as_it_is(square, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("fvot.scheme.linearisation.Linearisation.of", interrupt)
    with pytest.raises(KeyboardInterrupt):
        fvot.solve(square, *CROSS, steps=2)
