"""Ranks that lend their cores: the result, the monitor and all failures still reach each."""

import numpy as np
import pytest
from support import bump

import fvot
from fvot.problems import base, fewer_ranks
from fvot.runtime.sharing import loans, threads
from fvot.solver.barrier import method
from fvot.solver.linear import fallbacks

MESH, ENDS = fvot.mesh.unit_square(2), (bump((0.3, 0.3), 0.25), bump((0.7, 0.65), 0.25))
OPTIONS = {"steps": 8, "tol": 1e-5}


@pytest.fixture
def borrowed(monkeypatch, comm):
    """All ranks lend to the first. This is the list of its solves' numbers of ranks and threads."""
    solve, seen = fewer_ranks._solve, []

    def watched(formulation, *rest):
        seen.append((formulation.equations.time.comm.size, threads.count()))
        return solve(formulation, *rest)

    monkeypatch.delenv("FVOT_NUM_THREADS", raising=False)
    monkeypatch.setattr(loans, "GROUP", comm.size)
    monkeypatch.setattr(base, "_WORTH_THREADS", 0)
    monkeypatch.setattr(fallbacks, "_SMALL", 0)
    monkeypatch.setattr(fewer_ranks, "_solve", watched)
    return seen


@pytest.mark.parametrize("model", [{}, {"cap": 20}, {"growth": 0.3}], ids=str)
def test_the_result_and_the_steps_are_those_of_all_ranks(borrowed, comm, model, folder):
    steps, given = [], OPTIONS | model
    lent = fvot.solve(MESH, *ENDS, **given, monitor=steps.append, checkpoint=folder / "a.h5")
    if comm.rank == 0:
        assert borrowed[0][0] == 1 and borrowed[0][1] >= comm.size
    assert len(borrowed) == (comm.rank == 0)
    assert tuple(steps) == lent.history and {step.rank for step in steps} == {comm.rank}

    plain = fvot.solve(MESH, *ENDS, **given, threads=1)
    resumed = fvot.solve(MESH, *ENDS, **given, threads=1, checkpoint=folder / "a.h5")
    assert len(borrowed) == (comm.rank == 0) and resumed.newton_steps < 4
    assert lent.distance == pytest.approx(plain.distance, rel=2e-5)
    middle = plain.density(0.5)
    assert abs(lent.density(0.5) - middle) @ MESH.volumes < 0.01 * middle @ MESH.volumes
    ours, theirs = (path.gradient()[0] * ENDS[0](MESH.centers.T) for path in (lent, plain))
    assert np.linalg.norm(ours - theirs) < 0.02 * np.linalg.norm(theirs)


def test_a_problem_whose_snes_is_held_keeps_all_ranks(borrowed):
    with fvot.TransportProblem(MESH, *ENDS, **OPTIONS) as problem:
        problem.solve()
        assert problem.snes.getConvergedReason() > 0 and not borrowed


def test_a_failure_on_a_lender_is_raised_on_all(borrowed, comm):
    def monitor(step):
        if step.number == 2 and comm.rank == comm.size - 1:
            raise KeyError("lost")

    with pytest.raises(KeyError, match="lost"):
        fvot.solve(MESH, *ENDS, **OPTIONS, monitor=monitor)


def test_so_is_one_on_a_borrower_and_a_failure_to_converge(borrowed, monkeypatch):
    monkeypatch.setattr(method, "MAX_STEPS", 2)
    with pytest.raises(fvot.ConvergenceError, match="in 2 Newton steps") as caught:
        fvot.solve(MESH, *ENDS, **OPTIONS)
    assert caught.value.geodesic.density(0.5) @ MESH.volumes == pytest.approx(1)
    monkeypatch.setattr(method, "_steps", lambda *given: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fvot.solve(MESH, *ENDS, **OPTIONS)
