import shutil

import pytest
from support import ROOT, printed, python, random_pair

import fvot

SCRIPT = """
import os, sys, fvot
def die(step):
    if step.number == int(sys.argv[1]):
        os.kill(os.getpid(), 9)
mesh, case = fvot.mesh.unit_square(3), fvot.gallery.cross
g = fvot.solve(mesh, case.rho0, case.rho1, steps=8, checkpoint="run.h5", monitor=die)
fvot.runtime.backend.PETSc.Sys.Print("found:", g.distance, g.newton_steps)
"""


@pytest.mark.serial
def test_killed_on_two_ranks_and_resumed_on_three(folder):
    distance, steps = printed(python("-c", SCRIPT, 0, ranks=2, cwd=folder), "found")
    (folder / "run.h5").unlink()
    assert "found" not in python("-c", SCRIPT, 7, ranks=2, cwd=folder, status=None).stdout
    resumed = printed(python("-c", SCRIPT, 0, ranks=3, cwd=folder), "found")
    assert resumed[0] == pytest.approx(distance, rel=1e-6) and resumed[1] <= steps - 5


@pytest.mark.parametrize("continuation", ["fast", "paper"])
def test_a_solve_that_ran_out_of_steps_goes_on(square, folder, continuation):
    arguments, options = (square, *random_pair(square)), {"steps": 4, "continuation": continuation}
    whole = fvot.solve(*arguments, **options)
    with pytest.raises(fvot.ConvergenceError):
        fvot.solve(
            *arguments, **options, checkpoint=folder / "c.h5", petsc_options={"snes_max_it": 5}
        )
    rest = fvot.solve(*arguments, **options, checkpoint=folder / "c.h5")
    assert rest.distance == pytest.approx(whole.distance, rel=2e-6)
    assert rest.newton_steps <= whole.newton_steps - 4


def test_a_checkpoint_of_another_problem_is_refused_and_kept(square, folder):
    path, (a, b) = folder / "c.h5", random_pair(square)
    fvot.solve(square, a, b, steps=3, checkpoint=path)
    before = path.read_bytes()
    stretched = fvot.mesh.from_arrays(square.geometry.points * (1, 1.05), square.geometry.triangles)
    for arguments, options, what in (
        ((square, b, a), {}, "pair of densities"),
        ((stretched, a, b), {}, "mesh"),
        ((square, a, b), {"steps": 4}, "number of steps"),
        ((square, a, b), {"reconstruction": "linear"}, "scheme"),
        ((square, a, b), {"energy": fvot.Entropy(1)}, "energy"),
    ):
        with pytest.raises(fvot.InputError, match=f"another problem.*{what}"):
            fvot.solve(*arguments, **{"steps": 3} | options, checkpoint=path)
    assert path.read_bytes() == before


def test_a_free_end_under_a_cap_goes_on_and_is_told_from_others(square, folder):
    first, path = random_pair(square)[0], folder / "c.h5"
    options = {"steps": 4, "terminal": fvot.Potential(lambda x: x[0]), "cap": 2}
    whole = fvot.solve(square, first, None, **options)
    with pytest.raises(fvot.ConvergenceError):
        fvot.solve(
            square, first, None, **options, checkpoint=path, petsc_options={"snes_max_it": 6}
        )
    for change, what in (
        ({"cap": 2.1}, "cap"),
        ({"cap": None}, "cap"),
        ({"terminal": fvot.Potential(lambda x: x[1])}, "terminal cost"),
    ):
        with pytest.raises(fvot.InputError, match=f"another problem.*{what}"):
            fvot.solve(square, first, None, **options | change, checkpoint=path)
    rest = fvot.solve(square, first, None, **options, checkpoint=path)
    assert rest.cost == pytest.approx(whole.cost, rel=1e-6)
    assert rest.newton_steps <= whole.newton_steps - 4


def test_other_files_and_bad_folders_are_refused_before_solving(geodesic, square, folder):
    geodesic.save(folder / "a.vtkhdf")
    for name, cause in (("a.vtkhdf", "it is a result"), ("missing/c.h5", "Cannot write")):
        with pytest.raises(fvot.InputError, match=cause):
            fvot.solve(square, *random_pair(square), checkpoint=folder / name, monitor=pytest.fail)


@pytest.mark.serial
def test_a_checkpoint_of_format_version_1_still_resumes(folder):
    path = shutil.copy(ROOT / "tests" / "data" / "format-1-checkpoint.h5", folder)
    arguments = fvot.mesh.unit_square(0), lambda x: 1 + x[0], lambda x: 2 - x[1]
    fresh, resumed = (fvot.solve(*arguments, steps=3, checkpoint=file) for file in (None, path))
    assert resumed.distance == pytest.approx(fresh.distance, rel=1e-6)
    assert resumed.newton_steps < fresh.newton_steps
