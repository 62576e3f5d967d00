import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import bump, small_mesh

import fvot
from fvot.mesh.lengths import marching
from fvot.pairs import bias
from fvot.runtime.backend import MPI

CENTRES = np.array([(0.25, 0.25), (0.75, 0.25), (0.5, 0.75), (0.25, 0.6)])


def blobs(mesh):
    return [bump(np.resize(c, len(mesh.centers.T)), 0.45)(mesh.centers.T) for c in CENTRES]


@pytest.mark.parametrize("power", [1, 2])
def test_translations(power):
    mesh, ends = fvot.mesh.box((0, 0), (1, 1), (20, 20)), [bump(c, 0.2) for c in CENTRES]
    exact = np.linalg.norm(CENTRES[:, None] - CENTRES, axis=2)
    assert_allclose(fvot.distances(mesh, ends, method="plan", power=power), exact, rtol=1e-3)
    found = fvot.distances(mesh, ends[:1], ends, method="plan", power=power, speed=2)
    assert_allclose(found, exact[:1] / 2, rtol=1e-3)


@pytest.mark.parametrize("kind", ["walls", "dual sphere"])
def test_it_is_what_single_plans_give_on_any_ranks(kind):
    mesh = small_mesh(kind)
    ends = [3 * end / (end @ mesh.volumes) for end in blobs(mesh)]
    options = {"accuracy": 0.01, "normalize": False}
    found = fvot.distances(mesh, ends, method="plan", **options)
    for a, b in (0, 2), (2, 3):
        assert found[a, b] == pytest.approx(
            fvot.plan(mesh, ends[a], ends[b], **options).distance, rel=0.01
        )
    alone = fvot.distances(mesh, ends, method="plan", comm=MPI.COMM_SELF, **options)
    assert_allclose(found, alone, rtol=1e-9)


@pytest.mark.serial
def test_what_the_pairs_share_is_found_once(monkeypatch):
    mesh, own, marched = small_mesh("walls"), [], []
    solve, keep = bias.own_potential, marching.Memory.keep
    monkeypatch.setattr(bias, "own_potential", lambda *a: own.append(1) or solve(*a))
    monkeypatch.setattr(marching.Memory, "keep", lambda *a: marched.append(1) or keep(*a))
    first, last, *_ = blobs(mesh)
    counts, tables = [], []
    for copies in (1, 4):
        tables.append(fvot.distances(mesh, [first], [last] * copies, method="plan", accuracy=0.01))
        counts.append((len(own), len(marched)))
        del own[:], marched[:]
    assert counts[1][0] == 5 * counts[0][0] / 2 and counts[1][1] == counts[0][1] > 0
    assert_allclose(tables[1], np.tile(tables[0], 4), rtol=1e-9)


def test_a_pair_that_cannot_be_solved_is_nan():
    mesh = fvot.mesh.box(0, 5, 5, np.arange(5) != 2)
    with pytest.warns(UserWarning, match=r"densities\[\d\] and densities\[2\] have NaN.*2 pieces"):
        found = fvot.distances(mesh, np.eye(4)[:3], method="plan")
    assert found[0, 1] == pytest.approx(1, rel=1e-3) and np.isnan(found[:2, 2]).all()


def test_a_failure_on_one_rank_reaches_all(comm):
    def density(x):
        if comm.rank == comm.size - 1 and x.shape[1] > 6:
            raise KeyError("only here")
        return x[0]

    with pytest.raises(KeyError, match="only here"):
        fvot.distances(fvot.mesh.box(0, 1, 6), [density, 1, density, 2], method="plan")


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"method": "emd"}, "'path' or 'plan'"),
        ({"accuracy": 0.01}, 'goes with method="plan"'),
        ({"method": "plan", "steps": 4}, "steps"),
        ({"method": "plan", "power": 3}, "1 or 2"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(fvot.InputError, match=cause):
        fvot.distances(fvot.mesh.box(0, 1, 3), [1, [1, 2, 3]], **options)
