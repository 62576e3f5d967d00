import numpy as np
import ot
import pytest
import shapely
from conic import least_cost
from numpy.testing import assert_allclose
from support import cap, great_circles, quantile_distance, world

import fvot

serial = pytest.mark.serial
ANGLES = np.linspace(-90, 90, 20_001)
PAIRS = {"pole": ((10, 60), (190, 60)), "dateline": ((150, 0), (-150, 0))}


def belt(middle, width):
    return lambda x: np.maximum(1 - ((x[1] - middle) / width) ** 2, 0) ** 2


def between_belts(first, last):
    """Mass moves along meridians, and keeps its order."""
    weighted = (own([0, ANGLES]) * np.cos(np.radians(ANGLES)) for own in (first, last))
    return quantile_distance(np.radians(ANGLES), *weighted)


@pytest.fixture(scope="module")
def between_caps():
    """For any two caps 60° apart, by linear programming on pyproj's great circles."""
    lon, lat = np.mgrid[-19.5:20, -19.5:20].reshape(2, -1)
    masses = cap((0, 0))(np.array([lon, lat])) * np.cos(np.radians(lat))
    places, masses = np.column_stack([lon, lat])[masses > 0], masses[masses > 0] / masses.sum()
    return ot.emd2(masses, masses, great_circles(places[:, None], places + (60, 0)) ** 2) ** 0.5


@serial
def test_belts_move_along_meridians():
    ends, rows = (belt(-20, 30), belt(65, 25)), np.polynomial.legendre.leggauss(96)[0]
    mesh = fvot.mesh.globe(np.arange(0, 360, 45), np.degrees(np.arcsin(rows))[::-1])
    exact, path = 6371 * between_belts(*ends), fvot.solve(mesh, *ends, steps=32)
    assert 0 < path.distance - exact < min(path.mesh_error, 0.015 * exact)
    east, north = path.density(0.5) * mesh.volumes @ path.velocity(0.5)
    assert abs(east) < 1e-3 and north == pytest.approx(exact, rel=0.02)
    assert fvot.plan(mesh, *ends).distance == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("name", ["pole", pytest.param("dateline", marks=serial)])
def test_a_cap_crosses(name, between_caps):
    (start, end), mesh = PAIRS[name], world(4)
    middle = (0, 90) if name == "pole" else (180, 0)
    path = fvot.solve(mesh, cap(start), cap(end), steps=8, tol=1e-4)
    assert 0 < path.distance - between_caps < min(1.5 * path.mesh_error, 0.08)
    assert path.krylov_steps < 300 and {step.linear_solver for step in path.history} == {"krylov"}
    found = fvot.plan(mesh, cap(start), cap(end))
    assert found.distance == pytest.approx(between_caps, rel=1e-3)
    stops = [found.transport([start], t)[0] for t in (0, 0.5, 1)]
    assert np.degrees(great_circles(stops, [start, middle, end])).max() < 1.5
    points = mesh.centers[cap(start)(mesh.centers.T) > 0.3]
    arrivals = path.transport(points)
    assert np.median(np.degrees(great_circles(arrivals, found.transport(points)))) < 1.5
    assert 0 <= arrivals[:, 0].min() and arrivals[:, 0].max() <= 360
    for result in (path, found):
        masses = result.density(0.5) * mesh.volumes
        assert masses[great_circles(middle, mesh.centers) < 0.45].sum() > 0.9
        assert masses.sum() == pytest.approx(1)


@serial
def test_points_regions_and_terrain():
    mesh, starts, ends = world(6, radius=3), [(170, 20), (-100, -89)], [(-170, 35), (80, -70)]
    exact = 3 * great_circles(starts, ends)
    found = fvot.plan(mesh, fvot.Points(starts), fvot.Points(ends))
    assert found.distance == pytest.approx(np.sqrt(np.mean(exact**2)), rel=3e-4)
    assert_allclose(great_circles(found.transport(starts, 0.25), ends), exact / 4, rtol=3e-3)
    regions = [shapely.box(150, 0, 180, 40), shapely.box(180, 0, 210, 40)]
    assert_allclose(found.between(regions), [[0, 0.5], [0, 0]], atol=1e-9)
    earth_movers = fvot.plan(mesh, fvot.Points(starts), fvot.Points(ends), power=1)
    assert earth_movers.distance == pytest.approx(exact.mean(), rel=1e-3)
    with pytest.raises(fvot.InputError, match=r"\(longitude, latitude\)"):
        fvot.solve(mesh, fvot.Points([(20, 170)]), 1)

    def speed(x):
        return 1 + (x[1] > 0)

    poles = fvot.Points([(40, -60)]), fvot.Points([(40, 60)])
    slow = 3 * np.radians(60 + 30)
    assert fvot.plan(mesh, *poles, speed=speed).distance == pytest.approx(slow, rel=1e-3)
    assert mesh.path_lengths((3, -60), speed)[24] == pytest.approx(3 * np.radians(88.5), rel=1e-3)


@serial
def test_a_strait_and_a_thin_wall():
    """All ways pass the one gap in a wall along the equator."""
    mesh = world(4, lambda x: (abs(x[1]) > 1) | (x[0] == 2))
    ends, gap = (cap((100, -40), 9), cap((300, 50), 9)), [(100, -40), (4, -2), (0, 2), (300, 50)]
    found, exact = fvot.plan(mesh, *ends), great_circles(gap[1:], gap[:-1]).sum()
    assert found.distance == pytest.approx(exact, rel=2e-3)
    assert found.distance < fvot.solve(mesh, *ends, tol=1e-3).distance < 1.25 * exact
    stops = np.array([found.transport([gap[0]], t)[0] for t in np.linspace(0, 1, 41)])
    assert great_circles(stops[1:], stops[:-1]).max() < 1.1 * exact / 40


@serial
def test_a_small_globe_solves_the_scheme_on_its_own_cells():
    mesh = world(45)
    ends = np.random.default_rng(0).uniform(0.2, 2, (2, 32))
    ends /= (ends @ mesh.volumes)[:, None]
    path = fvot.solve(mesh, *ends, steps=3, reconstruction="linear")
    assert path.cost == pytest.approx(least_cost(mesh, *ends, 3, False), rel=1e-5)


@serial
def test_joined_cells_do_not_hide_a_short_move_at_the_pole():
    mesh = fvot.mesh.globe(np.arange(1, 360, 2), np.arange(75.5, 90, 2.5), radius=1)
    first, last = np.zeros((2, 180, 6))
    first[2, -1] = last[5, -1] = 1
    exact = great_circles((5, 88), (11, 88))
    path = fvot.solve(mesh, first, last, steps=4, tol=1e-3)
    assert exact < path.distance < exact + path.mesh_error


def smooth(x, turn=0):
    return 2 + np.cos(np.radians(x[1])) * np.cos(np.radians(x[0] - turn)) + np.sin(np.radians(x[1]))


def test_gradients_warm_starts_and_checkpoints_where_cells_are_joined(folder):
    mesh = fvot.mesh.globe(np.arange(0, 360, 4), np.arange(62, 91, 2), lambda x: abs(x[0] - 9) > 2)
    first, last, change = (smooth(mesh.centers.T, turn) for turn in (0, 120, 50))
    options = {"steps": 4, "tol": 1e-8, "speed": smooth}
    path = fvot.solve(mesh, first, last, checkpoint=folder / "a.h5", **options)
    assert_allclose(path.density(0), first / (first @ mesh.volumes))
    change *= 1e-4 * (1 + np.sin(np.arange(len(first))))
    near = fvot.solve(mesh, first + change, last, initial=path, **options)
    assert near.cost - path.cost == pytest.approx(path.gradient()[0] @ change, rel=0.01)
    again = fvot.solve(mesh, first, last, checkpoint=folder / "a.h5", **options)
    assert again.distance == pytest.approx(path.distance, rel=1e-7)
    assert max(near.newton_steps, again.newton_steps) < path.newton_steps


@serial
def test_every_model_on_a_globe():
    mesh, options = world(7.5), {"steps": 4, "tol": 1e-4}
    heights = np.sin(np.radians(mesh.centers[:, 1]))
    flow = fvot.gradient_flow(mesh, 1 + heights, fvot.Entropy(1), np.linspace(0, 0.2, 6), order=2)
    slope = flow.densities * mesh.volumes @ heights
    assert slope[-1] / slope[0] == pytest.approx(np.exp(-2 * 0.2), rel=0.01)

    grown = fvot.solve(mesh, 1, 4, growth=0.5, **options)
    assert grown.distance == pytest.approx(2 * 0.5 * np.sqrt(4 * np.pi), rel=1e-3)
    ends = cap((0, 60), 30), cap((180, 60), 30)
    mean = fvot.barycenter(mesh, ends, **options)
    assert mean.density * mesh.volumes @ heights > 0.94
    lid = np.where(heights > 0.97, 1.4 + np.arange(len(heights)) % 3 / 4, 9)
    capped = fvot.solve(mesh, *ends, cap=lid, energy=fvot.Entropy(1e-3), **options)
    assert 0.99 < (capped.density(0.5) / lid).max() <= 1
    tables = [fvot.distances(mesh, ends, method=how)[0, 1] for how in ("plan", "path")]
    assert tables[0] < tables[1] < 1.15 * tables[0]
    belts = belt(-20, 50), belt(30, 50)
    refined = fvot.converge(fvot.mesh.globe([0, 180], np.arange(-85, 90, 10), radius=1), *belts)
    assert refined.distance == pytest.approx(between_belts(*belts), rel=0.01)
