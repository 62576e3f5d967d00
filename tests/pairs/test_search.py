"""The search and the iteration against dense arrays."""

import numpy as np
import ot
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import logsumexp

from fvot.pairs.coupling import Coupling, Side
from fvot.pairs.newton.balance import Goal, balance
from fvot.pairs.newton.search import Charts, Cost, Problem, search
from fvot.runtime.lanes import indices

pytestmark = pytest.mark.serial


def problem_and_costs(seed, cost, decades):
    """One chart of scattered points, half of whose targets lie behind a bend."""
    rng, n, m = np.random.default_rng(seed), 300, 400
    places, views = (
        rng.random((n, 3)) * (1, 1, seed % 2),
        rng.random((m, 4)) * (1, 1, seed % 2, 0.1),
    )
    views[::2, 3] = 0
    charts = Charts(
        indices([0, n]), indices(range(n)), places, indices([0, m]), indices(range(m)), views
    )
    sources, targets = (10 ** rng.uniform(-decades, 0, size) for size in (n, m))
    lengths = np.linalg.norm(places[:, None] - views[:, :3], axis=2) + views[:, 3]
    problem = Problem(charts, cost, sources / sources.sum(), targets / targets.sum(), 12.0, 1e6)
    return problem, cost.linear * lengths + cost.square * lengths**2 / 2


def dense(pairs, shape):
    return sparse.csr_array((pairs.shares, pairs.targets, pairs.first), shape).toarray()[
        np.argsort(pairs.sources)
    ]


@pytest.mark.parametrize("cost", [Cost(0, 1, 1e-3), Cost(1, 0.1, 3e-3)], ids=["W2", "W1"])
@pytest.mark.parametrize("seed", range(4))
def test_no_pair_that_counts_is_left_out(seed, cost):
    problem, costs = problem_and_costs(seed, cost, decades=6)
    potential = np.random.default_rng(seed).normal(0, 0.03, costs.shape[1])
    pairs, own = search(problem, potential, room=0)
    exponents = (potential - costs) / cost.blur + np.log(problem.targets)
    assert_allclose(own, -cost.blur * logsumexp(exponents, axis=1), atol=1e-4 * cost.blur)
    lighter = np.log(problem.sources[:, None] / problem.targets).clip(0)
    counts = exponents - exponents.max(axis=1, keepdims=True) + lighter > -problem.depth
    assert ((dense(pairs, costs.shape) > 0) == counts).all() and counts.mean() < 0.2
    with pytest.raises(MemoryError):
        search(problem._replace(most=counts.sum() - 1), potential, room=0)


@pytest.mark.parametrize("decades", [1, 12])
@pytest.mark.parametrize("seed", range(2))
def test_from_a_cold_start_it_meets_the_network_simplex(seed, decades):
    problem, costs = problem_and_costs(seed, Cost(0, 1, 1e-4), decades)
    found = balance(problem, np.zeros(costs.shape[1]), Goal(1e-8, 1e-5), room=0)
    plan = dense(found.pairs, costs.shape) * problem.sources[:, None]
    assert found.converged and abs(plan.sum(axis=0) - problem.targets).sum() < 1e-4
    least = ot.emd2(problem.sources, problem.targets, costs)
    assert least - 1e-5 < np.sum(plan * costs) < least + problem.cost.blur


def test_points_of_many_cells_give_a_sparse_matrix_with_the_right_sums():
    rng, cells = np.random.default_rng(0), np.arange(600)
    flows = rng.random((3, 4))
    sides = []
    for masses in flows.sum(axis=1), flows.sum(axis=0):
        points, shares = cells % len(masses), 10 ** rng.uniform(-6, 0, 600)
        held = masses[points] * shares / np.bincount(points, shares)[points]
        sides.append(Side(None, masses, sparse.csr_array((held, (points, cells)))))
    shares = (flows / flows.sum(axis=1, keepdims=True)).ravel()
    coupling = Coupling(
        *sides, np.arange(3), 4 * np.arange(4), np.arange(12) % 4, shares, np.zeros(600)
    )
    matrix = coupling.between_cells()
    assert matrix.nnz <= 1212
    for axis, side in zip((1, 0), sides, strict=True):
        assert_allclose(matrix.sum(axis=axis), side.cells.sum(axis=0), rtol=1e-6)
    assert_allclose(matrix.toarray().reshape(200, 3, 150, 4).sum(axis=(0, 2)), flows)
