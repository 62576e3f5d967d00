import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import HEADLAND, ROOT, bump, every_mesh, pleats, right_triangles, small_mesh

import fvot
from fvot.mesh import box, unit_square, voronoi
from fvot.mesh.points.locating import cells_at
from fvot.runtime.arrays import in_space

pytestmark = pytest.mark.serial

MAKERS = {
    "triangles": unit_square,
    "voronoi": lambda level: voronoi(*right_triangles(4 * 2**level, jitter=0.2)),
    "box": lambda level: box([0, 0], [1, 1], [5 * 2**level] * 2),
}
SCATTER = np.random.default_rng(0).uniform(-1, 1, (200, 2))


@pytest.mark.parametrize("kind", MAKERS)
@pytest.mark.parametrize(
    "name, points, exact",
    [
        ("translation", 0.3 + 0.14 * SCATTER, lambda p, t: p + 0.4 * t),
        ("compression", 0.5 + (0.3, 0.5) * SCATTER, lambda p, t: p - (0.7 * t, 0) * (p - 0.5)),
    ],
    ids=["translation", "compression"],
)
def test_points_converge_to_the_exact_map(kind, name, points, exact):
    case, errors = getattr(fvot.gallery, name), []
    for level in (1, 2, 3):
        found = fvot.solve(MAKERS[kind](level), case.rho0, case.rho1, steps=2**level, tol=1e-4)
        errors.append(
            max(abs(found.transport(points, t) - exact(points, t)).mean() for t in (0.4, 1))
        )
    assert errors[2] < errors[1] / 1.4 < errors[0] / 2 and errors[2] < 0.01
    assert_allclose(found.transport(points, 0), points)


def test_velocity_and_potential_of_a_translation(geodesic):
    x, weight = geodesic.mesh.centers, geodesic.density(0.5) * geodesic.mesh.volumes
    assert geodesic.velocity(0.5).shape == x.shape
    assert weight @ abs(geodesic.velocity(0.5) - 0.4).max(axis=1) < 0.06
    miss = geodesic.potential(0.5) - 0.4 * x.sum(axis=1)
    assert weight @ abs(miss - weight @ miss) < 0.005


@pytest.mark.parametrize("kind", ["repaired", "voronoi", "box"])
def test_no_point_crosses_a_wall_of_the_maze(kind):
    def in_wall(x, y):
        return (abs(x - 0.325) < 0.025 - 1e-9) & (y < 0.7 - 1e-9) | (
            abs(x - 0.675) < 0.025 - 1e-9
        ) & (y > 0.3 + 1e-9)

    if kind == "box":
        mesh = box([0, 0], [1, 1], [20, 20], lambda x: ~in_wall(*x))
    else:
        mesh = fvot.mesh.read(ROOT / "meshes/maze.geo", size=0.07, cells=kind)
    found = fvot.solve(mesh, bump((0.15, 0.2), 0.15), bump((0.85, 0.8), 0.15), steps=8, tol=1e-3)
    anywhere = (SCATTER + 1) / 2
    points = np.vstack([(0.15, 0.2) + 0.05 * SCATTER[:20], anywhere[~in_wall(*anywhere.T)][:60]])

    stops = np.array([found.transport(points, t) for t in np.linspace(0, 1, 81)])
    start, end, arrived = np.vstack(stops[:-1, :20]), np.vstack(stops[1:, :20]), stops[-1]
    assert not in_wall(*stops.T).any()
    assert not in_wall(*end.T).any() and end.min() >= -1e-12 and end.max() <= 1 + 1e-12
    for x, blocked in ((0.325, lambda y: y < 0.7 - 0.04), (0.675, lambda y: y > 0.3 + 0.04)):
        across = (start[:, 0] - x) * (end[:, 0] - x) < 0
        assert across.any() and not blocked((start + end)[across, 1] / 2).any()
    assert np.median(arrived[:20, 0]) > 0.7


@pytest.mark.parametrize("kind", MAKERS)
def test_a_long_push_slides_along_the_wall(kind):
    geometry, start = MAKERS[kind](1).geometry, np.array([[0.2, 0.83]])
    end, _ = geometry.walk(start, geometry.locate(start), np.array([[0.5, 0.6]]))
    assert_allclose(end, [[0.7, 1]], atol=1e-8)


def test_points_follow_meridians_on_the_sphere():
    import pyvista

    sphere = pyvista.Icosphere(nsub=2)
    mesh = fvot.mesh.from_arrays(sphere.points, sphere.regular_faces)
    found = fvot.solve(mesh, lambda x: np.exp(2 * x[2]), lambda x: np.exp(-2 * x[2]), steps=6)
    height = np.log(np.cosh(2)) / 2  # of the median, which goes to its mirror image
    angle = np.linspace(0, 6, 7)
    ring = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]) * (1 - height**2) ** 0.5
    assert_allclose(found.transport(ring + (0, 0, height)), ring - (0, 0, height), atol=0.07)


def test_points_on_a_line():
    found = fvot.solve(box(0, 1, 100), bump(0.3, 0.2), bump(0.6, 0.2))
    assert_allclose(found.transport([0.25, 0.3]), [0.55, 0.6], atol=0.003)


@pytest.mark.parametrize(
    "points, cause",
    [([[0.5, 0.5], [2, 0]], "point 1"), ([[np.nan, 0]], "outside"), ([[0, 0, 0]], "shape")],
)
def test_bad_points(geodesic, points, cause):
    with pytest.raises(fvot.InputError, match=cause):
        geodesic.transport(points)


@every_mesh
def test_points_carry_the_discrete_density(kind):
    mesh, rng = small_mesh(kind), np.random.default_rng(0)
    first, last = (np.exp(sign * 3 * mesh.centers[:, 0]) for sign in (1, -1))
    found = fvot.solve(mesh, first, last, steps=3, speed=1 + mesh.centers[:, -1])
    shape, count = mesh.geometry, 30_000
    if mesh.kind == "box":
        cells = rng.integers(len(first), size=count)
        points = mesh.centers[cells] + shape.spacing * rng.uniform(
            -0.5, 0.5, (count, mesh.dimension)
        )
        weights = first[cells]
    else:
        corners = shape.points[shape.triangles[rng.integers(len(shape.triangles), size=count)]]
        points = np.einsum("pi,pid->pd", rng.dirichlet((1, 1, 1), count), corners)
        sides = in_space(corners[:, 1:] - corners[:, :1])
        weights = first[cells_at(mesh, points)] * np.linalg.norm(
            np.cross(*sides.swapaxes(0, 1)), axis=1
        )
    for t in (0.4, 1):
        masses = np.bincount(cells_at(mesh, found.transport(points, t)), weights, len(first))
        off = abs(masses / masses.sum() - found.density(t) * mesh.volumes).sum()
        assert off < 1.3 * np.sqrt(len(first) / count) + 0.07 * (mesh.kind == "voronoi")


def test_round_a_headland_the_mass_arrives_and_strays_are_told_of():
    mesh = fvot.mesh.polygon(HEADLAND, size=0.5)
    found = fvot.solve(mesh, bump((3, 6), 1.5), bump((9, 6), 1.5), steps=12, tol=1e-4)
    masses = found.density(0) * mesh.volumes
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ends = found.transport(mesh.centers[masses > 1e-4])
    assert (found.density(1)[cells_at(mesh, ends)] > 0).all()
    with pytest.warns(fvot.ResolutionWarning, match="50% of the points, 1 of 2, end where"):
        found.transport([(3, 6), (0.3, 0.3)])


@pytest.mark.parametrize("kind", ["voronoi", "triangles"])
def test_folds_change_neither_the_speed_nor_the_way(kind):
    if kind == "voronoi":
        mesh, unfolded = pleats(16, 0.3)
    else:
        points, cells = unit_square(2).geometry.points, unit_square(2).geometry.triangles
        across = np.sqrt(1 - 0.3**2) * abs((4 * points[:, 0] + 1) % 2 - 1) / 4
        mesh = fvot.mesh.from_arrays(np.c_[across, points[:, 1], 0.3 * points[:, 0]], cells)
        unfolded = pleats(4, 0.3)[1]
    first, last = (bump((x, 0.5), 0.3)(unfolded(mesh.centers.T)) for x in (0.3, 0.7))
    found, masses = fvot.solve(mesh, first, last, steps=8), first * mesh.volumes
    starts = mesh.centers[masses > 0]
    moved = unfolded(found.transport(starts).T) - unfolded(starts.T)
    assert_allclose(np.average(moved, 1, masses[masses > 0]), (0.4, 0), atol=0.012)
    speeds = np.linalg.norm(found.velocity(0.5), axis=1)
    assert (found.density(0.5) * mesh.volumes) @ abs(speeds - 0.4) < 0.03


def test_in_straits_on_a_sphere_the_speed_is_the_distance():
    points, triangles = right_triangles(16)
    lon, lat = (1.5 * points - (0, 0.75)).T
    sea = np.random.default_rng(0).random(len(points)) > 0.12
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    mesh = voronoi(points, triangles[sea[triangles].all(axis=1)])
    first, last = (np.exp(sign * 2 * mesh.centers[:, 2]) for sign in (1, -1))
    piece = mesh.pieces()
    main = piece == np.bincount(piece).argmax()
    found = fvot.solve(mesh, first * main, last * main, steps=8)
    squares = (found.velocity(0.5) ** 2).sum(axis=1)
    assert (found.density(0.5) * mesh.volumes) @ squares == pytest.approx(
        found.distance**2, rel=0.3
    )
