"""Rasters in other systems, longitudes, and fields that are no densities."""

import json
import warnings

import numpy as np
import pandas
import pyproj
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose

import fvot
from fvot.cli import main
from fvot.mesh import box
from fvot.model.densities.values import cell_values, density_values, speed_values

pytestmark = [
    pytest.mark.serial,
    pytest.mark.filterwarnings("error::UserWarning", "ignore::fvot.ResolutionWarning"),
]

EAST, WEST = "EPSG:32633", "EPSG:32632"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def moved(point, source, target):
    return np.array(pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*point))


def blob(name, system, lon, lat):
    """A bell of 16 × 16 pixels of 100 m round a place, and its mass."""
    x, y = moved((lon, lat), 4326, system)
    rows = np.exp(-((np.indices((16, 16)) - 7.5) ** 2).sum(axis=0) / 8)
    place = rasterio.Affine(100, 0, x - 800, 0, -100, y + 800)
    with rasterio.open(name, "w", "GTiff", 16, 16, 1, system, place, "float64") as file:
        file.write(rows, 1)
    return 1e4 * rows.sum()


def grid(values, **coordinates):
    return xarray.DataArray(np.asarray(values, float), coordinates, list(coordinates))


def test_a_raster_of_another_zone_keeps_its_place_and_its_mass():
    mass, middle = blob("a.tif", WEST, 12, 50), moved((12, 50), 4326, EAST)
    mesh = box(middle - (1500, 1100), middle + 2000, [35, 31], crs=EAST)
    found = fvot.read_density("a.tif", mesh)
    assert found @ mesh.volumes == pytest.approx(mass, rel=1e-6)
    assert_allclose(found @ mesh.centers / found.sum(), middle, rtol=0, atol=1)
    with pytest.warns(UserWarning, match="50% of the mass"):
        fvot.read_density("a.tif", box(middle - (0, 2000), middle + 2000, [9, 9], crs=EAST))
    with pytest.raises(fvot.InputError, match="32632.*wholly off.*32633"):
        fvot.read_density("a.tif", box([4e5, 4e6], [5e5, 5e6], [4, 4], crs=EAST))
    with pytest.raises(fvot.InputError, match="32632.*4326"):
        fvot.read_density("a.tif", box([11, 49], [13, 51], [4, 4], crs=4326))


def test_two_zones_on_a_mesh_of_no_system_are_refused():
    blob("a.tif", WEST, 9, 50), blob("b.tif", EAST, 15, 50)
    blob("c.tif", "+proj=utm +zone=32 +ellps=GRS80", 9, 50)
    middle = moved((9, 50), 4326, WEST)
    mesh = box(middle - 900, middle + 900, [6, 6])
    assert_allclose(fvot.read_density("a.tif", mesh), fvot.read_density("c.tif", mesh), rtol=1e-4)
    with pytest.raises(fvot.InputError, match="a.tif is in .*32632.* b.tif in .*32633"):
        fvot.solve(mesh, "a.tif", "b.tif")


@pytest.mark.parametrize("flags", ["", "--crs auto"])
def test_the_command_joins_two_zones_and_saves_the_system(flags, capsys):
    blob("a.tif", WEST, 11.98, 50), blob("b.tif", EAST, 12.02, 50.01)
    assert main(f"plan a.tif b.tif --json --accuracy 0.01 --output a.vtkhdf {flags}".split()) == 0
    exact = pyproj.Geod(ellps="WGS84").inv(11.98, 50, 12.02, 50.01)[2]
    assert json.loads(capsys.readouterr().out)["distance"] == pytest.approx(exact, rel=3e-3)
    system = fvot.load("a.vtkhdf").mesh.refined().crs
    assert system.is_projected and (system == pyproj.CRS(WEST)) == (not flags)


@pytest.mark.parametrize("lon", [np.arange(0, 361, 5.0), np.arange(177.5, -180, -5)])
@pytest.mark.parametrize("place", [0, 180, -100])
def test_a_globe_of_either_convention_covers_any_region(lon, place):
    lat = np.arange(-90, 91, 5.0)
    world = grid(2 + np.sin(np.radians(lon)) + lat[:, None] / 90, lat=lat, lon=lon)
    flat = box([place - 20, 30], [place + 20, 60], [4, 3])
    system = f"+proj=laea +lon_0={place} +lat_0=45"
    true = box([-1e6, -1e6], [1e6, 1e6], [2, 2], crs=system)
    with pytest.warns(UserWarning) as told:
        found = [density_values(world, mesh, "a") for mesh in (flat, true)]
    assert sum("degrees of longitude" in str(warning.message) for warning in told) == 1
    for values, (x, y) in zip(
        found, (flat.centers.T, moved(true.centers.T, system, 4326)), strict=True
    ):
        assert_allclose(values, 2 + np.sin(np.radians(x)) + y / 90, atol=0.02)


@pytest.mark.parametrize("lon, west", [([358.5, 359.5, 0.5], -2), ([178.5, 179.5, -179.5], 178)])
def test_a_region_across_the_start_of_its_longitudes_is_not_torn(lon, west):
    units = {"units": "degrees_east"}, {"units": "degree_N"}
    region = xarray.DataArray([[1, 2, 3]] * 2, [("b", [0.5, 1.5], units[1]), ("a", lon, units[0])])
    mesh = box([west, 0], [west + 4, 2], [4, 1])
    with pytest.warns(UserWarning, match="degrees of longitude"):
        assert_allclose(density_values(region, mesh, "a"), [1, 2, 3, 0])


def test_a_globe_keeps_its_true_areas_round_a_pole():
    world = grid(np.ones((18, 36)), lat=np.arange(-85, 90, 10), lon=np.arange(5, 360, 10))
    cap = box([-1e6, -2e6], [3e6, 1e6], [8, 6], crs="+proj=laea +lat_0=90 +R=6371007")
    with pytest.warns(UserWarning, match="97.6% of the mass"):  # All but 12 of 510 million km².
        assert_allclose(density_values(world, cap, "a"), 1, rtol=3e-3)


def test_a_projected_wall_still_reaches_the_rim_and_a_warning_comes_once(capsys):
    lon, lat = np.arange(0, 61.0, 2), np.arange(51, 71.0, 2)
    land = (abs(lon - 30) < 5) & (lat[:, None] > 0)  # From edge to edge.
    for name, place in (("a.nc", 10), ("b.nc", 50)):
        rows = (lon == place) * (lat[:, None] == 55)
        grid(np.where(land, np.nan, rows), lat=lat, lon=lon).to_netcdf(name)
    with warnings.catch_warnings(action="always"):
        assert main("plan a.nc b.nc --crs auto".split()) == 2
        assert "is in 2 pieces" in capsys.readouterr().err
        main("plan a.nc b.nc".split())
        assert capsys.readouterr().err.count("degrees of longitude") == 1


def test_a_grid_mapping_and_kilometres():
    middle = moved((12, 50), 4326, WEST)
    x, y = (
        (name, k / 1e3 + np.arange(-1.0, 2), {"units": "km"})
        for name, k in zip("xy", middle, strict=True)
    )
    data = xarray.DataArray(np.ones((3, 3)), [x, y], attrs={"grid_mapping": "map"}).to_dataset(
        name="a"
    )
    data.assign(map=((), 0, pyproj.CRS(WEST).to_cf())).to_netcdf("a.nc")
    middle = moved(middle, WEST, EAST)
    mesh = box(middle - 3000, middle + 3000, [2, 2], crs=EAST)
    assert_allclose(fvot.read_density("a.nc", mesh), 0.25, rtol=1e-3)


def test_sightings_in_degrees_go_on_a_projected_mesh(tmp_path):
    (tmp_path / "a.csv").write_text('name,lat,lon\n"Old\nmill",50,12\n')
    middle = moved((12, 50), 4326, EAST)
    mesh = box(middle - 300, middle + 500, [8, 8], crs=EAST)
    found = fvot.read_density("a.csv", mesh, layout="events")
    assert_allclose(found @ mesh.centers / found.sum(), middle, rtol=0, atol=1e-3)


def test_fields_lie_at_their_coordinates_and_have_their_own_means():
    mesh, x, y = box([0, 0], [2, 1], [2, 1]), np.arange(0.25, 4, 0.5), [0.25, 0.75]
    field = grid([[1, 0.25, 2, np.nan, 9, 9, 9, 9]] * 2, y=y, x=x)
    field.to_netcdf("a.nc")
    for given in (field, "a.nc"):
        assert_allclose(speed_values(given, mesh), [0.4, 2])
        assert_allclose(cell_values(given, mesh, "cap"), [0.625, 2])
    assert_allclose(cell_values(field - 5, mesh, "The potential"), [-4.375, -3])
    assert_allclose(cell_values(field.where(field != 1, np.inf), mesh, "cap", True), [np.inf, 2])
    with pytest.warns(UserWarning, match="0 or less in part of 1 cells"):
        assert_allclose(speed_values(field.where(field != 1, 0), mesh), [0.25, 2])
    with pytest.raises(fvot.InputError, match=r"speed has no value at \(1.5, 0.5\)"):
        fvot.solve(mesh, 1, 1, speed=field[:, :2])
    same = box([0, 0], [2, 1], [8, 2])  # The raster's shape, and half its width.
    assert_allclose(speed_values(field.fillna(3), same)[::4], [1, 0.25, 2, 3])


@pytest.mark.parametrize("form", ["array", "file"])
def test_a_slow_strip_that_is_narrower_than_a_cell_takes_its_time(form):
    mesh, x = box(0, 8, 8), np.arange(0.125, 8, 0.25)
    (ground := grid(np.where(x == 4.125, 0.05, 1), x=x)).to_netcdf("a.nc")
    speed = ground if form == "array" else "a.nc"
    ends = np.eye(8)[[1, 6]]
    assert fvot.plan(mesh, *ends, speed=speed).distance == pytest.approx(5 + 4.75, rel=5e-3)
    by_hand = np.where(np.arange(8) == 4, 1 / 5.75, 1)
    found, expected = (fvot.solve(mesh, *ends, speed=s, steps=2).distance for s in (speed, by_hand))
    assert found == pytest.approx(expected, rel=1e-5)


def test_a_mask_lies_at_its_coordinates_and_keeps_a_thin_wall():
    x, y = np.arange(0.25, 6, 0.5), np.arange(3.75, 0, -0.5)
    free = grid((x != 1.25) | (y[:, None] > 2), y=y, x=x)
    assert (~box([0, 0], [4, 4], [4, 4], free).kept).nonzero()[1].tolist() == [0, 1]
    assert not box([0, 0], [4, 4], [4, 4], free).kept[1, :2].any()


def test_a_data_frame_is_its_rows_and_a_stack_its_slices():
    mesh, rows = box(0, 3, 3), np.eye(3)
    stack = grid(rows[[0, 2, 1]].T, x=[0.5, 1.5, 2.5], member=[7, 8, 9])
    frame = pandas.DataFrame(rows, columns=[0.5, 1.5, 2.5])
    assert_allclose(fvot.distances(mesh, frame, method="plan")[0], [0, 1, 2], atol=3e-3)
    assert_allclose(fvot.distances(mesh, stack, method="plan")[0], [0, 2, 1], atol=3e-3)


def test_what_is_too_large_is_refused_at_once(monkeypatch):
    import netCDF4

    mesh = box([0, 0], [1, 1], [500, 500])
    monkeypatch.setattr(fvot.limits, "machine_memory", lambda: 2**32)
    for call in (fvot.distances, fvot.barycenter):
        with pytest.raises(fvot.InputError, match="3,000 densities on 250,000 cells needs"):
            call(mesh, [lambda x: 1 / 0] * 3000)
    with pytest.raises(fvot.MeshError, match="19,683,000 cells needs"):
        box([0] * 3, [1] * 3, [270] * 3)
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("x", 600_000_000)
        file.createVariable("x", "f8", "x"), file.createVariable("rain", "f4", "x")
    with pytest.raises(fvot.InputError, match="over the limit"):
        fvot.read_density("a.nc", mesh)


def test_a_result_under_another_formats_name_warns_and_still_loads(geodesic):
    with pytest.warns(UserWarning, match="a.npz is written as VTKHDF"):
        geodesic.save("a.npz")
    assert fvot.load("a.npz").distance == geodesic.distance
