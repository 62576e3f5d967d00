import numpy as np
import pytest
import pyvista
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from support import right_triangles, world

import fvot
from fvot.mesh import box

pytestmark = pytest.mark.serial


def with_an_islet(points, cells):
    """A small copy comes first, so that the numbers of all the rest change."""
    return np.vstack([0.3 * points - 0.5, points]), np.vstack([cells, cells + len(points)])


def solid(folder):
    cube = pyvista.ImageData(dimensions=(3, 3, 3), spacing=(0.5,) * 3).triangulate()
    points, cells = with_an_islet(np.array(cube.points), cube.cells_dict[10])
    pyvista.UnstructuredGrid({10: cells}, points).save(folder / "a.vtu")
    return fvot.mesh.read(folder / "a.vtu", size=0.22)


TILE = fvot.mesh.unit_square(1).geometry
MAKERS = {
    "line": lambda _: box(-1, 1, 20, lambda x: abs(x[0] + 0.3) > 0.3),
    "box": lambda _: box([-1, 0], [1, 1], [10, 4], lambda x: abs(x[0] + 0.4) > 0.4, (False, True)),
    "triangles": lambda _: fvot.mesh.from_arrays(*with_an_islet(TILE.points, TILE.triangles)),
    "dual": lambda _: fvot.mesh.voronoi(*with_an_islet(*right_triangles(5, jitter=0.2))),
    "globe": lambda _: fvot.mesh.globe(
        np.arange(-0.9, 1, 0.2), [0.5, 0.3, 0.1], lambda x: abs(x[0] + 0.4) > 0.4
    ),
    "solid": solid,
}


@pytest.mark.parametrize("kind", MAKERS)
def test_the_largest_piece_of_any_mesh(kind, tmp_path):
    whole = MAKERS[kind](tmp_path)
    mesh, main = whole.largest_piece(), whole.sample_points[:, 0] > -0.1
    assert_array_equal(mesh.centers, whole.centers[main])
    assert not mesh.pieces().any() and mesh.largest_piece() is mesh
    assert mesh.refined().volumes.sum() == pytest.approx(whole.volumes[main].sum(), rel=1e-3)

    def first(x):
        return 2 + x[0]

    values, last = first(whole.sample_points.T), main * (2 - whole.sample_points[:, 0])
    with pytest.raises(fvot.InputError, match=r"2 pieces.*largest_piece\(\)"):
        fvot.solve(whole, first, last)
    np.save(tmp_path / "a.npy", values)
    share = 100 * (values * whole.volumes)[~main].sum() / (values @ whole.volumes)
    expected = fvot.solve(whole, values * main, last, steps=3).distance
    for given in (first, values, tmp_path / "a.npy"):
        with pytest.warns(UserWarning, match=f"^{share:.3g}% of the mass of .* is dropped"):
            found = fvot.solve(mesh, given, last, steps=3)
        assert found.distance == pytest.approx(expected, rel=1e-5)
    found.save(tmp_path / "a.vtkhdf")
    points = mesh.sample_points[::3]
    assert_allclose(fvot.load(tmp_path / "a.vtkhdf").transport(points), found.transport(points))
    plans = (fvot.plan(own, values * main, last, accuracy=0.03) for own in (mesh, whole))
    assert next(plans).distance == pytest.approx(next(plans).distance, rel=0.03)
    if kind == "solid":
        assert_allclose(mesh.to_source(np.ones(main.sum())), whole.to_source(main))


def test_lakes_of_a_labelled_array_and_of_a_grid():
    sea = world(10, lambda x: abs(x[1] - 55) > 1).largest_piece()
    ones = xarray.DataArray(
        np.ones((18, 36)), {"lat": range(85, -90, -10), "lon": range(5, 360, 10)}
    )
    ones = ones.where(ones.lat != 55)
    share = (1 - np.sin(np.radians(60))) / (2 - np.sin(np.radians(60)) + np.sin(np.radians(50)))
    for given in (ones, ones.values[::-1].T):
        with pytest.warns(UserWarning, match=f"^{100 * share:.3g}% of the mass of rho0") as said:
            fvot.solve(sea, given, np.ones(len(sea.volumes)))
        assert len(said) == 1
