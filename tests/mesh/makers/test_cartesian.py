import numpy as np
import pytest
from numpy.testing import assert_allclose

import fvot
from fvot.mesh import box

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("shape", [(5,), (4, 3), (2, 3, 4)])
def test_box(shape):
    d = len(shape)
    mesh = box([1] * d, [2, 3, 4][:d], shape)
    assert mesh.volumes.sum() == pytest.approx([1, 2, 6][d - 1])
    assert len(mesh.faces) == sum(np.prod(shape) // n * (n - 1) for n in shape)
    link = np.diff(mesh.centers[mesh.faces], axis=1)[:, 0]
    assert_allclose(np.linalg.norm(link, axis=1), mesh.distances.sum(axis=1))
    assert_allclose(mesh.areas * mesh.distances.sum(axis=1), mesh.volumes[0])
    assert_allclose(mesh.to_pyvista().cell_centers().points[:, :d], mesh.centers)


def test_a_mask_is_indexed_by_x_then_y():
    mask = np.array([[1, 1], [1, 0], [1, 1]])
    for given in (mask, lambda x: (abs(x[0] - 1.5) > 0.5) | (x[1] < 1)):
        mesh = box([0, 0], [3, 2], [3, 2], given)
        assert mesh.centers.tolist() == [[0.5, 0.5], [0.5, 1.5], [1.5, 0.5], [2.5, 0.5], [2.5, 1.5]]
        assert len(mesh.faces) == 4


def test_mass_inside_a_wall_is_reported():
    mesh = box(0, 1, 4, [1, 1, 1, 0])
    with pytest.warns(UserWarning, match="25% of the mass of rho0"):
        fvot.solve(mesh, np.ones(4), np.ones(3))


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (([0, 0], [1, 1], [3]), "one entry an axis"),
        (([0] * 4, [1] * 4, [2] * 4), "1, 2 or 3"),
        ((1, 0, 3), "below upper"),
        ((0, 1, 0), "at least 1"),
        (([0, 0], [1, 1], [2, 3], np.ones((3, 2))), r"shape \(2, 3\)"),
        ((0, 1, 2, [0, 0]), "false everywhere"),
        (([0] * 3, [1] * 3, [10**5] * 3), "over the limit"),
    ],
)
def test_bad_boxes(arguments, cause):
    with pytest.raises(fvot.MeshError, match=cause):
        box(*arguments)


def test_values_go_back_to_the_grid_with_gaps_for_walls():
    mask = np.array([[1, 1], [0, 1], [1, 1]], bool)
    mesh = fvot.mesh.box([0, 0], [3, 2], [3, 2], mask)
    expected = [[5.5, 6.5], [np.nan, 16.5], [25.5, 26.5]]
    np.testing.assert_array_equal(mesh.to_grid(mesh.centers @ (10, 1)), expected)
    np.testing.assert_array_equal(mesh.to_grid(mesh.centers) @ (10, 1), expected)
    with pytest.raises(fvot.InputError, match="each of 5 cells"):
        mesh.to_grid(np.ones(6))
    with pytest.raises(fvot.InputError, match="for a box"):
        fvot.mesh.unit_square(0).to_grid(np.ones(14))
