"""A limit on the size of files stands for a full disk or a quota."""

import os
import resource
from contextlib import contextmanager

import h5py
import numpy as np
import pytest
from support import printed, python, random_pair

import fvot


@contextmanager
def quota(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_save_that_fails_at_any_point_keeps_the_old_file(geodesic, folder, comm):
    geodesic.save(path := folder / "a.vtkhdf")
    before = comm.bcast(path.read_bytes())
    for size in np.linspace(0, len(before) - 1, 12).astype(int).tolist():
        with pytest.raises(fvot.InputError, match="Cannot write.*has room"), quota(size):
            geodesic.save(path)
        whole = os.listdir(folder) == ["a.vtkhdf"] and path.read_bytes() == before
        assert all(comm.allgather(whole))  # All ranks look before any starts the next save.


def test_a_solve_outlives_its_checkpoint(square, folder):
    expected = fvot.solve(square, *random_pair(square), steps=4).distance
    with pytest.warns(UserWarning, match="c.h5.*goes on") as said, quota(5000):
        found = fvot.solve(square, *random_pair(square), steps=4, checkpoint=folder / "c.h5")
    assert found.distance == pytest.approx(expected, rel=1e-12) and os.listdir(folder) == []
    assert sum("c.h5" in str(warning.message) for warning in said) == 1


@pytest.mark.serial
def test_the_command_prints_the_distance_when_the_save_fails(tmp_path):
    np.save(tmp_path / "a", [1.0, 2, 3, 4]), np.save(tmp_path / "b", [4.0, 3, 2, 1])
    script = """
import resource, sys, fvot.cli
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, resource.RLIM_INFINITY))
sys.exit(fvot.cli.main("solve a.npy b.npy --output out.vtkhdf".split()))
"""
    result = python("-c", script, cwd=tmp_path, status=2)
    assert printed(result, "distance")[0] > 0 and "Cannot write out.vtkhdf" in result.stderr
    assert sorted(os.listdir(tmp_path)) == ["a.npy", "b.npy"]


@pytest.mark.serial
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_result_loads_while_h5py_has_it_open(geodesic, folder, mode):
    geodesic.save(folder / "a.vtkhdf")
    with h5py.File(folder / "a.vtkhdf", mode):
        assert fvot.load(folder / "a.vtkhdf").distance == geodesic.distance
