import numpy as np
import pytest
from support import all_schemes, bump, random_pair

import fvot


def assert_matches_differences(mesh, ends, directions, **options):
    gradient = fvot.solve(mesh, *ends, **options).gradient()
    for direction in directions:
        ahead, behind = (
            fvot.solve(mesh, *(ends + h * direction), **options, tol=1e-10).cost
            for h in (1e-4, -1e-4)
        )
        assert np.sum(gradient * direction) == pytest.approx((ahead - behind) / 2e-4, rel=1e-4)


@pytest.fixture
def mesh(square):
    return fvot.mesh.from_arrays(2.5 * square.geometry.points, square.geometry.triangles)


@pytest.mark.serial
@all_schemes
def test_gradient_against_central_differences(mesh, scheme):
    x, y = mesh.centers.T
    ends = random_pair(mesh) + [x, y]
    noise = np.random.default_rng(5).normal(size=56)
    assert_matches_differences(
        mesh, ends, np.array([[noise, 0 * x], [0 * x, x * y]]), steps=3, **scheme
    )


@pytest.mark.parametrize("normalize", [True, False])
def test_gradient_of_the_cost_with_an_energy(mesh, normalize):
    ends, direction = (
        np.array([3 * rho / (rho @ mesh.volumes) for rho in random_pair(mesh, seed)])
        for seed in (0, 1)
    )
    energy = fvot.Congestion(0.2) + fvot.Entropy(0.1) + fvot.Potential(lambda x: x[0])
    assert_matches_differences(mesh, ends, [direction], steps=3, energy=energy, normalize=normalize)


@pytest.mark.parametrize("normalize", [True, False])
def test_gradient_with_a_free_end_and_a_cap(mesh, normalize):
    first, direction = (rho / (rho @ mesh.volumes) for rho in random_pair(mesh))
    terminal = fvot.Potential(lambda x: x[0]) + fvot.Entropy(0.1)
    options = {"steps": 3, "terminal": terminal, "cap": 0.35, "normalize": normalize}
    found = fvot.solve(mesh, first, None, **options, energy=fvot.Congestion(0.2), tol=1e-8)
    ahead, behind = (
        fvot.solve(mesh, rho, None, **options, energy=fvot.Congestion(0.2), tol=1e-10).cost
        for rho in (first + 1e-4 * direction, first - 1e-4 * direction)
    )
    assert found.density(1).max() == pytest.approx(0.35, rel=1e-4)
    assert found.gradient()[0] @ direction == pytest.approx((ahead - behind) / 2e-4, rel=1e-4)
    assert not found.gradient()[1].any()


@pytest.mark.serial
def test_in_an_empty_cell_it_is_a_subgradient(square):
    a, b = bump((0.3, 0.3), 0.3)(square.centers.T), bump((0.7, 0.6), 0.3)(square.centers.T)
    found = fvot.solve(square, a, b, steps=3)
    for cell in np.flatnonzero(a == 0)[::12]:
        more = fvot.solve(square, a + 0.01 * (np.arange(56) == cell), b, steps=3)
        kept = found.masses[0] / more.masses[0]  # The normalisation is not linear.
        assert more.cost_bounds[1] >= found.cost_bounds[0] + 0.01 * kept * found.gradient()[0][cell]
