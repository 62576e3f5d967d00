"""What a solve does to the rest of its process."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import random_pair
from threadpoolctl import threadpool_info, threadpool_limits

import fvot
from fvot.runtime.backend import PETSc

pytestmark = pytest.mark.serial


def thread_counts(*kinds):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] in kinds}


def test_blas_and_the_openmp_of_mumps_are_held_to_one_thread(square):
    def look(step):
        pools = fvot.problems.run._thread_pools().info()
        seen.update(pool["num_threads"] for pool in pools)

    seen = set()
    with threadpool_limits(2):
        fvot.solve(square, *random_pair(square), steps=2, monitor=look)
    assert seen == {1}


def test_solves_in_two_threads_keep_their_own_options_and_leave_none(square):
    started, first_done = [threading.Event(), threading.Event()], threading.Event()

    def solve(k):
        def monitor(step):  # If they can overlap: 0 starts, 1 starts, 0 ends, 1 ends.
            if step.number == 1:
                started[k].set()
                (first_done if k else started[1]).wait(0.5)
            seen.add(PETSc.Options().getInt("fvot_snes_max_it", 0))

        seen, options = set(), {"snes_max_it": 100 + k}
        if k:
            started[0].wait(60)
        fvot.solve(square, *random_pair(square), steps=2, petsc_options=options, monitor=monitor)
        first_done.set()
        return seen

    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = thread_counts("blas")
        assert list(pool.map(solve, (0, 1))) == [{100}, {101}]
        assert thread_counts("blas") == before
    assert not [name for name in PETSc.Options().getAll() if "fvot" in name]
