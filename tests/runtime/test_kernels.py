"""The vocabulary of kernels against NumPy, and the cache of their machine code."""

import errno
import os
import subprocess
import sys
from types import ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import environment, python

from fvot.runtime import cache, fingerprint
from fvot.runtime.kernels import Library
from fvot.runtime.lanes import (
    Doubles,
    Halves,
    Indices,
    Singles,
    Window,
    chunks,
    earlier,
    indices,
    rows,
    sqrt,
    zeros,
)

pytestmark = pytest.mark.serial

LIBRARY = Library()


@LIBRARY.kernel
def gather(order: Indices, factor: float, values: Singles, out: Doubles) -> None:
    for row in rows(out):
        last = -1.0
        for k in chunks(out):
            root = sqrt(values[order[row], k])
            out[row, k] = factor * root - earlier(last, root)
            last = root


@LIBRARY.kernel
def round_trip(values: Doubles, halves: Halves) -> None:
    for row in rows(values):
        for k in chunks(values):
            halves[row, k] = values[row, k]
            values[row, k] = halves[row, k]


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FVOT_CACHE_DIR", str(tmp_path))


@pytest.mark.parametrize("lanes", [2, 4, 8, 24])
def test_vectors_compute_what_numpy_does_on_a_window(lanes):
    rng = np.random.default_rng(lanes)
    values, order = rng.random((9, lanes), np.float32), indices(rng.permutation(9))
    out = Window.zeros(range(3, 7), lanes)
    gather(order, 2.5, values, out)
    roots = np.sqrt(values[order[3:7]])
    expected = 2.5 * roots - np.column_stack([[-1] * 4, roots[:, :-1]])
    assert_allclose(out.values, expected, atol=1e-6)


def test_halves_keep_the_range_of_singles_and_round_to_nearest():
    exact = 10 ** np.random.default_rng(0).uniform(-35, 35, (500, 8))
    values = exact.copy()
    round_trip(values, zeros(500, 8, dtype=np.uint16))
    errors = values / exact - 1
    assert 2**-9 < abs(errors).max() <= 2**-8 and abs(errors.mean()) < 1e-4


def test_a_kernel_leaves_subnormal_numbers_working_for_others():
    round_trip(zeros(1, 8), zeros(1, 8, dtype=np.uint16))
    assert np.array([1e-308]) / 100 > 0


@pytest.mark.parametrize("values", [np.ones((4, 8), np.float32), np.ones((4, 16))[:, ::2]])
def test_an_array_of_the_wrong_kind_is_refused(values):
    with pytest.raises(TypeError, match="contiguous"):
        round_trip(values, zeros(4, 8, dtype=np.uint16))


def fetch(build=lambda: b"code", processor="one"):
    return cache.cached("kernels", [fetch], processor, build)


def test_code_is_built_once_for_each_processor_and_says_so(capsys, tmp_path):
    assert fetch() == b"code"
    assert (
        f"compiling its kernels, once for this machine, into {tmp_path}" in capsys.readouterr().err
    )
    assert fetch(pytest.fail) == b"code" and capsys.readouterr().err == ""
    assert fetch(lambda: b"other", "two") == b"other"


def test_a_damaged_file_is_built_again(tmp_path):
    fetch()
    (file,) = tmp_path.glob("*.bin")
    file.write_bytes(file.read_bytes()[:-1])
    assert fetch(lambda: b"again") == b"again" == fetch(pytest.fail)


def test_a_package_that_cannot_be_written_to_uses_the_users_cache(tmp_path, monkeypatch):
    monkeypatch.delenv("FVOT_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "user"))
    (tmp_path / "__pycache__").touch()  # Unlike permissions, a file in the way stops root too.
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "cache.py"))
    assert fetch() == fetch(pytest.fail) == b"code"
    assert len(list((tmp_path / "user" / "fvot").glob("*.bin"))) == 1


def test_with_no_folder_at_all_it_still_runs(tmp_path, monkeypatch, capsys):
    (tmp_path / "file").touch()
    monkeypatch.setenv("FVOT_CACHE_DIR", str(tmp_path / "file" / "below"))
    assert fetch() == b"code" and "set FVOT_CACHE_DIR" in capsys.readouterr().err


def test_of_processes_that_start_at_once_only_one_compiles(tmp_path):
    script = "import test_kernels as t; x = t.zeros(1, 8) + 1.001; "
    script += "t.round_trip(x, t.zeros(1, 8, dtype='uint16')); print(x.sum())"
    variables = environment() | {
        "PYTHONPATH": os.pathsep.join([os.path.dirname(__file__), *sys.path])
    }
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    jobs = [
        subprocess.Popen([sys.executable, "-c", script], env=variables, **pipes) for _ in "abcd"
    ]
    printed, said = zip(*(job.communicate(timeout=200) for job in jobs), strict=True)
    assert_array_equal(printed, ["8.0\n"] * 4, str(said))
    assert "".join(said).count("compiling") == 1


def test_a_user_with_no_home_gets_no_folder_in_the_working_one(monkeypatch):
    for name in ("HOME", "XDG_CACHE_HOME", "FVOT_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    assert all(folder.is_absolute() for folder in cache._folders())


def test_a_read_only_container_compiles_in_memory(monkeypatch, capsys):
    def read_only(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.delenv("FVOT_CACHE_DIR")
    for name in ("gettempdir", "TemporaryFile"):
        monkeypatch.setattr(cache.tempfile, name, read_only)
    assert fetch(processor="read-only") == b"code"
    assert "no folder to keep them in" in capsys.readouterr().err


SHAPES = """
from typing import NamedTuple
from fvot.runtime.lanes import Reals
FACTOR = 1.0
class Pair(NamedTuple):
    first: Reals
    second: Reals
"""
USER = """
import numpy as np, shapes
from shapes import Pair
from fvot.runtime.kernels import Library

@Library().kernel
def combine(pair: Pair) -> None:
    pair.first[0] = shapes.FACTOR * pair.second[0] + 10

def call():
    combine(pair := Pair(first=np.zeros(1), second=np.ones(1)))
    print(pair.first[0])
"""


def test_an_upgrade_under_a_running_process_does_not_poison_the_cache(tmp_path):
    (tmp_path / "shapes.py").write_text(SHAPES), (tmp_path / "user.py").write_text(USER)
    upgrade = f"open('user.py', 'w').write({USER.replace('+ 10', '+ 200')!r})"
    for code, printed in ((upgrade, "11.0\n"), ("pass", "201.0\n")):
        script = f"import user; {code}; user.call()"
        assert python("-B", "-c", script, cwd=tmp_path).stdout == printed


@pytest.mark.parametrize(
    "old, new, same",
    [
        ("FACTOR = 1.0", "FACTOR = 2.0", False),
        ("first: Reals\n    second: Reals", "second: Reals\n    first: Reals", False),
        ("FACTOR = 1.0", "\n\nFACTOR = 1.0  # A remark.", True),
    ],
)
def test_the_key_follows_what_kernels_read_from_other_files(monkeypatch, old, new, same):
    def key(source):
        monkeypatch.setitem(sys.modules, "shapes", shapes := ModuleType("shapes"))
        exec(source, vars(shapes))
        exec(USER, user := {"__name__": "user"})
        return fingerprint.fingerprint([user["combine"].__wrapped__], "one")

    assert (key(SHAPES) == key(SHAPES.replace(old, new))) == same


def test_the_work_of_an_upgraded_compiler_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "_compiler", lambda: b"newer")
    assert fetch() == b"code" and not list(tmp_path.glob("*.bin"))
