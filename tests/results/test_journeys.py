"""Who goes where in a plan, and by which way."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy.spatial import cKDTree
from support import HEADLAND, MESH_KINDS, bump, pleats, right_triangles, small_mesh, taut_lengths

import fvot
from fvot.mesh import box
from fvot.pairs.journeys import routes
from fvot.pairs.points.grain import Grain

pytestmark = pytest.mark.serial


def square(n, mask=None, **options):
    return box((0, 0), (1, 1), (n, n), mask, **options)


def masses(found, t):
    return found.density(t) * found.mesh.volumes


def off_in_l1(found, t, exact):
    exact = exact * found.mesh.volumes
    return abs(masses(found, t) - exact / exact.sum()).sum()


@pytest.fixture(scope="module")
def headland():
    return fvot.plan(fvot.mesh.polygon(HEADLAND, size=0.4), bump((3, 6), 1.5), bump((9, 6), 1.5))


@pytest.fixture(scope="module")
def maze():
    def free(x):
        walls = [
            (abs(x[0] - a) < 0.02) & (abs(x[1] - b) > 0.06) for a, b in ((0.35, 0.8), (0.65, 0.2))
        ]
        return ~np.any(walls, axis=0)

    return fvot.plan(square(48, free), bump((0.16, 0.3), 0.15), bump((0.84, 0.7), 0.15))


@pytest.fixture(scope="module")
def folded():
    mesh, unfolded = pleats(32, 0.2, jitter=0.2)
    ends = (bump(centre, 0.22)(unfolded(mesh.centers.T)) for centre in ((0.25, 0.3), (0.75, 0.7)))
    return fvot.plan(mesh, *ends)


@pytest.fixture(scope="module")
def shift():
    mesh = square(20)
    first = bump((0.25, 0.5), 0.2)(mesh.centers.T)
    return fvot.plan(mesh, first, np.roll(first, 200))


@pytest.mark.parametrize("name", ["headland", "maze", "folded"])
def test_the_mass_arrives_with_its_neighbours(name, request):
    found = request.getfixturevalue(name)
    mesh, (first, last) = found.mesh, (masses(found, t) for t in (0, 1))
    ends, cell = found.transport(mesh.centers), np.sqrt(np.median(mesh.volumes))
    assert first @ (cKDTree(mesh.centers[last > 0]).query(ends)[0] < cell) > 0.999
    assert_allclose(
        np.cov(ends.T, aweights=first), np.cov(mesh.centers.T, aweights=last), atol=0.3 * cell**2
    )
    apart = np.linalg.norm(np.subtract(*ends[mesh.faces.T]), axis=1) > 2.5 * cell
    assert np.average(apart, weights=first[mesh.faces].min(axis=1)) < 0.01
    assert_allclose(found.matrix.sum(axis=1), first, rtol=1e-9, atol=1e-15)
    assert abs(found.matrix.sum(axis=0) - last).sum() < 1e-3
    # The matrix keeps them together too: what a cell sends lands within a few cells.
    spread = found.pull((mesh.centers**2).sum(axis=1)) - (found.pull(mesh.centers) ** 2).sum(axis=1)
    assert np.nansum(first * spread) < (2 * cell) ** 2


@pytest.mark.parametrize("shared", [False, True])
def test_routes_are_taut_strings_at_an_even_pace(headland, shared, monkeypatch):
    if shared:
        monkeypatch.setattr(routes, "_WORK", np.array([1, 1e9]))
    coast, starts = shapely.Polygon(HEADLAND), headland.mesh.centers[masses(headland, 0) > 0]
    ends = headland.transport(starts)
    whole = taut_lengths(coast, starts, ends).diagonal()
    assert np.sqrt(
        np.average(whole**2, weights=masses(headland, 0)[masses(headland, 0) > 0])
    ) == pytest.approx(headland.distance, rel=5e-3)
    for t in (0.2, 0.5, 0.9):
        places = headland.transport(starts, t)
        for other, share in ((starts, t), (ends, 1 - t)):
            lengths = taut_lengths(coast, places, other).diagonal()
            assert_allclose(lengths, share * whole, atol=0.05 if shared else 1e-5)


@pytest.mark.parametrize("shared", [False, True])
def test_routes_follow_folds(folded, shared, monkeypatch):
    if shared:
        monkeypatch.setattr(routes, "_WORK", np.array([1, 1e9]))
    unfolded, starts = pleats(4, 0.2)[1], folded.mesh.centers[masses(folded, 0) > 1e-3]
    first, last = unfolded(starts.T), unfolded(folded.transport(starts).T)
    assert abs(last.T - first.T - (0.5, 0.4)).mean() < 0.005
    for t in (0.1, 0.6):
        assert_allclose(
            unfolded(folded.transport(starts, t).T), first + t * (last - first), atol=3e-3
        )
    assert off_in_l1(folded, 0.5, bump((0.5, 0.5), 0.22)(unfolded(folded.mesh.centers.T))) < 0.06


def test_routes_refract_by_snells_law():
    ends = bump((0.2, 0.2), 0.1), bump((0.8, 0.8), 0.1)
    found = fvot.plan(square(32), *ends, speed=lambda x: 1 + (x[1] > 0.5))
    a, b, c, d = (found.transport((0.2, 0.2), t) for t in (0, 0.3, 0.7, 1))
    slow, fast = b - a, d - c
    assert np.hypot(*fast) / np.hypot(*slow) == pytest.approx(2, rel=0.01)
    assert (fast[0] / np.hypot(*fast)) / (slow[0] / np.hypot(*slow)) == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("speed", [None, lambda x: 1 + 1e-3 * x[1]])
@pytest.mark.parametrize("mask", [None, lambda x: abs(x - 0.5).max(axis=0) > 0.1])
def test_routes_cross_seams(mask, speed):
    mesh = square(24, mask, periodic=(True, False))
    found = fvot.plan(mesh, bump((0.85, 0.4), 0.15), bump((0.15, 0.6), 0.15), speed=speed)
    assert_allclose(found.transport((0.85, 0.4), 0.75), (0.075, 0.55), atol=0.005)
    exact = sum(bump((x, 0.5), 0.15)(mesh.centers.T) for x in (0, 1))
    assert off_in_l1(found, 0.5, exact) < 0.08


def test_routes_bend_at_an_edge_in_a_solid():
    mesh = box([0] * 3, [1] * 3, [10] * 3, lambda x: (abs(x[0] - 0.5) > 0.1) | (x[1] > 0.6))
    found = fvot.plan(mesh, *(fvot.Points([(x, 0.2, 0.5)]) for x in (0.1, 0.9)), 0.01)
    assert_allclose(found.transport((0.1, 0.2, 0.5), 0.5), (0.5, 0.6, 0.5), atol=0.01)


def test_a_point_beside_a_split_goes_to_one_side():
    def apart(x):
        return (abs(abs(x[0] - 0.5) - 0.35) < 0.05) & (abs(x[1] - 0.5) < 0.1)

    found = fvot.plan(square(20), lambda x: abs(x - 0.5).max(axis=0) < 0.1, apart)
    starts = np.column_stack([np.linspace(0.45, 0.55, 101), np.full(101, 0.52)])
    ends = found.transport(starts)
    assert (abs(abs(ends[:, 0] - 0.5) - 0.35) < 0.051).all()
    assert (ends[:40, 0] < 0.5).all() and (ends[61:, 0] > 0.5).all()


def test_a_translation_stays_sharp():
    def blob(centre):
        return lambda x: 1 + np.cos(np.pi * np.minimum(((x.T - centre) ** 2).sum(1) / 0.15**2, 1))

    mesh = square(64)
    found = fvot.plan(mesh, *(blob(centre)(mesh.centers.T) for centre in ((0.2, 0.25), (0.8, 0.7))))
    assert off_in_l1(found, 0.5, blob((0.5, 0.475))(mesh.centers.T)) < 0.03


def test_cells_far_smaller_than_the_points_get_their_share():
    points, triangles = right_triangles(40)
    points[:, 0] = 0.5 + (points[:, 0] - 0.5) * (0.1 + 3.6 * (points[:, 0] - 0.5) ** 2)
    mesh = fvot.mesh.voronoi(points, triangles)
    found = fvot.plan(mesh, bump((0.22, 0.5), 0.2), bump((0.78, 0.5), 0.2))
    assert off_in_l1(found, 0.5, bump((0.5, 0.5), 0.2)(mesh.centers.T)) < 0.15


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("kind", MESH_KINDS)
def test_on_every_mesh_the_ends_and_the_mass_are_kept(kind, power):
    mesh = small_mesh(kind)
    first, last = (np.exp(sign * 3 * mesh.centers[:, 0]) for sign in (1, -1))
    last *= (first @ mesh.volumes) / (last @ mesh.volumes)
    found = fvot.plan(mesh, first, last, 0.03, power, normalize=False)
    for t, end in ((0, first), (1e-4, first), (1 - 1e-4, last), (1, last)):
        assert_allclose(found.density(t), end, rtol=0.02 if 0 < t < 1 else 1e-9)
    assert found.density(0.4).min() >= 0
    assert found.density(0.4) @ mesh.volumes == pytest.approx(first @ mesh.volumes)
    assert_array_equal(found.transport(mesh.centers, 0), mesh.centers)
    for t in (0.5, 1):
        assert (mesh.geometry.locate(found.transport(mesh.centers, t)) >= 0).all()
    if power == 2:
        specks = Grain.of_cells(mesh).cut(np.arange(len(first)), 2)
        places, weights = (
            specks.spots.points,
            specks.volumes * [first[specks.cells], last[specks.cells]],
        )
        carried = np.average(found.transport(places), 0, weights[0])
        assert_allclose(carried, np.average(places, 0, weights[1]), atol=0.02)


def test_equal_densities_stay_where_they_are():
    found = fvot.plan(mesh := small_mesh("walls"), 1, 1)
    assert_array_equal(found.transport(mesh.centers, 0.5), mesh.centers)
    assert_allclose(found.density(0.3), found.density(0))
    assert_array_equal(found.push(labels := np.arange(len(mesh.volumes)), labels=True), labels)
    assert found.plot(routes=True).std() > 10


def test_regions_in_every_form(shift):
    low = shift.mesh.centers[:, 1] < 0.5
    forms = low, low.reshape(20, 20), lambda x: x[1] < 0.5, shapely.box(0, 0, 1, 0.5)
    for form in forms:
        assert_allclose(shift.between([form, ~low]), [[0.5, 0], [0, 0.5]], atol=0.03)
        assert_allclose(shift.between(form, [lambda x: x[0] > 0.5]), [[0.5]], atol=1e-6)
    assert shift.between({"all": np.ones(400)}, [low, ~low, low]).shape == (1, 3)


def test_regions_that_share_a_border_share_no_cell():
    found = fvot.plan(fvot.mesh.voronoi(*right_triangles(8)), lambda x: 1 + x[0], 1, 0.01)
    assert found.between(
        [shapely.box(0, 0, 0.5, 1), shapely.box(0.5, 0, 1, 1)]
    ).sum() == pytest.approx(1)


def test_values_and_labels_are_carried_there_and_back(shift):
    x, (first, last) = shift.mesh.centers, (masses(shift, t) for t in (0, 1))
    pushed = shift.push(np.where(first[:, None] > 0, x, np.nan))
    assert np.isnan(pushed[last == 0]).all()
    assert np.nansum(last * abs(pushed - x + (0.5, 0)).max(axis=1)) < 0.01
    assert np.nansum(first * shift.pull(lambda x: x[0])) == pytest.approx(0.75, abs=1e-3)
    names = np.where(x[:, 1] < 0.5, "south", "north")
    assert_array_equal(shift.push(names, labels=True), np.where(last > 0, names, ""))
    numbers = np.where(x[:, 1] < 0.5, 7, 200).astype(np.uint8)
    assert_array_equal(
        shift.pull(numbers, labels=True), np.where(first > 0, numbers.astype(int), -1)
    )


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda found: found.between([np.arange(400)]), "labels == k"),
        (lambda found: found.between([[True, False]]), r"regions\[0\] has shape"),
        (lambda found: found.between([]), "empty"),
        (lambda found: found.between([shapely.Point(0, 0)]), "no area"),
        (lambda found: found.push(np.array(["a"] * 400)), "real numbers"),
        (lambda found: found.push(np.ones((400, 2)), labels=True), "one a cell"),
        (lambda found: found.transport([2, 0]), "outside"),
        (lambda found: found.density(1.5), "from 0 to 1"),
        (lambda found: found.plot(velocity=True), "no velocity"),
    ],
)
def test_bad_questions(shift, call, cause):
    with pytest.raises(fvot.InputError, match=cause):
        call(shift)


def test_a_saved_plan_answers_alike_and_is_drawn(headland, geodesic, folder):
    headland.save(folder / "a.vtkhdf")
    again, start = fvot.load(folder / "a.vtkhdf"), (3.2, 6.1)
    assert_allclose(again.transport(start, 0.7), headland.transport(start, 0.7))

    def red(pixels):
        return ((pixels[..., 0] > 220) & (pixels[..., 1] < 90)).sum()

    assert red(again.plot(routes=True)) > 1000 > 10 > red(again.plot(times=1))
    assert red(fvot.plan(box(0, 1, 9), np.arange(9), 1).plot(routes=True)) > 300
    again.animate(folder / "a.gif", 3, routes=True)
    assert Image.open(folder / "a.gif").n_frames == 3
    with pytest.raises(fvot.InputError, match="Only a plan"):
        geodesic.plot(routes=True)
