"""The memory that a solve may count on."""

import pytest
from support import python, random_pair

import fvot
from fvot import limits
from fvot.model import memory
from fvot.model.options import Options
from fvot.runtime.backend import MPI, PETSc


@pytest.mark.parametrize(
    "membership, file",
    [
        ("0::/job_7/step_0", "job_7/memory.max"),
        (
            "5:cpu:/x\n4:memory:/slurm/job_7/step_0\n0::/",
            "memory/slurm/job_7/memory.limit_in_bytes",
        ),
    ],
)
def test_a_jobs_limit_is_found_in_either_kind_of_cgroup(tmp_path, monkeypatch, membership, file):
    for path, text in (("proc/self/cgroup", membership), (f"sys/fs/cgroup/{file}", "1000000")):
        (tmp_path / path).parent.mkdir(parents=True)
        (tmp_path / path).write_text(text + "\n")
    monkeypatch.setattr(limits, "Path", lambda path: tmp_path / path.lstrip("/"))
    assert limits.machine_memory() == 1e6


def test_ranks_that_solve_side_by_side_share_their_machine(comm):
    assert memory.rank_memory(MPI.COMM_SELF) == limits.machine_memory() / comm.size


def test_slurms_list_of_tasks(monkeypatch):
    monkeypatch.setattr(limits, "_LOCAL_SIZES", ())
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", "16(x3),8")
    for node, count in ((2, 16), (3, 8)):
        monkeypatch.setenv("SLURM_NODEID", str(node))
        assert limits.ranks_on_node() == count


@pytest.mark.parametrize("single", [True, False])
def test_mumps_goes_to_double_precision_only_if_that_fits(monkeypatch, single):
    monkeypatch.setattr(memory, "SINGLE_PRECISION", single)
    mesh = fvot.mesh.unit_square(3)
    _, least, most = memory.estimates(
        mesh, Options(8, "harmonic", True, True, 1e-6, "fast", "mumps")
    )
    options = {"steps": 8, "linear_solver": "mumps", "max_memory": (least + most) / 2}
    if not single:
        with pytest.raises(fvot.InputError, match="needs about"):
            fvot.TransportProblem(mesh, *random_pair(mesh), **options)
        return
    with fvot.TransportProblem(mesh, *random_pair(mesh), **options) as problem:
        assert [method.kind for method in problem._controls.linear_methods] == ["rough"]


@pytest.mark.parametrize("steps, route", [(10**7, "auto"), (10**6, "mumps")])
def test_sizes_beyond_petscs_integers_are_refused(square, monkeypatch, steps, route):
    monkeypatch.setattr(PETSc, "IntType", "int32")
    with pytest.raises(fvot.InputError, match="64-bit"):
        fvot.TransportProblem(square, 1, 1, steps=steps, linear_solver=route, max_memory=1e20)


@pytest.mark.serial
def test_a_ulimit_counts():
    script = """
import resource, fvot
resource.setrlimit(resource.RLIMIT_AS, (4 * 10**9, resource.RLIM_INFINITY))
fvot.solve(fvot.mesh.box(0, 1, 1000), 1, lambda x: x[0], steps=5000)
"""
    assert "the limit is 4 GB" in python("-c", script, status=1).stderr
