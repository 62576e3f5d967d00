"""The slices' solvers against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fvot
from fvot.linalg.cholesky import Cholesky
from fvot.linalg.graphs.network import Network
from fvot.linalg.multigrid import Multigrid
from fvot.runtime.lanes import zeros

pytestmark = pytest.mark.serial

METHODS = {
    "cholesky": Cholesky,
    "multigrid": lambda network, lanes: Multigrid(network, np.ones(len(network.left)), lanes),
}


def solved(method, mesh, conductance, source):
    """With a leak of 1 in cell 0."""
    solver = METHODS[method](Network(*mesh.faces.T, len(source)), source.shape[1])
    leak, values = zeros(*source.shape), zeros(*source.shape)
    leak[0], values[:] = 1, source
    solver.update(conductance, leak)
    solver.solve(values)
    return values, solver.accuracy


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shape", [(700,), (31, 26), (13, 11, 12)])
@pytest.mark.parametrize("lanes", [2, 16])
def test_each_lane_is_solved_to_the_stated_accuracy(method, shape, lanes):
    mesh, rng = fvot.mesh.box([0] * len(shape), shape, shape), np.random.default_rng(0)
    count, size = len(mesh.faces), len(mesh.volumes)
    conductance = 10 ** rng.uniform(-1, 1, (count, lanes))
    source = rng.normal(size=(size, lanes))
    found, accuracy = solved(method, mesh, conductance, source)
    signs = np.tile([1.0, -1.0], count)
    jump = sparse.csr_array((signs, (np.arange(count).repeat(2), mesh.faces.ravel())))
    for lane in range(lanes):
        matrix = (jump.T * conductance[:, lane]) @ jump + sparse.diags(1.0 * (np.arange(size) == 0))
        exact = spsolve(matrix.tocsc(), source[:, lane])
        error = found[:, lane] - exact
        assert error @ matrix @ error < (3 * accuracy) ** 2 * (exact @ matrix @ exact)


@pytest.mark.parametrize("gap", [1e-8, 1e-20])
def test_the_flux_across_a_nearly_empty_gap_is_kept(gap):
    """Ordinary Cholesky loses the far side's pivot to cancellation, even in double precision."""
    mesh = fvot.mesh.box((0, 0), (20, 20), (20, 20))
    far = mesh.centers[:, 0] > 10
    crossing = np.not_equal(*far[mesh.faces].T)
    conductance = np.where(crossing, gap, 1.0)[:, None] * np.ones(8)
    source = np.zeros((400, 8))
    source[np.flatnonzero(far)[77]] = 1
    found, _ = solved("cholesky", mesh, conductance, source)
    assert_allclose(found[far], 1 / (20 * gap), rtol=2e-2)
    assert_allclose(found[0], 1, rtol=1e-6)
