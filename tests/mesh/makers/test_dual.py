import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import Delaunay, cKDTree
from support import right_triangles

import fvot
from fvot.mesh import box, voronoi

pytestmark = pytest.mark.serial


def scattered(seed, count=40):
    """Points so near the square's four long sides that many circumcentres fall outside."""
    corners = [[0, 0], [1, 0], [1, 1], [0, 1]]
    points = np.vstack([corners, np.random.default_rng(seed).uniform(0.02, 0.98, (count, 2))])
    return points, Delaunay(points).simplices


def conductances(mesh):
    table = np.zeros((len(mesh.volumes),) * 2)
    np.add.at(table, tuple(mesh.faces.T), mesh.transmissibilities)
    return table + table.T


def test_right_triangles_give_the_five_point_stencil():
    points, cells = right_triangles(4)
    mesh = voronoi(points, cells)
    assert_allclose(mesh.centers, points)
    assert len(mesh.faces) == 2 * 4 * 5
    assert_allclose(mesh.volumes.reshape(5, 5), np.outer(*[[1, 2, 2, 2, 1]] * 2) / 64)
    assert_allclose(mesh.to_pyvista().compute_cell_sizes()["Area"], mesh.volumes)


@pytest.mark.parametrize("seed", range(5))
def test_cells_are_the_voronoi_cells_clipped_to_the_domain(seed):
    points, cells = scattered(seed)
    mesh = voronoi(points, cells)
    samples = box([0, 0], [1, 1], [500, 500]).centers
    assert_allclose(
        mesh.volumes, np.bincount(cKDTree(points).query(samples)[1]) / 500**2, atol=1e-4
    )
    assert mesh.volumes.sum() == pytest.approx(1, abs=1e-12)
    assert mesh.areas.min() > 0
    assert mesh.to_pyvista().n_cells == len(points)


@pytest.mark.parametrize("seed", range(3))
def test_flips_reach_the_delaunay_triangulation_on_a_folded_sheet(seed):
    """A fold along a grid line changes no length, so no weight; nor does orientation."""
    flat, cells = right_triangles(8, jitter=0.24, seed=seed)
    on_fold = abs(flat[:, 0] - 0.5) < 0.04
    flat[on_fold, 0] = 0.5
    flat[:, 1] *= 3
    expected = voronoi(flat, Delaunay(flat).simplices)
    folded = np.column_stack(
        [np.minimum(flat[:, 0], 0.5), flat[:, 1], np.maximum(flat[:, 0] - 0.5, 0)]
    )
    turned = np.random.default_rng(seed).random((len(cells), 1)) < 0.5
    for mesh in (voronoi(flat, cells), voronoi(folded, np.where(turned, cells, cells[:, ::-1]))):
        assert_allclose(conductances(mesh), conductances(expected), atol=1e-9)
        assert_allclose(mesh.volumes, expected.volumes)


def test_a_closed_surface_of_slivers_keeps_its_area():
    import pyvista

    sphere = pyvista.Sphere(theta_resolution=60, phi_resolution=5)
    mesh = voronoi(sphere.points * (1, 1, 4), sphere.regular_faces)
    area = pyvista.PolyData(mesh.centers, sphere.faces).area
    assert mesh.volumes.sum() == pytest.approx(area, rel=1e-6)
    assert mesh.areas.min() > 0 and "surface" in repr(mesh)


def test_a_density_may_list_unused_points():
    points, cells = right_triangles(3)
    mesh = voronoi(np.vstack([[5, 5], points]), cells + 1)
    values = np.arange(17.0)
    assert_allclose(fvot.solve(mesh, values, values, normalize=False).density(0), values[1:])
