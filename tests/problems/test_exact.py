"""Exact distances, approached under refinement on every kind of mesh."""

import numpy as np
import pytest
from support import ROOT, bump, quantile_distance, right_triangles

import fvot
from fvot.mesh import box, from_arrays, polygon, read, voronoi

pytestmark = pytest.mark.serial

MAKERS = {
    "repaired": lambda n: polygon([(0, 0), (1, 0), (1, 1), (0, 1)], size=2 / n),
    "voronoi": lambda n: voronoi(*right_triangles(n, jitter=0.2)),
    "box": lambda n: box([0, 0], [1, 1], [n, n]),
}


@pytest.mark.parametrize("kind", MAKERS)
@pytest.mark.parametrize("name", ["translation", "compression"])
def test_first_order_or_better(kind, name):
    case, sizes = getattr(fvot.gallery, name), (16, 32, 64)
    found = [
        fvot.solve(MAKERS[kind](n), case.rho0, case.rho1, steps=n // 8, tol=1e-5).distance
        for n in sizes
    ]
    errors = abs(np.array(found) - case.distance)
    assert -np.polyfit(np.log(sizes), np.log(errors), 1)[0] >= 1
    assert errors[-1] < 0.01 * case.distance


def assert_approached(found, exact, within):
    coarse, fine = abs(np.array(found) / exact - 1)
    assert fine < coarse / 1.5 and fine < within


def test_a_line_against_the_quantile_formula():
    def first(x):
        return bump(0.5, 0.4)(x) + 2 * bump(2.2, 0.3)(x)

    x = np.linspace(0, 3, 30_001)
    exact = quantile_distance(x, first(x[None]), x**2)
    found = [
        fvot.solve(box(0, 3, 8 * n), first, lambda x: x[0] ** 2, steps=n).distance for n in (8, 32)
    ]
    assert_approached(found, exact, 0.002)


def test_a_translation_in_three_dimensions():
    start, end = np.array([0.4, 0.42, 0.4]), np.array([0.6, 0.58, 0.6])
    found = [
        fvot.solve(
            box([0] * 3, [1] * 3, [n] * 3), bump(start, 0.4), bump(end, 0.4), steps=n // 3, tol=1e-4
        ).distance
        for n in (9, 18)
    ]
    assert_approached(found, np.linalg.norm(end - start), 0.03)


def test_a_blob_goes_round_the_corner_of_the_l():
    """Every path bends at the corner, so this is transport on a line, by distance from it."""
    start, end = bump((0.85, 0.3), 0.12), bump((0.3, 0.85), 0.12)
    x = box([0, 0], [1, 1], [600, 600]).centers.T
    reach = np.hypot(*(x - 0.5))
    line = np.linspace(-1, 1, 8001)
    before, after = (
        np.histogram(s * reach, line, weights=rho(x))[0] for s, rho in ((-1, start), (1, end))
    )
    exact = quantile_distance(line[1:], before, after)
    assert exact == pytest.approx(2 * np.hypot(0.35, 0.2), rel=0.01)  # the centre's shortest path
    found = [
        fvot.solve(
            read(ROOT / "meshes/lshape.geo", size=h), start, end, steps=steps, tol=1e-4
        ).distance
        for h, steps in ((0.07, 5), (0.035, 10))
    ]
    assert_approached(found, exact, 0.04)


@pytest.mark.parametrize("maker, levels", [(from_arrays, (2, 3)), (voronoi, (3, 4))])
def test_zonal_densities_on_the_sphere(maker, levels):
    import pyvista

    def zonal(latitude, middle):
        return np.exp(-(((latitude - middle) / 0.4) ** 2))

    line = np.linspace(-np.pi / 2, np.pi / 2, 20_001)
    exact = quantile_distance(line, *(zonal(line, middle) * np.cos(line) for middle in (0.7, -0.3)))
    found = []
    for level in levels:
        sphere = pyvista.Icosphere(nsub=level)
        mesh = maker(sphere.points, sphere.regular_faces)
        latitude = np.arctan2(mesh.centers[:, 2], np.hypot(*mesh.centers.T[:2]))
        found.append(
            fvot.solve(mesh, zonal(latitude, 0.7), zonal(latitude, -0.3), steps=2 * level).distance
        )
    assert_approached(found, exact, 0.02)
