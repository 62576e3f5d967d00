"""Barycentres, against exact ones, geodesics and another solver."""

import numpy as np
import pytest
import pyvista
from conic import least_barycenter_cost, least_cost
from numpy.testing import assert_allclose, assert_array_equal
from support import both_routes, bump, every_mesh, gaussian, random_pair, small_mesh

import fvot
from fvot.runtime.backend import MPI

WEIGHTS = np.array([0.5, 0.3, 0.2])


def three(mesh):
    bumps = (bump(c, 0.4)(mesh.centers.T) for c in ((0.2, 0.2), (0.8, 0.3), (0.5, 0.8)))
    return np.array([rho / (rho @ mesh.volumes) for rho in bumps])


@pytest.mark.serial
@both_routes
@pytest.mark.parametrize("enriched, capped", [(False, False), (True, False), (True, True)])
def test_a_conic_solvers_optimum_lies_between_the_bounds(square, enriched, capped, route):
    densities = three(square)
    cap = 1.01 * densities.max(axis=0) + 0.5 if capped else None
    optimum = least_barycenter_cost(square, densities, WEIGHTS, 3, enriched, cap)
    options = {"steps": 3, "enriched": enriched, "reconstruction": "linear", "cap": cap}
    found = fvot.barycenter(square, densities, 10 * WEIGHTS, **options, linear_solver=route)
    lower, upper = found.cost_bounds
    assert lower * (1 - 2e-8) <= optimum <= upper * (1 + 2e-8) and upper - lower <= 2e-6 * upper
    assert WEIGHTS @ [path.cost for path in found.paths] == pytest.approx(found.cost, rel=1e-9)


@pytest.mark.serial
def test_gaussians_average_their_means_and_widths():
    means, widths = np.array([0.25, 0.7, 0.5]), np.array([0.05, 0.06, 0.1])
    mean, width = WEIGHTS @ means, WEIGHTS @ widths
    exact, errors = WEIGHTS @ ((means - mean) ** 2 + (widths - width) ** 2) / 2, []
    for n in (32, 64, 128):
        mesh = fvot.mesh.box(0, 1, n)
        x = mesh.centers[:, 0]
        densities = gaussian(x, means[:, None], widths[:, None] ** 2)
        found = fvot.barycenter(mesh, densities, WEIGHTS, steps=n // 8, reconstruction="linear")
        errors.append([found.cost - exact, abs(found.density - gaussian(x, mean, width**2)).mean()])
    assert_allclose(
        np.abs(errors).T, [[3.2e-4, 2.8e-5, 1.2e-6], [9.4e-2, 1.8e-2, 4.6e-3]], rtol=0.15
    )


@both_routes
def test_two_densities_give_the_middle_of_their_geodesic(square, route):
    ends = three(square)[:2]
    whole = fvot.solve(square, *ends, steps=8)
    found = fvot.barycenter(square, ends, steps=4, linear_solver=route)
    assert found.cost == pytest.approx(whole.cost / 4, rel=4e-6)
    assert_allclose(found.density, whole.density(0.5), atol=1e-3)
    assert_allclose(found.paths[1].density(0.5), whole.density(0.75), atol=1e-3)


@pytest.mark.serial
def test_other_weights_give_other_times():
    mesh, ends = fvot.mesh.box(0, 1, 128), (bump(0.25, 0.2), bump(0.7, 0.25))
    found, whole = fvot.barycenter(mesh, ends, [3, 1]), fvot.solve(mesh, *ends, steps=32)
    assert abs(found.density - whole.density(0.25)).mean() < 0.01


@every_mesh
def test_routes_ranks_and_orders_agree_on_every_mesh(kind):
    mesh = small_mesh(kind)
    x = mesh.centers[:, 0]
    densities, options = [x < 0.45, x > 0.55, x**2, 1], {"steps": 3, "speed": 1 + x}
    found = fvot.barycenter(mesh, densities, [4, 3, 2, 1], **options, linear_solver="krylov")
    back = fvot.barycenter(mesh, densities[::-1], [1, 2, 3, 4], **options, linear_solver="mumps")
    alone = fvot.barycenter(mesh, densities, [4, 3, 2, 1], **options, comm=MPI.COMM_SELF)
    assert_allclose([back.cost, alone.cost], found.cost, rtol=4e-6)
    assert_allclose(back.density, found.density, atol=2e-3 * found.density.max())
    assert found.density @ mesh.volumes == pytest.approx(1, rel=1e-13)
    for path in found.paths:
        assert_array_equal(path.density(1), found.density)


def test_each_path_is_a_geodesic_with_its_own_bounds(square):
    densities = three(square)
    found = fvot.barycenter(square, densities, [1, 0, 2], steps=4)
    for density, path in zip(densities, found.paths, strict=True):
        plain = fvot.solve(square, density, found.density, steps=4)
        assert path.bounds[0] <= plain.bounds[1] and plain.bounds[0] <= path.bounds[1]
        assert path.bounds[1] - path.bounds[0] < 1e-4 * path.distance


@pytest.mark.serial
@pytest.mark.parametrize("copies, weights", [([0], None), ([0, 0], None), ([0, 1], [1, 0])])
def test_one_density_is_its_own_barycenter(square, copies, weights):
    densities = three(square)
    found = fvot.barycenter(square, densities[copies], weights, steps=2)
    assert found.cost == 0 and len(found.paths) == len(copies)
    assert_allclose(found.density, densities[0])


@pytest.mark.parametrize("mirrored", [(), (1,), (2,), (1, 2)])
def test_the_shared_end_costs_few_more_iterations(mirrored):
    """Mirroring the densities is as numbering the cells from another corner."""
    mesh = fvot.mesh.box((0, 0), (1, 1), (24, 24))
    densities = np.flip(three(mesh).reshape(3, 24, 24), mirrored)
    options = {"steps": 8, "linear_solver": "krylov"}
    plain = fvot.solve(mesh, *densities[:2], **options)
    assert (
        fvot.barycenter(mesh, densities, WEIGHTS, **options).krylov_steps < 1.5 * plain.krylov_steps
    )


def test_files_and_checkpoints(square, folder):
    arguments, options = (
        (square, three(square), WEIGHTS),
        {"steps": 3, "checkpoint": folder / "c.h5"},
    )
    with pytest.raises(fvot.ConvergenceError) as failure:
        fvot.barycenter(*arguments, **options, petsc_options={"snes_max_it": 6})
    with pytest.raises(fvot.InputError, match="different weighting"):
        fvot.barycenter(*arguments[:2], **options)
    (found := fvot.barycenter(*arguments, **options)).save(folder / "a.vtkhdf")
    assert (
        failure.value.bounds[0] < found.cost < failure.value.bounds[1] and found.newton_steps < 10
    )
    loaded = fvot.load(folder / "a.vtkhdf")
    assert (repr(loaded), repr(loaded.paths)) == (repr(found), repr(found.paths))
    assert_array_equal(loaded.paths[2].velocity(0.5), found.paths[2].velocity(0.5))
    assert_array_equal(pyvista.read(folder / "a.vtkhdf")["density"], found.density)


@pytest.mark.parametrize(
    "changes, cause",
    [
        ({"densities": []}, "list of one or more"),
        ({"densities": np.ones(56)}, "list of one or more"),
        ({"densities": [1, -1]}, r"densities\[1\] is -1"),
        ({"densities": [1, 1, 2], "normalize": False}, r"densities\[2\] has mass 2"),
        ({"weights": [1]}, "one number for each of the 2"),
        ({"weights": [2, -1]}, "at least 0"),
        ({"growth": 1, "cap": 9}, "growth cannot be combined with cap"),
        ({"energy": fvot.Entropy(1)}, "cannot be combined with energy"),
        ({"steps": 1}, "steps"),
    ],
)
def test_refusals(square, changes, cause):
    with pytest.raises(fvot.InputError, match=cause):
        fvot.barycenter(square, **{"densities": random_pair(square)} | changes)


def test_with_growth_the_mean_of_1_and_9_is_4(square):
    mean = fvot.barycenter(square, [1, 9, 0], [1, 1, 0], growth=0.5, steps=4)
    assert np.allclose(mean.density, 4, rtol=2e-3) and mean.cost == pytest.approx(0.5, rel=1e-5)
    assert [path.distance for path in mean.paths] == pytest.approx([1, 1, 2], rel=2e-3)
    assert np.allclose([path.masses for path in mean.paths], [(1, 4), (9, 4), (0, 4)], rtol=2e-3)
    assert np.allclose(mean.paths[1].density(0.5), 2.5**2, rtol=2e-3)


@both_routes
def test_with_growth_against_a_conic_solver(route, folder):
    mesh, weights = fvot.mesh.unit_square(0), np.array([0.2, 0.5, 0.3])
    given = np.random.default_rng(1).uniform(0, 2, (3, 14)) ** 3 * [[1], [5], [0.1]]
    mean = fvot.barycenter(mesh, given, weights, growth=0.3, steps=3, linear_solver=route)
    exact = least_barycenter_cost(mesh, given, weights, 3, True, growth=0.3, harmonic=True)
    lower, upper = mean.cost_bounds
    assert lower <= exact * (1 + 1e-7) and exact <= upper * (1 + 1e-7) and upper < lower * 1.00001
    assert weights @ [path.cost for path in mean.paths] == pytest.approx(mean.cost, rel=1e-5)
    for rho, path in zip(given, mean.paths, strict=True):
        own = least_cost(mesh, rho, mean.density, 3, True, growth=0.3, harmonic=True)
        assert 0.999 * own < path.cost_bounds[0] <= own * (1 + 1e-7)
    mean.save(folder / "mean.vtkhdf")
    assert (
        fvot.load(folder / "mean.vtkhdf").paths[1].source(0.5) == mean.paths[1].source(0.5)
    ).all()
