"""The Krylov route: its iteration counts, and the options that replace its parts."""

import json
import runpy

import numpy as np
import pytest
from hard_cases import CASES, disc
from support import ROOT, bump, python, random_pair

import fvot
from fvot.solver.linear import recycling

CROSS = fvot.gallery.cross.rho0, fvot.gallery.cross.rho1


def routes(geodesic):
    return {step.linear_solver for step in geodesic.history}


def test_recycling_keeps_a_maze_on_the_krylov_route(monkeypatch):
    make, level, steps, *ends = CASES["maze"]
    found = fvot.solve(make(level), *ends, steps=steps)
    monkeypatch.setattr(recycling, "_SLOW", 1e-30)
    forgetful = fvot.solve(make(level), *ends, steps=steps, linear_solver="krylov")
    assert routes(found) == {"krylov"} and found.krylov_steps < 0.75 * forgetful.krylov_steps
    assert found.distance == pytest.approx(forgetful.distance, rel=1e-6)


def test_the_count_stays_low_when_mass_crosses_several_cells_a_step():
    mesh = fvot.mesh.box((0, 0), (1, 1), (64, 64))
    found = fvot.solve(mesh, bump((0.15, 0.2), 0.1), bump((0.85, 0.75), 0.1), steps=16)
    assert routes(found) == {"krylov"} and found.krylov_steps < 220


def test_the_smoother_is_stable_with_the_linear_mean():
    mesh = fvot.mesh.box((0, 0), (1, 1), (64, 64))
    with pytest.raises(fvot.ConvergenceError) as caught:
        fvot.solve(
            mesh,
            disc(0.4, 0.45, 0.25),
            disc(0.6, 0.55, 0.3),
            reconstruction="linear",
            petsc_options={"snes_max_it": 6},
        )
    assert max(step.krylov_steps for step in caught.value.geodesic.history) < 25


@pytest.mark.serial
def test_8_ranks_take_few_more_iterations_than_one():
    script = """
import fvot
g = fvot.solve(fvot.mesh.unit_square(3), fvot.gallery.cross.rho0, fvot.gallery.cross.rho1)
fvot.runtime.backend.PETSc.Sys.Print([g.krylov_steps, g.distance])
"""
    one, eight = (json.loads(python("-c", script, ranks=n).stdout) for n in (1, 8))
    assert eight[0] <= 1.3 * one[0] and eight[1] == pytest.approx(one[1], rel=1e-6)


@pytest.mark.parametrize("steps", [2, 3, 7])
def test_narrow_vectors_give_the_answer_of_wide_ones(square, monkeypatch, steps):
    ends = random_pair(square)
    wide = fvot.solve(square, *ends, steps=steps, linear_solver="mumps")
    monkeypatch.setattr("fvot.runtime.sharing.slices._NARROW_CELLS", 0)
    narrow = fvot.solve(square, *ends, steps=steps, linear_solver="krylov")
    assert narrow.distance == pytest.approx(wide.distance, rel=1e-6)


def test_a_piece_too_light_for_single_precision_is_still_solved():
    mesh = fvot.mesh.box(0, 1, 41, mask=np.arange(41) != 20)
    light = np.where(mesh.centers[:, 0] < 0.5, 1.0, 1e-45)
    ramp = np.tile(np.arange(1.0, 21), 2)
    found = fvot.solve(mesh, light * ramp, light * ramp[::-1], steps=4, linear_solver="krylov")
    middle = found.density(0.5) / light
    assert middle[20:] == pytest.approx(middle[:20], rel=1e-2)


@pytest.mark.serial
@pytest.mark.parametrize(
    "flags, shown",
    [
        ("-fvot_inner_ksp_max_it 3 -fvot_inner_ksp_converged_reason", "fvot_inner_ solve"),
        ("-fvot_slice_pc_type lu -fvot_slice_ksp_view", "type: lu"),
    ],
)
def test_options_for_the_inner_solvers_are_obeyed(flags, shown):
    script = """
import fvot
case = fvot.gallery.cross
g = fvot.solve(fvot.mesh.unit_square(2), case.rho0, case.rho1, steps=4, linear_solver="krylov")
assert abs(g.distance - 0.1747548) < 2e-7
"""
    assert shown in python("-c", script, *flags.split(), ranks=2).stdout


@pytest.mark.parametrize("asker", ["snes", "fvot"])
def test_a_monitor_can_read_the_jacobians_entries_on_the_krylov_route(square, asker):
    norms = []

    def look(*arguments):
        matrix = problem.snes.getJacobian()[0]
        if problem.snes.getIterationNumber() == 2:
            entries = matrix.convert("aij", fvot.runtime.backend.PETSc.Mat())
            norms.append(entries.norm())
            entries.destroy()

    for route in ("mumps", "krylov"):
        options = {"linear_solver": route, "petsc_options": {"ksp_rtol": 1e-8}}
        options["monitor"] = look if asker == "fvot" else None
        with fvot.TransportProblem(square, *random_pair(square), steps=3, **options) as problem:
            if asker == "snes":
                problem.snes.setMonitor(look)
            problem.solve()
    assert norms[0] > 0 and norms[1] == pytest.approx(norms[0], rel=1e-5)


@pytest.mark.serial
@pytest.mark.parametrize("seed", [7073, 7101])
def test_the_krylov_route_is_left_after_three_short_steps(seed):
    *_, arguments, options = runpy.run_path(str(ROOT / "benchmarks/draws.py"))["small"](seed)
    history = fvot.solve(*arguments, **options).history
    marks = "".join("s" if s.linear_solver == "krylov" and s.length < 0.3 else "." for s in history)
    assert "ssss" not in marks and len(history) <= 40
