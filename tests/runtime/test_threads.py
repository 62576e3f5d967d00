"""Threads: how many there are, that they change nothing, and that they leave nothing behind."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import grading
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import bump

import fvot
from fvot import limits
from fvot.linalg import vectors
from fvot.linalg.graphs import network
from fvot.mesh.lengths import survey
from fvot.problems import base
from fvot.runtime.backend import MPI
from fvot.runtime.kernels import Split
from fvot.runtime.sharing import board, cores, threads
from fvot.scheme import space

ENDS = [lambda x, c=c: bump(c, 0.25)(x[:2]) for c in ((0.3, 0.3), (0.7, 0.65))]
X = np.indices((20, 20))[0]
CASES = {
    "triangles": (lambda: fvot.mesh.unit_square(2), {"steps": 18}),
    "wall": (lambda: fvot.mesh.box((0, 0), (1, 1), (20, 20), (X != 10) | (X.T > 8)), {"steps": 6}),
    "solid": (lambda: fvot.mesh.box([0] * 3, [1, 1, 0.5], [7, 7, 7]), {"steps": 10}),
    "graded": (lambda: grading.layer(16), {"steps": 8, "growth": 0.3}),
}


@pytest.fixture
def eager(monkeypatch):
    """Small problems are cut up as large ones are."""
    monkeypatch.setattr(base, "_WORTH_THREADS", 0)
    monkeypatch.setattr(threads, "_WORTH_A_THREAD", 500)
    monkeypatch.setattr(threads, "_LEAST_CUT", 40)
    monkeypatch.setattr(survey, "_WORTH_THREADS", 0)
    monkeypatch.setattr(space, "MULTIGRID_CELLS", 0)
    monkeypatch.setattr(network, "_STRIP", 1000)


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(cores, "_allowed_cores", lambda: set(range(8)))
    monkeypatch.setattr(limits, "processor_quota", lambda: np.inf)
    monkeypatch.setattr(multiprocessing, "parent_process", lambda: None)
    for name in (cores.VARIABLE, "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


def ours():
    return sum(thread.name == "fvot" for thread in threading.enumerate())


@pytest.mark.parametrize("case", CASES)
def test_any_number_of_threads_gives_the_same_path(eager, case):
    (make, options), seen = CASES[case], []
    mesh, options = make(), options | {"linear_solver": "krylov", "tol": 1e-4}
    one = fvot.solve(mesh, *ENDS, **options, threads=1)
    three = fvot.solve(mesh, *ENDS, **options, threads=3, monitor=lambda _: seen.append(ours()))
    assert max(seen) == 2 and ours() == 0
    assert_allclose(three.density(0.5), one.density(0.5), rtol=1e-9)
    direct = fvot.solve(mesh, *ENDS, **options | {"linear_solver": "mumps"}, threads=2)
    assert three.distance == pytest.approx(direct.distance, rel=1e-4) and three.krylov_steps < 250


@pytest.mark.parametrize("case", ["triangles", "wall"])
def test_any_number_of_threads_gives_the_same_plans(eager, case):
    mesh = CASES[case][0]()
    one, three = (fvot.plan(mesh, *ENDS, 0.01, threads=count) for count in (1, 3))
    assert abs(three.matrix - one.matrix).max() < 1e-12 and ours() == 0
    table = fvot.distances(mesh, [*ENDS, 1], method="plan", accuracy=0.01, threads=3)
    assert table[0, 1] == pytest.approx(one.distance, rel=0.01)


@pytest.mark.parametrize("case", ["triangles", "wall", "graded"])
def test_a_flow_by_its_own_factor_and_by_mumps(eager, case):
    mesh, steps = CASES[case][0](), []
    given = mesh, ENDS[0], fvot.Power(1, 2), [0, 1e-3, 2e-3]
    flow = partial(fvot.gradient_flow, *given, cap=30, normalize=True)
    one, three = flow(threads=1), flow(threads=3, monitor=steps.append)
    assert_allclose(three.density(2e-3), one.density(2e-3), rtol=1e-9)
    assert_allclose(one.density(2e-3), flow(linear_solver="mumps").density(2e-3), atol=1e-3)
    assert steps[0].linear_solver == "krylov" and max(step.krylov_steps for step in steps) <= 2


@pytest.mark.serial
def test_an_interrupt_leaves_no_thread(eager):
    def interrupt(step):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fvot.solve(fvot.mesh.unit_square(2), *ENDS, threads=2, monitor=interrupt)
    assert ours() == 0


@pytest.mark.serial
@pytest.mark.parametrize("count", [1, 2, 5])
def test_each_call_runs_once_and_the_later_ones_last(count):
    rows = vectors.allocated(2 * board.MOST_CALLS + 2, 1)
    rows[0] = 1

    def adding(row, others):
        weights, scratch = np.ones((1, len(others))), np.zeros((8, 1, 512), np.float32)
        arguments = weights, others, True, scratch, rows[row : row + 1]
        return vectors._combine.bind(*arguments, split=Split([range(7, 8)]))

    with threads.using(count):
        calls = [adding(row, rows[:1]) for row in range(1, len(rows) - 1)]
        nested = threads.together(calls[:3])
        whole = threads.together([nested, *calls[3:]], [adding(len(rows) - 1, rows[1:-1])])
        for _ in range(200):
            whole()
    whole()  # The workers have gone.
    assert (rows[1:-1] == 201).all() and (rows[-1] == len(calls) * 201 * 101).all()


@pytest.mark.serial
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_does_not_wait_for_its_parent_s_threads(eager):
    rows = vectors.allocated(2, 9000)
    with threads.using(2):
        vectors.products(rows, rows)
        child = multiprocessing.get_context("fork").Process(
            target=vectors.products, args=[rows, rows]
        )
        child.start()
        child.join(20)
    child.kill()
    assert child.exitcode == 0


def test_ranks_share_the_cores_of_their_machine(eight_cores, comm):
    for own in (comm, MPI.COMM_SELF):
        assert cores.thread_count(None, own) == max(8 // comm.size, 1)


@pytest.mark.serial
def test_the_default_gives_way(eight_cores, monkeypatch, comm):
    with ThreadPoolExecutor() as pool:
        assert pool.submit(cores.thread_count, None, comm).result() == 1
    for change, expected in (
        (lambda: monkeypatch.setattr(limits, "processor_quota", lambda: 4.5), 4),
        (lambda: monkeypatch.setenv("OMP_NUM_THREADS", "3,1"), 3),
        (lambda: monkeypatch.setattr(multiprocessing, "parent_process", os.getpid), 1),
        (lambda: monkeypatch.setenv(cores.VARIABLE, "5"), 5),
    ):
        change()
        assert cores.thread_count(None, comm) == expected
    assert cores.thread_count(7, comm) == 7


@pytest.mark.parametrize(
    ("membership", "files", "quota"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 2.5),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, np.inf),
    ],
)
def test_a_container_s_quota(tmp_path, monkeypatch, membership, files, quota):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for path, text in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text + "\n")
    monkeypatch.setattr(limits, "Path", lambda path: tmp_path / path.lstrip("/"))
    assert limits.processor_quota() == quota


def test_a_bad_number_on_one_rank_is_refused_on_all(square, comm, monkeypatch):
    with pytest.raises(fvot.InputError, match="threads must be"):
        fvot.solve(square, 1, 1, threads=0 if comm.rank == 0 else 1)
    monkeypatch.setenv(cores.VARIABLE, "many" if comm.rank == 0 else "1")
    with pytest.raises(fvot.InputError, match=cores.VARIABLE):
        fvot.solve(square, 1, 1)


@pytest.mark.serial
@pytest.mark.parametrize("count", [1, 4, 7])
def test_products_and_combinations_of_long_vectors(eager, count):
    rng, rows = np.random.default_rng(count), vectors.allocated(count, 9000)
    rows[:] = rng.normal(size=rows.shape)
    exact, weights = rows.astype(float), rng.normal(size=(count, count))
    with threads.using(3):
        assert_allclose(vectors.products(rows, rows), exact @ exact.T, atol=1e-9)
        assert_allclose(vectors.products(rows, rows[:2]), exact @ exact[:2].T, atol=1e-9)
        vectors.combine(weights, rows, rows, keep=True)
    assert_allclose(rows, exact + weights @ exact, atol=1e-5)


@pytest.mark.serial
def test_the_caller_does_the_work_of_threads_that_the_system_refuses(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    with threads.using(3):
        assert threads.mapped(lambda run, _: sum(run), range(6)) == [1, 5, 9]
