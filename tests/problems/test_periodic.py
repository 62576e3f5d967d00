"""Boxes whose sides are joined."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import both_routes, random_pair

import fvot
from fvot.mesh import box


def round_the_ring(centre):
    def density(x):
        offset = (x[0] - centre + 0.5) % 1 - 0.5
        return np.cos(np.pi * offset / 0.3) ** 2 * (abs(offset) < 0.15)

    return density


@pytest.mark.serial
def test_a_bump_crosses_the_seam_of_a_ring():
    ends = round_the_ring(0.9), round_the_ring(0.1)
    errors = [
        fvot.solve(box(0, 1, n, periodic=True), *ends, steps=n // 8, reconstruction="linear").cost
        - 0.2**2 / 2
        for n in (32, 64, 128)
    ]
    assert 0 < errors[2] < errors[1] / 4 < errors[0] / 16 < 1e-4


@pytest.mark.serial
@both_routes
@pytest.mark.parametrize("shape", [(7, 6), (2, 9), (1, 12), (4, 3, 3)])
def test_nothing_changes_when_the_data_are_rolled(shape, route):
    mesh = box([0] * len(shape), [1] * len(shape), shape, periodic=True)
    ends = random_pair(mesh).reshape(2, *shape) ** 3
    here, there = (
        fvot.solve(mesh, *np.roll(ends, shift, (1, 2)), steps=4, linear_solver=route)
        for shift in (0, (1, 2))
    )
    assert there.distance == pytest.approx(here.distance, rel=2e-6)
    velocity = np.roll(here.velocity(0.5).reshape(*shape, -1), (1, 2), (0, 1))
    assert_allclose(there.velocity(0.5).reshape(*shape, -1), velocity, atol=1e-4)


def test_velocities_points_and_files_at_the_seam(folder):
    mesh = box((0, 0), (1, 0.1), (32, 1), periodic=(True, False)).refined()
    fvot.solve(mesh, round_the_ring(0.9), round_the_ring(0.1)).save(folder / "a.vtkhdf")
    found = fvot.load(folder / "a.vtkhdf")
    assert "periodic in x>" in repr(found.mesh)
    assert_allclose(found.velocity(0.5)[[0, -1]], [[0.2, 0]] * 2, atol=0.005)
    assert_allclose(found.transport([[0.9, 0.03], [-0.1, 0.03]]), [[0.1, 0.03]] * 2, atol=0.005)
    with pytest.raises(fvot.InputError, match="outside"):
        found.transport([0.5, 0.2])


@pytest.mark.parametrize("periodic", ["x", (0, 1), (True,), None])
def test_axes_are_named_by_truth_values_alone(periodic):
    with pytest.raises(fvot.MeshError, match="periodic must be"):
        box((0, 0), (1, 1), (3, 3), periodic=periodic)
