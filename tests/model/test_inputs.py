import numpy as np
import pytest
from hard_cases import gaussian, one_cell
from numpy.testing import assert_allclose, assert_array_equal
from support import both_routes, bump, random_pair

import fvot
from fvot.mesh import box


@pytest.mark.serial
def test_any_kind_of_array_is_read_as_float64_and_left_alone(square):
    a, b = np.arange(56) % 3 == 0, np.arange(56) % 5 * 60
    expected = fvot.solve(square, a.astype(float), b.astype(float), steps=2).distance
    frozen = b.astype(float)
    frozen.flags.writeable = False
    for given in (
        b,
        b.astype(np.uint8),
        b.astype(np.float32),
        b.tolist(),
        frozen,
        b.repeat(2)[::2],
        b[:, None],
    ):
        before = np.copy(given)
        assert fvot.solve(square, a, given, steps=2).distance == pytest.approx(expected, rel=1e-12)
        assert_array_equal(given, before)


def test_a_function_may_return_a_constant_or_change_its_argument(square):
    def meddling(x):
        x -= 0.5
        return x[0] + 0.5

    centers = square.centers.copy()
    found = fvot.solve(square, lambda x: 3, meddling, steps=2)
    assert_array_equal(square.centers, centers)
    assert_allclose(found.density(0), 1)
    assert found.masses == pytest.approx((3, 0.5))


def test_masses_must_agree_without_normalisation(square):
    with pytest.raises(fvot.InputError, match="mass 2 and rho1 has mass 3"):
        fvot.solve(square, 2, 3, normalize=False)
    a, b = ((rho / (rho @ square.volumes)).astype(np.float32) for rho in random_pair(square))
    found = fvot.solve(square, a, b, steps=2, normalize=False)
    assert found.distance == pytest.approx(fvot.solve(square, a, b, steps=2).distance, rel=1e-6)


def test_extreme_values(square):
    decades = 10 ** np.random.default_rng(0).uniform(-12, 0, 56)
    found = fvot.solve(square, 1e-20 * decades, lambda x: 1e20 * one_cell(0.9, 0.9)(x))
    assert 0 < found.bounds[1] - found.bounds[0] <= 1e-6 * found.distance


def test_equal_densities_take_no_step(square):
    rho = bump((0.5, 0.5), 0.4)
    found = fvot.solve(square, rho, lambda x: 3 * rho(x))
    assert (found.distance, found.bounds, found.newton_steps) == (0, (0, 0), 0)
    assert_allclose(found.density(0.3), found.density(0))
    assert not found.velocity(0.3).any() and not np.any(found.gradient())


@pytest.mark.parametrize("shift", [1e-4, 1e-7])
def test_a_tiny_shift_is_resolved(shift):
    """Even beside empty space, the distance is the shift, and not the barrier's noise."""
    found = fvot.solve(box(0, 1, 200), bump(0.5, 0.3), bump(0.5 + shift, 0.3), steps=4)
    assert found.distance == pytest.approx(shift, rel=2e-3)
    assert found.bounds[1] - found.bounds[0] <= max(1e-6 * found.distance, 1e-11)


def test_negatives_at_rounding_level_count_as_zero(square):
    rho = bump((0.5, 0.5), 0.4)(square.centers.T)
    noisy = np.where(rho > 0, rho, -1e-17)
    cleaned, clean = (fvot.solve(square, given, 1, steps=2) for given in (noisy, rho))
    assert_array_equal(cleaned.density(0), clean.density(0))


@pytest.mark.parametrize(
    "bad, cause",
    [
        (np.where(np.arange(56) >= 7, -0.5, 1), "rho1 is -0.5 in cell 7"),
        (np.where(np.arange(56) == 9, np.nan, 1), "rho1 is nan in cell 9"),
        (np.where(np.arange(56) == 3, np.inf, 1), "rho1 is inf in cell 3"),
        (np.ma.masked_less(np.arange(56), 1), "rho1 is nan in cell 0"),
        (np.zeros(56), "rho1 has zero mass"),
        (np.ones(55), r"rho1 has shape \(55,\), but the mesh has 56"),
        (lambda x: x, r"rho1 has shape \(2, 56\)"),
        (np.ones(56) * 1j, "rho1 must be .* real"),
        (None, "rho1 must be"),
        ("b.png", "b.png does not exist"),
    ],
)
def test_bad_densities(square, bad, cause):
    with pytest.raises(fvot.InputError, match=cause):
        fvot.solve(square, 1, bad)


@pytest.mark.parametrize(
    "name, value",
    [
        ("steps", 1),
        ("steps", 2.5),
        ("tol", 0),
        ("tol", float("nan")),
        ("reconstruction", "cubic"),
        ("continuation", "slow"),
        ("linear_solver", "lu"),
        ("enriched", "yes"),
        ("normalize", None),
        ("monitor", True),
        ("comm", 0),
        ("energy", 0.1),
        ("energy", fvot.Congestion),
        ("initial", 1),
        ("max_memory", -1),
        ("petsc_options", "-ksp_view"),
        ("petsc_options_prefix", "a b"),
    ],
)
def test_bad_options(square, name, value):
    with pytest.raises(fvot.InputError, match=name):
        fvot.solve(square, 1, gaussian(0, 0, 1), **{name: value})


def test_only_triangles_can_be_enriched():
    with pytest.raises(fvot.InputError, match="needs acute triangles"):
        fvot.solve(box(0, 1, 4), 1, 1, enriched=True)


@pytest.mark.parametrize("t", [-0.1, 1.1, float("nan"), "0"])
def test_bad_times(geodesic, t):
    with pytest.raises(fvot.InputError, match="from 0 to 1"):
        geodesic.density(t)


def test_a_problem_too_large_for_memory_is_refused_at_once(square):
    with pytest.raises(fvot.InputError, match=r"needs about .* GB.*max_memory"):
        fvot.solve(square, 1, gaussian(0, 0, 1), steps=10**9)
    with pytest.raises(fvot.InputError, match="limit is 1e-06 GB"):
        fvot.solve(square, 1, gaussian(0, 0, 1), max_memory=1000)


@both_routes
def test_pieces_add_up(route):
    """Two rooms with mass, a single cell with mass, and an empty room."""
    mesh = box(0, 15, 15, [1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 0, 1, 0, 1, 1])
    a, b = np.array(
        [[3, 1, 0, 0, 0, 0, 0, 0, 0.02, 5, 0, 0], [0, 0, 2, 2, 0.01, 0.01, 0, 0, 0, 5, 0, 0]]
    )
    options = {"steps": 4, "normalize": False, "linear_solver": route}
    whole = fvot.solve(mesh, a, b, **options)
    parts = [
        fvot.solve(box(0, j - i, j - i), a[i:j], b[i:j], **options) for i, j in ((0, 4), (4, 9))
    ]
    assert whole.cost == pytest.approx(sum(part.cost for part in parts), rel=2e-6)
    expected = np.r_[parts[0].density(0.5), parts[1].density(0.5), 5, 0, 0]
    assert_allclose(whole.density(0.5), expected, atol=1e-4)
    with pytest.raises(fvot.InputError, match=r"4 pieces.* 0\.3333333 and 0\.4434"):
        fvot.solve(mesh, 1, b)
