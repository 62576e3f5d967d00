"""Shortest ways against exact ones: visibility graphs, unfoldings, and Snell's law."""

import numpy as np
import pytest
import pyvista
import shapely
from numpy.testing import assert_allclose
from support import MESH_KINDS, ROOT, pleats, right_triangles, small_mesh, taut_lengths

import fvot
from fvot.mesh import box

pytestmark = pytest.mark.serial


def outline(mesh):
    points, connectivity, offsets, _ = mesh.geometry.vtk_cells()
    cells = np.split(points[connectivity, :2], offsets[1:-1])
    return shapely.union_all([shapely.Polygon(cell).buffer(1e-9, join_style=2) for cell in cells])


@pytest.mark.parametrize("start", [(0.1, 0.23), (0.95, 0.1), (0.25, 0.25)])
def test_round_stepped_islands_and_a_thin_wall(start):
    def free(x):
        islands = (np.hypot(*(x - 0.5)) > 0.2) & (np.hypot(x[0] - 0.15, x[1] - 0.75) > 0.08)
        return islands & ((abs(x[0] - 0.81) > 0.012) | (x[1] > 0.6))

    mesh = box((0, 0), (1, 1), (40, 40), free)
    exact = taut_lengths(outline(mesh), np.array([start]), mesh.centers)[0]
    assert_allclose(mesh.path_lengths(start), exact, atol=1e-6)


@pytest.mark.parametrize("cells", ["repaired", "voronoi"])
def test_in_a_bay_at_map_coordinates(cells):
    mesh = fvot.mesh.read(ROOT / "meshes" / "bay.geo", size=0.15, cells=cells)
    start, shape = mesh.centers[mesh.centers[:, 0].argmin()], mesh.geometry
    exact = taut_lengths(outline(mesh), start[None], mesh.centers)[0]
    assert_allclose(mesh.path_lengths(start), exact, atol=1e-6)
    maker = fvot.mesh.voronoi if shape.dual else fvot.mesh.from_arrays
    far = maker(1000 * shape.points + (5e5, 6e6), shape.triangles)
    assert_allclose(far.path_lengths(1000 * start + (5e5, 6e6)), 1000 * exact, atol=1e-3)


def test_a_slit_of_hardly_any_width_is_a_wall():
    points, triangles = right_triangles(10)
    middles = points[triangles].mean(axis=1)
    on_slit = (points[triangles, 0] == 0.5) & (points[triangles, 1] < 0.75) & (middles[:, :1] > 0.5)
    mesh = fvot.mesh.voronoi(
        np.vstack([points, points + (1e-3, 0)]), triangles + len(points) * on_slit
    )
    start = np.array([0.45, 0.1])
    exact = taut_lengths(outline(mesh), start[None], mesh.centers)[0]
    assert exact.max() > 1.6
    assert_allclose(mesh.path_lengths(start), exact, atol=1e-6)
    assert_allclose(mesh.path_lengths(start, lambda x: 1 + 1e-9 * x[0]), exact, rtol=2e-3)


def test_nothing_passes_between_cells_that_touch_at_a_corner():
    mesh = box((0, 0), (6, 6), (6, 6), ~np.eye(6, dtype=bool))
    found, below = mesh.path_lengths((3.5, 2.5)), mesh.centers[:, 0] > mesh.centers[:, 1]
    assert np.isinf(found[~below]).all() and np.isfinite(found[below]).all()


@pytest.mark.parametrize("walled", [False, True])
def test_across_the_seams_of_a_torus(walled):
    def free(x):
        return abs(x % 1 - 0.5).max(axis=0) > 0.2 * walled - 0.01

    mesh, start = box((0, 0), (1, 1), (10, 10), free, periodic=True), np.array([0.13, 0.42])
    plane = box((-1, -1), (2, 2), (30, 30), free)
    copies = mesh.centers + np.indices((3, 3)).reshape(2, -1).T[:, None] - 1
    exact = taut_lengths(outline(plane), start[None], copies.reshape(-1, 2)).reshape(9, -1).min(0)
    assert_allclose(mesh.path_lengths(start + (3, -1)), exact, atol=1e-6)


def test_a_pleated_sheet_is_flat_however_close_its_layers():
    mesh, unfolded = pleats(12, gap=0.01, jitter=0.3)
    flat = unfolded(mesh.centers.T).T
    assert_allclose(mesh.path_lengths(mesh.centers[30]), np.hypot(*(flat - flat[30]).T), atol=1e-6)


def test_on_a_cube_and_on_a_sphere():
    cube = pyvista.Box((0, 1, 0, 1, 0, 1), level=3).triangulate()
    mesh = fvot.mesh.voronoi(np.array(cube.points, float), cube.regular_faces)
    found = mesh.path_lengths((0, 0, 0))
    for corner, exact in ((1, 1, 1), 5**0.5), ((1, 1, 0), 2**0.5), ((1, 0.5, 1), 3.25**0.5):
        assert found[(mesh.centers == corner).all(axis=1)] == pytest.approx([exact], rel=1e-4)
    ball = pyvista.Icosphere(nsub=4)
    mesh = fvot.mesh.voronoi(np.array(ball.points, float), ball.regular_faces)
    angles = np.arccos((mesh.centers @ mesh.centers[77]).clip(-1, 1))
    assert_allclose(mesh.path_lengths(mesh.centers[77]), angles, rtol=1.2e-3, atol=5e-4)


@pytest.mark.parametrize("kind", ["box", "dual", "solid"])
def test_snells_law(kind):
    mesh = box(
        [0] * (2 + (kind == "solid")), [1] * (2 + (kind == "solid")), [8] * (2 + (kind == "solid"))
    )
    if kind == "dual":
        mesh = fvot.mesh.voronoi(*right_triangles(9))
    start, x = np.full(mesh.dimension, 0.2), mesh.centers
    along, u = (
        np.hypot(x[:, 0] - 0.2, (x[:, 2:] - 0.2).sum(axis=1)),
        np.linspace(0, 1.2, 4001)[:, None],
    )
    refracted = (np.hypot(u, 0.3) + 2 * np.hypot(along - u, x[:, 1] - 0.5)).min(axis=0)
    exact = np.where(x[:, 1] > 0.5, refracted, np.linalg.norm(x - start, axis=1))
    found = mesh.path_lengths(start, np.where(x[:, 1] > 0.5, 0.5, 1))
    assert_allclose(found, exact, rtol={"box": 1e-4, "dual": 1e-2, "solid": 1.5e-2}[kind])


def test_a_speed_that_grows_with_height_gives_the_hyperbolic_plane():
    mesh, start = box((0, 0.3), (1, 1.3), (16, 16)), np.array([0.25, 0.55])
    squares = ((mesh.centers - start) ** 2).sum(axis=1)
    exact = np.arccosh(1 + squares / (2 * start[1] * mesh.centers[:, 1]))
    assert_allclose(mesh.path_lengths(start, lambda x: x[1]), exact, rtol=1.5e-3, atol=1e-3)


def test_terrain_on_a_ring():
    ring = box(0, 4, 4, periodic=True)
    assert_allclose(ring.path_lengths(0.5, [1, 0.1, 1, 0.5]), [0, 5.5, 3, 1.5])


@pytest.mark.parametrize("cut", [False, True])
def test_round_an_edge_in_three_dimensions(cut, tmp_path):
    mesh = box([0] * 3, [1] * 3, [6] * 3, lambda x: x[:2].min(axis=0) < 0.5)
    if cut:
        mesh.to_pyvista().save(tmp_path / "l.vtu")
        mesh = fvot.mesh.read(tmp_path / "l.vtu", size=0.11)
    start, x = np.array([0.85, 0.3, 0.2]), mesh.sample_points
    a, b = x[:, :2] - 0.5, start[:2] - 0.5
    hidden = (a[:, 1] > 0) & (a[:, 0] * b[1] < a[:, 1] * b[0])
    flat = np.where(hidden, np.hypot(*a.T) + np.hypot(*b), np.hypot(*(a - b).T))
    assert_allclose(mesh.path_lengths(start), np.hypot(flat, x[:, 2] - 0.2), rtol=2e-3)


@pytest.mark.parametrize("kind", MESH_KINDS)
def test_lengths_are_symmetric_and_scale_with_the_speed(kind):
    mesh = small_mesh(kind)
    a, b = 1, np.flatnonzero(mesh.pieces() == mesh.pieces()[1])[-2]
    there, back = mesh.path_lengths(mesh.centers[a]), mesh.path_lengths(mesh.centers[b], speed=4)
    assert there[b] == pytest.approx(4 * back[a], rel=1e-3) and there[a] < 1e-6
    assert (there >= np.linalg.norm(mesh.centers - mesh.centers[a], axis=1) - 1e-4).all()


@pytest.mark.parametrize(
    "point, speed, cause",
    [
        ((0.5, 0.5), None, "outside the domain"),
        ((0.1, 0.1, 0), None, "2 finite coordinates"),
        ((0.1, np.nan), None, "2 finite coordinates"),
        ((0.1, 0.1), -1, "must be positive"),
    ],
)
def test_refusals(point, speed, cause):
    with pytest.raises(fvot.InputError, match=cause):
        small_mesh("walls").path_lengths(point, speed)


@pytest.mark.parametrize("height", [0, 0.3])
def test_ways_pass_a_vertex_whose_voronoi_cell_joins_two_parts(height):
    points, triangles = right_triangles(4)
    middles = points[triangles].mean(axis=1) > 0.5
    points = np.column_stack([points, height * points[:, 0]]) if height else points
    mesh = fvot.mesh.voronoi(points, triangles[middles[:, 0] == middles[:, 1]])
    start, pinch = points[2], points[12]
    beyond = mesh.centers[:, 0] > 0.5
    exact = np.linalg.norm(start - pinch) + np.linalg.norm(mesh.centers[beyond] - pinch, axis=1)
    assert_allclose(mesh.path_lengths(start)[beyond], exact, rtol=1e-3)
    found = fvot.plan(mesh, fvot.Points([start]), fvot.Points(mesh.centers[beyond][:1]))
    assert found.distance == pytest.approx(exact[0], rel=2e-3)
