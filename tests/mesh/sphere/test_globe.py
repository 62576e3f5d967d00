import json

import numpy as np
import pytest
import shapely
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from support import great_circles, world

import fvot
from fvot.mesh import globe
from fvot.mesh.lengths.ways import Ways
from fvot.mesh.sphere.shell import embedded

pytestmark = pytest.mark.serial

GAUSSIAN = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(24)[0]))
LONGITUDES = {
    "from 0": np.arange(0, 360, 7.5),
    "from -180": np.arange(-176.25, 180, 7.5),
    "repeated": np.linspace(-180, 180, 49),
    "repeated as it is": np.r_[np.arange(0, 360, 7.5), 0],
    "rolled": (np.arange(0, 360, 7.5) + 180) % 360 - 180,
    "westward, single precision": np.arange(359.9, 0, -7.2).astype("f4"),
    "from 20": np.arange(20, 380, 7.5),
}
LATITUDES = {
    "even": np.arange(-86.25, 90, 7.5),
    "on the poles, falling": np.linspace(90, -90, 25),
    "Gaussian": GAUSSIAN,
}


def field(lon, lat):
    """The sphere's x and z, mixed: its Laplacian is −2 times it."""
    return np.cos(np.radians(lat)) * np.cos(np.radians(lon - 30)) + np.sin(np.radians(lat))


@pytest.mark.parametrize("lat", LATITUDES)
@pytest.mark.parametrize("lon", LONGITUDES)
def test_every_way_of_writing_the_whole_globe(lon, lat):
    lon, lat = LONGITUDES[lon], LATITUDES[lat]
    mesh = globe(lon, lat)
    assert mesh.volumes.sum() == pytest.approx(4 * np.pi * 6371**2, rel=1e-14)
    assert not mesh.pieces().any() and mesh.crs.is_geographic
    values = field(*mesh.centers.T)
    energy = mesh.transmissibilities @ np.subtract(*values[mesh.faces.T]) ** 2
    assert energy == pytest.approx(2 * values**2 @ mesh.volumes / 6371**2, rel=4e-3)

    given = 3 + field(lon[:, None].astype(float), lat)
    assert_allclose(mesh.to_grid(3 + values)[:, 1:-1], given[:, 1:-1], atol=1e-5)
    assert_array_equal(mesh.geometry.locate(mesh.centers + (720, 0)), range(len(values)))
    labelled = xarray.DataArray(given.T, {"lat": lat, "lon": lon})
    for density in (given, labelled):
        found = fvot.solve(mesh, density, density, normalize=False, steps=2).density(0)
        assert_allclose(mesh.to_grid(found), given, rtol=1e-6)


@pytest.mark.parametrize(
    "lon", [np.arange(171, 200, 2), np.r_[171:180:2, -179:-160:2], np.r_[-179:-160:2, 171:180:2]]
)
def test_a_region_across_the_dateline(lon):
    mesh = globe(lon, np.arange(61, 40, -2), radius=2)
    belt = np.sin(np.radians(62)) - np.sin(np.radians(40))
    assert mesh.volumes.sum() == pytest.approx(4 * np.radians(30) * belt, rel=1e-13)
    assert_array_equal(mesh.centers[::11, 0], lon)
    exact = 2 * great_circles((-171, 45), mesh.centers)
    assert_allclose(mesh.path_lengths((189, 45)), exact, rtol=3e-4, atol=1e-6)
    with pytest.raises(fvot.InputError, match="outside"):
        mesh.path_lengths((0, 45))


def test_refinement_keeps_the_order_the_coast_and_the_area():
    lon, lat = LONGITUDES["rolled"], GAUSSIAN[::-1]
    free = np.random.default_rng(0).random((48, 24)) < 0.8
    mesh = globe(lon, lat, free)
    finer = mesh.refined()
    assert_array_equal(finer.kept, np.kron(free, np.ones((2, 2))))
    quarters = finer.to_grid(finer.volumes).reshape(48, 2, 24, 2).sum(axis=(1, 3))
    assert_allclose(quarters, mesh.to_grid(mesh.volumes), rtol=1e-12)
    assert abs(finer.centers[:, 0]).max() <= 180


@pytest.mark.parametrize("start", [(100, 10), (33, 88.7), (0, -90), (-180, -60)])
def test_lengths_are_great_circles(start):
    whole, island = world(5), world(5, lambda x: (x[0] != 62.5) | (x[1] != 2.5))
    assert_allclose(whole.path_lengths(start), great_circles(start, whole.centers), rtol=1e-12)
    ratios = island.path_lengths(start) / great_circles(start, island.centers)
    assert ratios.min() > 1 - 1e-3 and np.quantile(ratios, 0.9) < 1 + 2e-4


@pytest.mark.parametrize("size", [1.0, 1e-4])
def test_a_way_round_a_thin_wall_is_three_arcs(size):
    lon, lat = (np.arange(-20.5, 21) * size + 180, np.arange(-20.5, 21) * size + 50)
    mesh = globe(lon, lat, ~((np.arange(42) == 21)[:, None] & (np.arange(42) < 31)), radius=1)
    end = np.ravel_multi_index((35, 4), (42, 42)) - 31
    stops = np.array([(-9.3, -7.2), (0, 10), (1, 10), (14.5, -16.5)]) * size + (180, 50)
    exact = great_circles(stops[1:], stops[:-1]).sum()
    assert mesh.path_lengths(stops[0])[end] == pytest.approx(exact, rel=2e-4)


@pytest.mark.parametrize("seed", range(12))
def test_the_facets_follow_any_coast(seed):
    rng = np.random.default_rng(seed)
    lon = np.arange(0, rng.choice([360, 360, 350, 180, 40]), rng.choice([2, 5, 12]))
    lat = rng.choice([1, -1]) * np.linspace(rng.choice([-90, -30, 0, 60]), rng.choice([90, 80]), 31)
    free = np.kron(rng.random((60, 11)) < 0.8, np.ones((3, 3), bool))[: len(lon), :31]
    mesh = globe(lon, lat, free & (rng.random(free.shape) < 0.98), radius=1)
    corners = Ways(embedded(mesh).geometry).triangles()[0]
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    assert np.linalg.norm(areas, axis=1).sum() / 2 == pytest.approx(mesh.volumes.sum(), rel=2e-3)
    start = np.bincount(piece := mesh.pieces()).argmax() == piece
    lengths = mesh.path_lengths(point := mesh.centers[start.argmax()])
    assert_array_equal(np.isfinite(lengths), start)
    ratios = (lengths + 1e-6) / (great_circles(point, mesh.centers) + 1e-6)
    # Where two ways tie, as behind an island, lengths are a little short.
    assert ratios.min() > 1 - 1e-2 and np.mean(ratios < 1 - 1e-3) < 0.01


PACIFIC = {
    "running on": shapely.box(160, -20, 210, 30),
    "running back": shapely.box(-200, -20, -150, 30),
    "cut in two": shapely.box(160, -20, 180, 30) | shapely.box(-180, -20, -150, 30),
    "with a jump": shapely.Polygon(
        [
            (160, -20),
            (175, -20),
            (-175, -20),
            (-150, -20),
            (-150, 30),
            (-180, 30),
            (180, 30),
            (160, 30),
        ]
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", PACIFIC)
def test_outlines_across_the_antimeridian(name, tmp_path):
    (tmp_path / "a.geojson").write_text(json.dumps(shapely.geometry.mapping(PACIFIC[name])))
    expected = world(10, lambda x: (abs(x[0] - 185) < 25) & (abs(x[1] - 5) < 25)).kept
    for mask in (PACIFIC[name], tmp_path / "a.geojson"):
        assert_array_equal(world(10, mask).kept, expected)


def test_a_side_that_could_go_either_way_round_is_named():
    with pytest.warns(UserWarning, match="either way round.*the short way"):
        assert len(world(10, shapely.box(160, -20, -150, 30)).volumes) == 25
    with pytest.warns(UserWarning, match="the long way"):
        assert len(world(10, shapely.box(-100, -20, 100, 30)).volumes) == 100


@pytest.mark.filterwarnings("error")
def test_outlines_of_belts_and_poles(tmp_path):
    import pyproj

    ring = [(lon, 60 + np.cos(lon)) for lon in range(-180, 180, 20)]
    closed = [*ring, (180, 60), (180, 90), (-180, 90)]
    rim = pyproj.Proj("EPSG:3413")(0, 60)
    (tmp_path / "a.wkt").write_text(f"SRID=3413;{shapely.Point(0, 0).buffer(np.hypot(*rim))}")
    caps = shapely.Polygon(ring), shapely.Polygon(ring[::-1]), shapely.Polygon(closed)
    for mask in (*caps, shapely.box(-180, 60, 180, 90), tmp_path / "a.wkt"):
        assert_array_equal(world(10, mask).kept, world(10, lambda x: x[1] > 60).kept)
    belt = shapely.box(0, -30, 360, 30) - shapely.box(100, -10, 120, 10)
    assert len(world(10, belt).volumes) == 36 * 6 - 4


def test_data_on_another_grid_keep_their_mass_and_their_place(tmp_path):
    lon, lat = np.arange(-180, 180.1, 1.5), np.arange(90, -90.1, -1.5)
    fine = xarray.DataArray(3 + field(lon[:, None], lat), {"lon": lon, "lat": lat}, name="v")
    fine.to_dataframe().to_csv(tmp_path / "table.csv")
    fine[:-1].to_dataframe().sample(9000, random_state=0).to_csv(tmp_path / "samples.csv")
    fine.to_netcdf(tmp_path / "a.nc")
    mesh = globe(np.arange(0, 360, 7.5), GAUSSIAN, radius=1)
    for name, error in (("a.nc", 0.02), ("table.csv", 0.06), ("samples.csv", 0.09)):
        found = fvot.read_density(tmp_path / name, mesh)
        assert_allclose(found, 3 + field(*mesh.centers.T), atol=error)
    whole = fvot.read_density(tmp_path / "a.nc", mesh) @ mesh.volumes
    assert whole == pytest.approx(12 * np.pi, rel=1e-12)
    with pytest.warns(UserWarning, match=r"^1\d.*% of the mass"):  # By its cells, it would be 25%.
        fvot.solve(world(10, lambda x: x[1] < 45), np.ones((36, 18)), 1, steps=2)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ((range(-90, 90), range(360)), "beyond a pole"),
        ((range(0, 9000, 100), range(9)), "more than once round"),
        (np.meshgrid(range(4), range(5)), "not a mesh grid"),
        (([0, 1, 1, 2], range(4)), "repeat"),
        (([0, np.nan], range(4)), "not finite"),
        ((range(4), range(5), np.ones((5, 4))), r"indexed \[lon, lat\]"),
        ((range(4), range(5), np.zeros((4, 5))), "false everywhere"),
        ((range(4), range(5), None, -1), "radius"),
        ((np.linspace(0, 1, 10**5), np.linspace(0, 1, 10**5)), "over the limit"),
    ],
)
def test_refusals(arguments, cause):
    with pytest.raises(fvot.MeshError, match=cause):
        globe(*arguments)
