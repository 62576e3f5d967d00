"""Grids as ocean and weather models save them: each is the clean one on a globe, or is refused."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

import fvot
from fvot.cli import main

pytestmark = pytest.mark.serial

LON, LAT = (171 + 2.0 * np.arange(12) + 180) % 360 - 180, 60 - 0.5 * np.arange(8.0) ** 1.5
LONS, LATS = np.meshgrid(LON, LAT)
VALUES = np.random.default_rng(0).uniform(1, 2, LONS.shape)
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
YX, JI, COUNTS = ("y", "x"), ("j", "i"), {"x": np.arange(12), "y": np.arange(8)}
STRAIGHT = {
    "for each cell": (YX, {"nav_lon": (YX, LONS, EAST), "nav_lat": (YX, LATS, NORTH)}),
    "beside numbers": (YX, COUNTS | {"lon": ("x", LON), "lat": ("y", LAT)}),
    "beside falling numbers": (
        YX,
        {"x": -COUNTS["x"], "y": -COUNTS["y"], "lon": ("x", LON), "lat": ("y", LAT)},
    ),
    "for each cell, beside numbers": (YX, COUNTS | {"lon": (YX, LONS), "lat": (YX, LATS)}),
    "on i and j": (
        JI,
        {"i": COUNTS["x"], "longitude": (JI, LONS.astype("f4")), "latitude": (JI, LATS)},
    ),
    "in radians": (
        YX,
        {
            "lon": ("x", np.radians(LON), {"units": "radian"}),
            "lat": ("y", np.radians(LAT), {"units": "radian"}),
        },
    ),
    "with signs": (YX, {"x": ("x", LON, {"units": "°E"}), "y": ("y", LAT, {"units": "°N"})}),
}
OTHERS = {
    "curved grid, with the coordinates lon, lat": COUNTS
    | {"lon": (YX, LONS + LATS / 9), "lat": (YX, LATS)},
    "in 'km'": {"x": ("x", 2 * COUNTS["x"], {"units": "km"}), "y": ("y", LAT, {"units": "km"})},
    "of a projection": {
        "x": ("x", 2 * COUNTS["x"], {"standard_name": "projection_x_coordinate"}),
        "y": ("y", LAT, {"standard_name": "projection_y_coordinate"}),
    },
    "only number its cells": COUNTS,
}


@pytest.fixture(params=["array", "file"])
def given(request, tmp_path):
    def make(dims, coordinates):
        array = xarray.DataArray(VALUES, coordinates, dims, "v")
        array.to_netcdf(tmp_path / "a.nc")
        return array if request.param == "array" else tmp_path / "a.nc"

    return make


@pytest.mark.parametrize("name", STRAIGHT)
def test_longitudes_and_latitudes_wherever_they_are_kept(name, given):
    raster, clean = given(*STRAIGHT[name]), fvot.mesh.globe(LON, LAT)
    own = fvot.mesh.from_raster(raster)
    assert own.kind == "globe" and own.volumes.sum() == pytest.approx(clean.volumes.sum())
    for mesh in (clean, own):
        path = fvot.solve(mesh, raster, raster, normalize=False, steps=2)
        found = path.to_xarray([0]).density[0].sortby("lon")
        assert_allclose(found.sel(lon=LON, lat=LAT, method="nearest"), VALUES, rtol=1e-6)


@pytest.mark.parametrize("cause", OTHERS)
def test_other_coordinates_are_not_taken_for_degrees(cause, given):
    with pytest.raises(fvot.InputError, match=cause):
        fvot.solve(fvot.mesh.globe(range(24), range(61)), given(YX, OTHERS[cause]), 1)


def test_the_command_refuses_them_on_a_globe_and_warns_of_a_distance_in_cells(tmp_path, capfd):
    name = str(tmp_path / "a.nc")
    xarray.DataArray(VALUES, next(iter(OTHERS.values())), YX, "v").to_netcdf(name)
    assert main(["solve", name, name, "--globe"]) == 2
    assert "curved grid" in capfd.readouterr().err
    assert main(["solve", name, name]) == 0
    assert "the distance is in cells" in capfd.readouterr().err


@pytest.mark.parametrize("layout", ["points", "events"])
def test_a_table_is_placed_by_its_longitudes_and_latitudes(layout, tmp_path):
    dims, coordinates = STRAIGHT["for each cell, beside numbers"]
    xarray.DataArray(VALUES, coordinates, dims, "value").to_dataframe().to_csv(tmp_path / "a.csv")
    mesh = fvot.mesh.globe(LON, LAT)
    found = fvot.read_density(tmp_path / "a.csv", mesh, layout=layout)
    if layout == "events":
        assert found @ mesh.volumes == pytest.approx(VALUES.sum())
    else:
        assert_allclose(mesh.to_grid(found).T, VALUES)


@pytest.mark.parametrize(
    "text",
    [
        "x [km],y [km],value\n1,2,3\n4,5,6\n7,3,9",
        "easting,northing,value\n1,2,3\n4,5,6\n7,3,9",
        "x_m,y_m,value\n1,2,3\n4,5,6\n7,3,9",
        "y (km),2.5,4.5,6.5\n1.5,3,1,2\n3.5,2,7,1\n5.5,4,4,5",
    ],
)
def test_a_table_in_lengths_is_not_taken_for_degrees(text, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(fvot.InputError, match="is a length"):
        fvot.read_density(tmp_path / "a.csv", fvot.mesh.globe(range(9), range(9)))


def test_a_gap_in_open_water_is_named(recwarn):
    """As the polar night leaves in a satellite's winter."""
    lon, lat = np.arange(5, 360, 10), np.arange(-85, 90, 10)
    grid = xarray.DataArray(np.ones((18, 36)), {"lat": lat, "lon": lon})
    summer = grid.where((grid.lon > 90) | (abs(grid.lat) > 30))
    mesh = fvot.mesh.from_raster(summer)
    fvot.solve(mesh, summer, summer, steps=2)
    assert not recwarn
    share = 100 * (1 - np.sin(np.radians(60))) / 2 / (7 / 8)
    with pytest.warns(UserWarning, match=f"rho1 has no data on {share:.2g}% of the domain"):
        fvot.solve(mesh, summer, summer.where(summer.lat < 60), steps=2, tol=0.01)


def test_a_plans_regions_and_values_lie_at_their_longitudes_and_latitudes():
    mesh = fvot.mesh.globe(LON, LAT)
    at_rest, (dims, coordinates) = fvot.plan(mesh, 1, 1), STRAIGHT["beside falling numbers"]
    assert_allclose(at_rest.push(xarray.DataArray(VALUES, coordinates, dims)), VALUES.T.ravel())
    with pytest.raises(fvot.InputError, match="in 'km'"):
        at_rest.between([xarray.DataArray(VALUES > 1.5, OTHERS["in 'km'"], YX)])


def test_values_in_degrees_are_projected_for_a_plan_in_metres():
    """The 60th parallel crosses the middle meridian of zone 32 at 6,651,411 m."""
    mesh = fvot.mesh.box((499e3, 6649e3), (501e3, 6653e3), (2, 4), crs="EPSG:32632")
    north = xarray.DataArray([[0, 0], [1, 1]], {"lat": [59.5, 60.5], "lon": [8.5, 9.5]})
    assert_allclose(fvot.plan(mesh, 1, 1).push(north), mesh.centers[:, 1] > 6651411)
