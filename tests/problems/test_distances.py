"""Tables of distances. Under mpirun, one or two pairs make teams of several ranks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import gaussian, random_pair, small_mesh

import fvot
from fvot.model import memory
from fvot.model.options import Options
from fvot.scheme.space import Space

LINE = fvot.mesh.box(0, 1, 96)
PLACES = np.array([0.3, 0.65, 0.4, 0.5])
BUMPS = [gaussian(LINE.centers[:, 0], place, 0.005) for place in PLACES]


@pytest.mark.parametrize("rows, columns", [(4, None), (2, None), (1, None), (1, 2), (3, 2)])
def test_shifted_bumps_are_their_shifts_apart(rows, columns):
    others = columns and BUMPS[-columns:]
    expected = abs(PLACES[:rows, None] - (PLACES[-columns:] if columns else PLACES[:rows]))
    assert_allclose(fvot.distances(LINE, BUMPS[:rows], others, steps=8), expected, rtol=0.02)


def test_each_pair_is_solved_once_on_one_set_up_under_one_count(comm, monkeypatch):
    steps, spaces, build = [], [], Space.__init__
    monkeypatch.setattr(Space, "__init__", lambda *given: spaces.append(build(*given)))
    fvot.distances(LINE, np.array(BUMPS), steps=2, monitor=steps.append)
    assert comm.allreduce(sum(step.number == 1 for step in steps)) == 6
    assert len(spaces) == 1 or comm.size > 6
    fractions = [step.fraction for step in steps]
    assert fractions == sorted(fractions) and fractions.index(1) == len(steps) - 1
    assert {step.rank for step in steps} == {comm.rank}


@pytest.mark.parametrize(
    "options", [{"growth": 0.3}, {"speed": lambda x: 1 + x[0], "cap": 2.5}], ids=["growth", "cap"]
)
def test_entries_are_those_of_solve(square, options):
    a, b = random_pair(square)
    expected = [fvot.solve(square, rho, b, steps=2, **options).distance for rho in (a, 2, b)]
    found = fvot.distances(square, [a, 2, b], [b], steps=2, **options)
    assert_allclose(found[:, 0], expected, rtol=2e-6)


def test_a_pair_that_fails_leaves_the_others():
    mesh = small_mesh("pieces")
    x, low = mesh.centers[:, 0], mesh.centers[:, 1] < 0.4
    densities = [x * low, x * ~low, (1 - x) * low, (1 - x) * ~low]
    with pytest.warns(UserWarning) as said:
        table = fvot.distances(mesh, densities, steps=2)
    assert_array_equal(np.isnan(table), np.indices((4, 4)).sum(axis=0) % 2)
    assert table[0, 2] == pytest.approx(fvot.solve(mesh, *densities[::2], steps=2).distance)
    assert table[3, 1] == pytest.approx(table[0, 2], rel=1e-5)
    assert "densities[0] and densities[1] have NaN" in (first := str(said[0].message))
    assert "2 pieces" in first


def test_a_solve_that_fails_does_not_spoil_the_next():
    near, far = 1 + 1e-4 * BUMPS[0], BUMPS[1]  # A short distance takes more steps to pin down.
    plain = fvot.solve(LINE, 1, far, steps=2, tol=0.1)
    options = {"steps": 2, "tol": 0.1, "petsc_options": {"snes_max_it": plain.newton_steps}}
    with pytest.warns(UserWarning, match="No convergence"):
        table = fvot.distances(LINE, [1], [near] * 3 + [far] * 3, **options)
    assert_allclose(table[0], [np.nan] * 3 + [plain.distance] * 3, rtol=1e-3)
    with pytest.raises(fvot.ConvergenceError, match="snes_max_it"):
        fvot.distances(LINE, [1], [near], **options)


def test_ranks_join_for_pairs_that_one_has_no_room_for(comm):
    need, steps = memory.least_need(LINE, Options(steps=4)), []
    fvot.distances(LINE, BUMPS[:3], steps=4, max_memory=1.01 * need, monitor=steps.append)
    assert sum(step.number == 1 for step in steps) == 3
    with pytest.raises(fvot.InputError, match="needs about"):
        fvot.distances(LINE, BUMPS, steps=4, max_memory=0.9 * need)


def test_a_failure_on_one_rank_stops_the_others_work(comm):
    steps = []

    def monitor(step):
        steps.append(step)
        if comm.rank == comm.size - 1:
            raise ZeroDivisionError("only here")

    with pytest.raises(ZeroDivisionError, match="only here"):
        fvot.distances(LINE, BUMPS * 30, steps=2, monitor=monitor)
    assert len(steps) < 1000  # of some 20,000
    assert fvot.distances(LINE, BUMPS[:2], steps=2)[0, 1] > 0


@pytest.mark.parametrize(
    "arguments, options, cause",
    [
        ((BUMPS[0],), {}, "must be a list"),
        ((BUMPS, [1, -BUMPS[0]]), {}, r"others\[1\] is"),
        ((BUMPS,), {"energy": fvot.Entropy(1)}, "combined with energy"),
        ((BUMPS,), {"speed": 0}, "must be positive"),
        (([1] * 4000,), {}, "over the limit"),
    ],
)
def test_bad_input_is_refused(arguments, options, cause):
    with pytest.raises(fvot.InputError, match=cause):
        fvot.distances(LINE, *arguments, **options)
