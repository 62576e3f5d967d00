"""Whatever happens on one rank, the job ends, says why, and leaves what can be resumed."""

import os
import signal
import subprocess
import time

import numpy as np
import pytest
from support import command, environment, printed, python, random_pair

import fvot
from fvot.runtime import signals

# The last rank fails at the given call of a function.
FAILING = """
import os, sys, pkgutil, fvot
from mpi4py import MPI
fvot.runtime.parallel.DEADLINE = 0.5
place, when, how, route = sys.argv[1:]
owner, name = place.rsplit(".", 1)
owner, calls = pkgutil.resolve_name(owner), []
sound = getattr(owner, name)

def failing(*arguments, **options):
    calls.append(1)
    if len(calls) == int(when) and MPI.COMM_WORLD.rank == 1:
        exec(how)
    return sound(*arguments, **options)

setattr(owner, name, failing)
mesh = fvot.mesh.unit_square(1)
fvot.solve(mesh, 1, lambda x: x[0], steps=4, linear_solver=route, checkpoint="c.h5")
"""
NO_MEMORY = "raise MemoryError('no room here')"


@pytest.mark.serial
@pytest.mark.parametrize(
    "place, when, how, route",
    [
        ("fvot.scheme.space:OrderedCells.__init__", 1, NO_MEMORY, "auto"),
        ("fvot.scheme.equations:Equations.residual", 3, NO_MEMORY, "auto"),
        ("fvot.scheme.linearisation:Linearisation.__init__", 2, NO_MEMORY, "auto"),
        ("fvot.scheme.linearisation:Linearisation.schur_diagonal", 2, NO_MEMORY, "mumps"),
        ("fvot.solver.linear.cycle:VCycle.solve", 6, NO_MEMORY, "krylov"),
        ("fvot.scheme.bounds.tree_flux", 1, "sys.exit('no room here')", "krylov"),
        ("fvot.scheme.space:OrderedCells.to_mesh", 9, NO_MEMORY, "auto"),
        ("fvot.model.scaling:ScaledProblem.gradient", 1, NO_MEMORY, "auto"),
        ("fvot.mesh.unit_square", 1, NO_MEMORY, "auto"),
    ],
)
def test_a_failure_on_one_rank_ends_the_job(tmp_path, place, when, how, route):
    result = python(
        "-c", FAILING, place, when, how, route, ranks=2, cwd=tmp_path, status=None, timeout=60
    )
    assert result.returncode not in (0, 124) and "no room here" in result.stderr


@pytest.mark.serial
def test_a_rank_that_exits_quietly_fails_the_job(tmp_path):
    arguments = "fvot.problems.run.Step", 2, "sys.exit(0)", "auto"
    result = python("-c", FAILING, *arguments, ranks=2, cwd=tmp_path, status=None, timeout=60)
    assert result.returncode not in (0, 124) and "rank 1" in result.stderr


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit, KeyboardInterrupt])
@pytest.mark.parametrize("place", ["monitor", "snes"])
def test_a_monitor_that_fails_on_one_rank_raises_on_all(square, comm, place, error):
    def monitor(number):
        if number == 2 and comm.rank == comm.size - 1:
            raise error("only here")

    options = {"monitor": lambda step: monitor(step.number)} if place == "monitor" else {}
    with fvot.TransportProblem(square, *random_pair(square), steps=4, **options) as problem:
        if place == "snes":
            problem.snes.setMonitor(lambda snes, number, norm: monitor(number))
        with pytest.raises(error, match="only here"):
            problem.solve()
    assert fvot.solve(square, *random_pair(square), steps=4).distance > 0


@pytest.mark.parametrize(
    "number, error", [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_to_one_rank_stops_all_and_the_checkpoint_resumes(
    square, comm, folder, monkeypatch, number, error
):
    arguments = square, *random_pair(square)
    options = {"steps": 4, "linear_solver": "krylov", "checkpoint": folder / "c.h5"}
    whole = fvot.solve(*arguments, steps=4, linear_solver="krylov")
    solve, steps = fvot.solver.linear.cycle.VCycle.solve, []

    def signalled(cycle, wary):
        if len(steps) == 4 and comm.rank == comm.size - 1:
            os.kill(os.getpid(), number)
        solve(cycle, wary)

    defaults = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    before = signal.signal(number, defaults[number])  # A job in the background ignores SIGINT.
    with monkeypatch.context() as patch, pytest.raises(error) as caught:
        patch.setattr(fvot.solver.linear.cycle.VCycle, "solve", signalled)
        fvot.solve(*arguments, **options, monitor=steps.append)
    assert signal.signal(number, before) == defaults[number]
    assert len(steps) == 4 and getattr(caught.value, "code", 143) == 143
    rest = fvot.solve(*arguments, **options)
    assert rest.distance == pytest.approx(whole.distance, rel=1e-6)
    assert rest.newton_steps <= whole.newton_steps - 3


def test_a_programs_own_handler_is_left_in_place():
    seen = []
    before = signal.signal(signal.SIGTERM, lambda *_: seen.append(1))
    with signals.handled(defer=False):
        os.kill(os.getpid(), signal.SIGTERM)
    signal.signal(signal.SIGTERM, before)
    assert seen == [1]


@pytest.mark.serial
@pytest.mark.parametrize(
    "number, said", [(signal.SIGINT, "interrupted"), (signal.SIGTERM, "SIGTERM")]
)
def test_a_signal_to_mpirun_ends_the_command(tmp_path, number, said):
    x, y = np.indices((64, 64)) / 64
    for name, centre in (("a", 0.3), ("b", 0.7)):
        np.save(tmp_path / name, np.exp(-((x - centre) ** 2 + (y - centre) ** 2) / 0.02))
    line = "-m fvot solve a.npy b.npy --steps 8 --checkpoint c.h5".split()
    with subprocess.Popen(
        command(*line, ranks=2),
        cwd=tmp_path,
        env=environment(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as job:
        next(line for line in job.stderr if line.startswith("step   2"))
        time.sleep(0.02)
        job.send_signal(number)
        try:
            out, err = job.communicate(timeout=60)
        finally:
            job.kill()
    assert job.returncode != 0 and "distance" not in out and "Traceback" not in err
    assert (
        said in err or "Open MPI" in fvot.runtime.backend.MPI.get_vendor()[0]
    )  # It kills at once.
    assert sorted(os.listdir(tmp_path)) == ["a.npy", "b.npy", "c.h5"]
    resumed = python(*line, "--tol", "1e-3", cwd=tmp_path)
    assert printed(resumed, "distance")[0] == pytest.approx(0.4 * np.sqrt(2), rel=0.03)


@pytest.mark.serial
def test_an_error_that_ends_all_ranks_aborts_none():
    result = python("-c", "import fvot; 1 / 0", ranks=3, status=None, timeout=60)
    assert result.returncode not in (0, 124) and "Aborting" not in result.stderr
