import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import random_pair

import fvot

ENDS = fvot.gallery.translation.rho0, fvot.gallery.translation.rho1


@pytest.mark.parametrize(
    "energy", [fvot.Congestion(0), fvot.Entropy(0), fvot.Potential(0)], ids=repr
)
def test_weight_zero_gives_the_plain_distance(square, energy):
    plain, found = (fvot.solve(square, *ENDS, steps=3, energy=e) for e in (None, energy))
    assert_allclose([found.distance, *found.bounds], plain.distance, rtol=1e-6)
    assert found.cost == pytest.approx(plain.distance**2 / 2, rel=2e-6)


def test_a_constant_potential_only_adds_to_the_cost(square):
    plain, found = (
        fvot.solve(square, *ENDS, steps=3, energy=e) for e in (None, fvot.Potential(0.25))
    )
    assert found.cost == pytest.approx(plain.cost + 0.25, rel=2e-6)


def test_congestion_lowers_the_peak_and_lengthens_the_path(square):
    plain, found = (
        fvot.solve(square, *ENDS, steps=4, energy=e) for e in (None, fvot.Congestion(0.3))
    )
    assert found.density(0.5).max() < 0.8 * plain.density(0.5).max()
    assert found.bounds[0] <= plain.distance < found.distance


def test_equal_ends_still_move_under_an_energy(square):
    resting = fvot.solve(square, 1, 1, steps=3, energy=fvot.Entropy(1))
    assert resting.cost == pytest.approx(0, abs=1e-12)
    assert fvot.solve(square, ENDS[0], ENDS[0], steps=3, energy=fvot.Entropy(1)).distance > 0.1


def test_a_users_own_energy(square):
    class Quadratic:
        def evaluate(self, density, x):
            return density**2 + x[0] * density, 2 * density + x[0], 2

    built_in = sum([fvot.Congestion(2), fvot.Potential(lambda x: x[0])])
    own, expected = (
        fvot.solve(square, *ENDS, steps=3, energy=e).cost for e in (Quadratic(), built_in)
    )
    assert own == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "result, cause", [((0, 0, -1), "convex"), ((np.nan, 0, 0), "finite"), (0, "must return")]
)
def test_bad_energies(square, result, cause):
    class Bad(fvot.Energy):
        def evaluate(self, density, x):
            return result

    with pytest.raises(fvot.InputError, match=cause):
        fvot.solve(square, *random_pair(square), energy=Bad())


def test_bad_weights_and_potentials(square):
    with pytest.raises(fvot.InputError, match="convex"):
        fvot.Congestion(-1)
    with pytest.raises(fvot.InputError, match="potential has shape"):
        fvot.solve(square, *ENDS, energy=fvot.Entropy(1) + fvot.Potential([1, 2]))


@pytest.mark.parametrize(
    "half",
    [
        lambda e: 0.5 * e,
        lambda e: e * np.float32(0.5),
        lambda e: np.float64(0.5) * e,
        lambda e: e / 2,
    ],
)
def test_an_energy_can_be_scaled(square, half):
    ends, slope = random_pair(square), square.centers[:, 0]
    scaled = half(fvot.Entropy(1) + -2 * fvot.Potential(lambda x: x[0]))
    plain = fvot.Entropy(0.5) + fvot.Potential(-slope)
    found, expected = (fvot.solve(square, *ends, steps=3, energy=e).cost for e in (scaled, plain))
    assert found == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("factor", [-1, np.nan, np.inf])
def test_a_factor_must_keep_an_energy_convex(factor):
    with pytest.raises(fvot.InputError, match="keep the problem convex"):
        factor * (fvot.Potential(1) + fvot.Entropy(1))
