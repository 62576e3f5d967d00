"""What must hold of any Wasserstein distance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import all_schemes, random_pair

import fvot
from fvot.mesh import from_arrays

pytestmark = pytest.mark.serial


def sparse_pair(mesh, seed):
    return random_pair(mesh, seed) * (np.random.default_rng(seed + 1).random((2, 56)) < 0.4)


@all_schemes
def test_symmetry(square, scheme):
    a, b = sparse_pair(square, 1)
    there, back = (fvot.solve(square, *ends, steps=4, **scheme) for ends in ((a, b), (b, a)))
    assert there.distance == pytest.approx(back.distance, rel=1e-6)
    assert_allclose(there.density(0.25), back.density(0.75), atol=0.02)


@all_schemes
def test_shifts_rotations_and_renumbering(square, scheme):
    rng, (a, b) = np.random.default_rng(2), sparse_pair(square, 2)
    points, cells = square.geometry.points, square.geometry.triangles
    turn = np.linalg.qr(rng.normal(size=(2, 2)))[0]
    nodes, order = rng.permutation(len(points)), rng.permutation(len(cells))
    moved = from_arrays((points @ turn + (40, -7))[nodes], np.argsort(nodes)[cells][order])
    found = fvot.solve(moved, a[order], b[order], steps=3, **scheme).distance
    assert found == pytest.approx(fvot.solve(square, a, b, steps=3, **scheme).distance, rel=1e-6)


@pytest.mark.parametrize("length, mass", [(1e-6, 1e20), (3, 7), (1e6, 1e-20)])
def test_scaling_with_length_and_mass(square, length, mass):
    a, b = (rho / (rho @ square.volumes) for rho in sparse_pair(square, 3))
    unit = fvot.solve(square, a, b, steps=3)
    mesh = from_arrays(length * square.geometry.points, square.geometry.triangles)
    a, b = mass / length**2 * a, mass / length**2 * b
    assert fvot.solve(mesh, a, b, steps=3).distance == pytest.approx(
        length * unit.distance, rel=1e-6, abs=0
    )
    heavy = fvot.solve(mesh, a, b, steps=3, normalize=False)
    assert heavy.distance == pytest.approx(length * mass**0.5 * unit.distance, rel=1e-6, abs=0)
    assert_allclose(heavy.masses, mass)
    assert_allclose(heavy.density(0.5) * length**2 / mass, unit.density(0.5), atol=1e-6)
    assert_allclose(heavy.potential(0.5) / length**2, unit.potential(0.5), atol=1e-6)
    assert_allclose(heavy.velocity(0.5) / length, unit.velocity(0.5), atol=1e-5)
