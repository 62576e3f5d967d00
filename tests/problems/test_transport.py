import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, bump, right_triangles

import fvot
from fvot.mesh import box, unit_square, voronoi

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

    geometry, walk, moves = mesh.geometry, type(mesh.geometry).walk, []

    def watched(self, start, elements, shifts):
        end, elements = walk(self, start, elements, shifts)
        moves.append((start, end))
        return end, elements

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(type(geometry), "walk", watched)
        arrived = found.transport(points)
    start, end = map(np.vstack, zip(*moves, strict=True))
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
