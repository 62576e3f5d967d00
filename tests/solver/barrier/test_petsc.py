"""fvot as a PETSc program: options, monitors, and what it leaves behind."""

import gc
import re
import resource
from types import SimpleNamespace

import numpy as np
import pytest
from support import both_routes, python, random_pair

import fvot
from fvot.runtime.arguments import split_arguments
from fvot.runtime.backend import MPI, PETSc, check_build

SCRIPT = """
import fvot
case = fvot.gallery.cross
g = fvot.solve(fvot.mesh.unit_square(1), case.rho0, case.rho1, steps=4, linear_solver="%s")
from petsc4py import PETSc
PETSc.Sys.Print("counts", g.newton_steps, g.krylov_steps, g.history[-1].residual)
"""


@pytest.mark.serial
@pytest.mark.parametrize(
    "route, shown", [("mumps", "MUMPS run parameters"), ("krylov", "SchurComplement")]
)
def test_monitors_and_views_tell_the_truth(route, shown):
    flags = "-fvot_snes_monitor -fvot_ksp_converged_reason -fvot_ksp_view -log_view".split()
    out = python("-c", SCRIPT % route, *flags, ranks=2).stdout
    newton, krylov, residual = re.search(r"counts (.*)", out)[1].split()
    norms = re.findall(r"SNES Function norm (\S+)", out)
    assert len(norms) == int(newton) + 1 and float(norms[-1]) == pytest.approx(float(residual))
    assert sum(map(int, re.findall(r"fvot_ solve converged .* iterations (\d+)", out))) == int(
        krylov
    )
    assert "type: fgmres" in out and shown in out
    assert re.search(rf"SNESJacobianEval +{newton} ", out) and "fvot linear solves" in out


def test_the_snes_is_exposed_and_a_problem_can_be_solved_twice(square):
    with fvot.TransportProblem(
        square, *random_pair(square), steps=3, petsc_options_prefix="mine_"
    ) as problem:
        seen = []
        problem.snes.setMonitor(lambda snes, number, norm: seen.append(number))
        first = problem.solve()
        assert seen == list(range(first.newton_steps + 1))
        assert problem.snes.getIterationNumber() == first.newton_steps
        assert problem.snes.getConvergedReason() > 0 and problem.snes.getOptionsPrefix() == "mine_"
        assert problem.solve().distance == pytest.approx(first.distance, rel=1e-6)
    with pytest.raises(fvot.InputError, match="destroyed"):
        problem.solve()


@both_routes
def test_the_global_options_are_left_as_they_were(square, route):
    database = PETSc.Options()
    database["fvot_snes_max_it"] = 1
    try:
        before = database.getAll()
        fvot.solve(
            square,
            *random_pair(square),
            steps=3,
            linear_solver=route,
            petsc_options={"snes_max_it": 50, "ksp_rtol": 1e-3},
        )
        with pytest.raises(fvot.ConvergenceError):
            fvot.solve(square, *random_pair(square), steps=3, linear_solver=route)
        assert database.getAll() == before
    finally:
        del database["fvot_snes_max_it"]


@pytest.mark.serial
@pytest.mark.parametrize("count", [60, pytest.param(2000, marks=pytest.mark.slow)])
@both_routes
def test_solves_in_a_loop_leave_nothing_behind(route, count):
    mesh = fvot.mesh.box(0, 1, 6)

    def free_handles():
        """MPI hands out the handles that were given back, so a leak shifts one of these."""
        comms = [MPI.COMM_WORLD.Dup() for _ in range(16)]
        handles = sorted(comm.py2f() for comm in comms)
        for comm in comms:
            comm.Free()
        return handles

    def after(solves):
        for _ in range(solves):
            comm = MPI.COMM_WORLD.Dup()
            fvot.solve(mesh, 1, lambda x: x[0], steps=2, tol=0.1, linear_solver=route, comm=comm)
            comm.Free()
        gc.collect()
        alive = sum(issubclass(type(item), PETSc.Object) for item in gc.get_objects())
        with open("/proc/self/statm") as file:
            return free_handles(), alive, int(file.read().split()[1]) * resource.getpagesize()

    handles, alive, memory = after(20)
    later = after(count)
    assert later[:2] == (handles, alive)
    assert later[2] - memory < 3e6


def test_petsc_options_are_told_from_a_programs_own():
    words = "a.png -fvot_ksp_rtol 1e-3 -v --steps 4 -mat_mumps_icntl_14 -5 -log_view --json".split()
    options, others = split_arguments(words)
    assert options == {"fvot_ksp_rtol": "1e-3", "mat_mumps_icntl_14": "-5", "log_view": None}
    assert others == ["a.png", "-v", "--steps", "4", "--json"]


@pytest.mark.parametrize(
    "scalar, mumps, cause",
    [(complex, True, "complex128"), (np.float32, True, "float32"), (float, False, "MUMPS")],
)
def test_unfit_builds_are_refused(scalar, mumps, cause):
    build = SimpleNamespace(
        ScalarType=scalar, Sys=SimpleNamespace(hasExternalPackage=lambda _: mumps)
    )
    with pytest.raises(ImportError, match=cause):
        check_build(build)


@pytest.mark.serial
def test_a_missing_petsc_is_explained():
    result = python("-c", "import sys; sys.modules['petsc4py'] = None; import fvot", status=1)
    assert "fvot needs mpi4py and petsc4py" in result.stderr and "[wheels]" in result.stderr


@pytest.mark.serial
def test_the_command_gives_that_advice_with_no_traceback(tmp_path):
    (tmp_path / "petsc4py.py").write_text("raise ImportError('not here')")
    result = python("-m", "fvot", "--help", cwd=tmp_path, status=2)
    assert "[wheels]" in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize(
    "options, route, cause",
    [
        ({"ksp_type": "gmress"}, "mumps", "gmress"),
        ({"ksp_rtol": "small"}, "krylov", "small"),
        ({"inner_pc_type": "iluu"}, "krylov", "iluu"),
        ({"slice_pc_type": "cholesk"}, "krylov", "cholesk"),
        ({"pc_factor_mat_solver_type": "mump"}, "mumps", "mump"),
    ],
)
def test_a_mistyped_value_is_named(square, options, route, cause):
    with pytest.raises(fvot.InputError, match=f"PETSc failed.*{cause}"):
        fvot.solve(
            square, *random_pair(square), steps=4, linear_solver=route, petsc_options=options
        )


def test_a_mistyped_name_gets_a_warning(square, recwarn):
    options = {"snes_max_its": 3, "snes_max_it": 50, "ksp_max_it": 30, "inner_ksp_type": "cg"}
    fvot.solve(square, *random_pair(square), steps=4, petsc_options=options)
    said = [str(warning.message) for warning in recwarn if "PETSc" in str(warning.message)]
    expected = ["The PETSc option -fvot_snes_max_its had no effect. Check its spelling."]
    assert said == (expected if hasattr(PETSc.Options, "used") else [])


def test_mumps_memory_cap_is_named():
    mesh, options = fvot.mesh.unit_square(3), {"mat_mumps_icntl_23": 1}
    with pytest.raises(fvot.Error, match="MUMPS failed.*_23"):
        fvot.solve(mesh, *random_pair(mesh), steps=4, linear_solver="mumps", petsc_options=options)


@pytest.mark.parametrize(
    "line, value",
    [
        ("-log_view a.png", None),
        ("-log_view solve", None),
        ("-fvot_snes_monitor data.vtu:before", None),
        ("-fvot_ksp_gmres_preallocate runs/a.csv", None),
        ("-info a.png", None),
        ("-log_view :log.txt", ":log.txt"),
        ("-fvot_snes_view ascii:a.txt:ascii_info", "ascii:a.txt:ascii_info"),
        ("-fvot_ksp_rtol .5", ".5"),
        ("-fvot_pc_type lu", "lu"),
        ("-options_file a.txt", "a.txt"),
    ],
)
def test_an_option_that_needs_no_value_leaves_a_file_name_alone(line, value):
    name, word = line.split()
    assert split_arguments([name, word]) == ({name[1:]: value}, [] if value else [word])
