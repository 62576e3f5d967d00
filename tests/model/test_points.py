"""Point masses, as `Points` and as tables of events."""

import warnings

import numpy as np
import ot
import pandas
import pytest
from numpy.testing import assert_allclose
from support import MESH_KINDS, small_mesh

import fvot
from fvot import Points
from fvot.mesh import box
from fvot.model.densities.values import density_values

serial = pytest.mark.serial
SQUARE = box((0, 0), (1, 1), (10, 10))


def masses(points, mesh):
    return density_values(points, mesh, "rho0") * mesh.volumes


@serial
@pytest.mark.parametrize("kind", MESH_KINDS)
def test_the_mass_and_its_centre_are_kept(kind):
    mesh, rng = small_mesh(kind), np.random.default_rng(0)
    d, flat = mesh.centers.shape[1], "sphere" not in kind
    places = rng.uniform(0.3, 0.7, (20, d)) * (0.2 if kind in ("walls", "pieces") else 1) + 0.06
    if not flat:
        places = (
            0.5 + 0.5 * (ways := rng.normal(size=(20, 3))) / np.linalg.norm(ways, axis=1)[:, None]
        )
    for place in places:
        found = masses(Points([place], [2.5]), mesh)
        assert found.min() >= 0 and found.sum() == pytest.approx(2.5)
        assert_allclose(found @ mesh.centers / 2.5, place, atol=1e-9 if flat else 0.06)


@serial
def test_no_mass_is_shared_through_a_wall_but_some_across_a_seam():
    mesh = box(0, 10, 10, np.arange(10) != 5, periodic=[True])
    assert_allclose(masses(Points([4.9, 0.25]), mesh), [0.75, 0, 0, 0, 1, 0, 0, 0, 0.25])


@serial
@pytest.mark.parametrize("kind", ["walls", "triangles", "dual"])
def test_points_just_off_move_in_and_those_far_off_are_told_of(kind):
    mesh = small_mesh(kind)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = masses(Points([(1.05, 0.2)]), mesh)
    assert found.sum() == pytest.approx(1) and (found @ mesh.centers)[0] > 0.85
    with pytest.warns(UserWarning, match="25% of the mass of rho0 lies over a cell outside"):
        assert masses(Points([(0.1, 0.1), (3, 0)], [3, 1]), mesh).sum() == pytest.approx(3)
    with pytest.raises(fvot.InputError, match="All the points.*order of their coordinates"):
        masses(Points([(50, 4)]), mesh)


@serial
@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("counts", [(2, 1), (5, 3), (60, 60)])
@pytest.mark.parametrize("kind", ["box", "triangles", "dual"])
def test_a_plan_takes_the_points_as_they_are(kind, counts, power):
    rng, mesh = np.random.default_rng(counts[0]), SQUARE if kind == "box" else small_mesh(kind)
    places, weights = (
        [rng.uniform(0.1, 0.9, (n, 2)) for n in counts],
        [rng.random(n) for n in counts],
    )
    found = fvot.plan(mesh, *map(Points, places, weights), power=power)
    costs = ot.dist(*places, "euclidean") ** power
    exact = ot.emd2(*(own / own.sum() for own in weights), costs) ** (1 / power)
    assert found.distance == pytest.approx(exact, rel=1e-3)
    assert ot.dist(found.transport(places[0]), places[1], "euclidean").min(axis=1).max() < 0.01


@serial
def test_points_within_one_cell():
    pair, middle = Points([(0.549, 0.55), (0.551, 0.55)]), Points([(0.55, 0.55)])
    found = fvot.plan(SQUARE, pair, middle, max_memory=1e8)
    assert abs(found.distance - 0.001) <= max(1.5 * found.error, 1e-6)
    assert fvot.plan(SQUARE, pair, Points(pair.positions[::-1])).distance == 0


def test_they_go_wherever_a_density_does():
    places = np.random.default_rng(0).normal(0.3, 0.06, (300, 2))
    ends = Points(places), Points(places + 0.4)
    assert_allclose(fvot.solve(SQUARE, *ends, steps=4).density(0), masses(ends[0], SQUARE) / 3)
    assert fvot.converge(SQUARE, *ends, accuracy=0.3, steps=2).distance == pytest.approx(
        0.566, rel=0.3
    )
    assert fvot.distances(SQUARE, ends, method="plan")[0, 1] == pytest.approx(0.32**0.5, rel=1e-3)
    mean = fvot.barycenter(SQUARE, ends, steps=2).density * SQUARE.volumes
    assert_allclose(mean @ SQUARE.centers, places.mean(axis=0) + 0.2, atol=0.01)
    assert fvot.gradient_flow(SQUARE, ends[0], fvot.Entropy(1), [0, 0.01]).mass == pytest.approx(
        300
    )
    with pytest.raises(fvot.InputError, match="speed cannot be Points"):
        fvot.plan(SQUARE, 1, 1, speed=ends[0])


@serial
@pytest.mark.parametrize(
    "arguments, cause",
    [
        ([np.zeros((2, 9))], "one in each row"),
        ([[]], "one or more"),
        ([[(0, np.nan)]], "Point 0"),
        ([[(0, 0), (1, 1)], [1, -1]], "Point 1.*negative"),
        ([[(0, 0)], [1, 2]], "one for each"),
        ([[(0, 0, 0)]], "3 coordinates, but the mesh has 2"),
        ([[(0, 0)], [0]], "zero mass"),
        ([np.broadcast_to(0.0, (10**9, 2))], "over the limit"),
    ],
)
def test_bad_points(arguments, cause):
    with pytest.raises(fvot.InputError, match=cause):
        masses(Points(*arguments), SQUARE)


PLACES, COUNTS = np.array([(0.25, 0.35), (0.25, 0.35), (0.61, 0.72)]), [3, 1, 2]


@serial
@pytest.mark.parametrize(
    "columns, options, part, weights",
    [
        ({}, {"index": False}, "", None),
        ({"species": [*"abc"], "year": [1999, 2000, 2001]}, {}, "", None),
        ({"count": COUNTS}, {"sep": ";", "decimal": ","}, "", COUNTS),
        ({"individualCount": COUNTS, "depth": [9, 8, 7]}, {"sep": "\t"}, "", COUNTS),
        ({"calves": COUNTS, "count": [5, 5, 6]}, {}, ":calves", COUNTS),
        ({}, {"index": False, "header": False}, "", None),
        ({"w": COUNTS}, {"index": False, "header": False}, "", COUNTS),
    ],
)
def test_tables_of_events(tmp_path, columns, options, part, weights):
    table = pandas.DataFrame(PLACES, columns=["decimalLongitude", "decimalLatitude"])
    table.assign(**columns).to_csv(tmp_path / "a.csv", **options)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = fvot.read_density(f"{tmp_path}/a.csv{part}", SQUARE, layout="events")
    assert_allclose(found * SQUARE.volumes, masses(Points(PLACES, weights), SQUARE), atol=1e-12)


@serial
@pytest.mark.parametrize(
    "text, layout, told, cause",
    [
        ("x,y,count\n0,0,1\n1,0,1\n0,1,2", None, pytest.warns, 'layout="events" to add them'),
        ("x,y\n0,0\n1,0", None, pytest.raises, 'layout="events"'),
        ("x,y,calves\n0,0,2", "events", pytest.warns, "counts once.*a.csv:calves"),
        ("x,y,count,weight\n0,0,2,3", "events", pytest.raises, "count or weight"),
        ("x,y,n\n0,0,2\n0,1,-1", "events", pytest.raises, "line 3.*negative"),
        ("0,.5,.5\n1,.2,.3\n2,.1,.1", "events", pytest.raises, "no header"),
    ],
)
def test_tables_that_leave_a_doubt(tmp_path, text, layout, told, cause):
    (tmp_path / "a.csv").write_text(text)
    with told(UserWarning if told is pytest.warns else fvot.InputError, match=cause):
        fvot.read_density(tmp_path / "a.csv", SQUARE, layout=layout)
