"""A series with dates, clouds and land: in from xarray and NetCDF, and out again."""

import json

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose
from support import ROOT, python

import fvot

pytestmark = pytest.mark.serial

DATES = np.array(["2020-01-15", "2020-02-15", "2020-04-15"], "datetime64[ns]")
OPTIONS = {"noise": 0.05, "steps": 2, "growth": 2000}


def sea():
    lon, lat = np.arange(0, 40, 5.0), np.arange(60, 30, -5.0)
    centres = np.array([10, 17, 28])[:, None, None]
    values = 0.1 + np.exp(-((lon - centres) ** 2 + (lat[:, None] - 45) ** 2) / 80)
    values[:, :2, :2] = np.nan  # Land,
    values[1, 2:4, 3:6] = np.nan  # a cloud,
    values[1, 5, 7] = -0.01  # and noise.
    coordinates = {"time": DATES, "lat": lat, "lon": lon}
    return xarray.DataArray(values, coordinates, name="chl", attrs={"units": "mg m-3"})


@pytest.fixture(scope="module")
def path():
    return fvot.interpolate(fvot.mesh.from_raster(sea()), sea(), **OPTIONS)


def test_dates_are_days_from_the_first_and_land_is_no_gap(path):
    mesh, rows = path.mesh, sea().transpose("time", "lon", "lat").values
    plain = fvot.interpolate(mesh, [*rows], [0, 31, 91], **OPTIONS)
    assert len(mesh.volumes) == 44 and path.times.tolist() == [0, 31, 91]
    assert path.cost == pytest.approx(plain.cost, rel=1e-4)
    for date in ("2020-02-15", DATES[1], sea().time[1]):
        assert_allclose(path.density(date), plain.density(31), rtol=1e-2, atol=1e-3)
    with pytest.raises(fvot.InputError, match="from 0 to 91, in days from 2020-01-15"):
        path.density("2021-01-01")
    # If the land is in the mesh, it has been seen to be empty.
    grid = fvot.mesh.globe(sea().lon.values, sea().lat.values)
    rows[:, :2, :2] = 0
    whole, filled = (
        fvot.interpolate(grid, given, path.times, **OPTIONS) for given in (sea(), [*rows])
    )
    assert whole.cost == pytest.approx(filled.cost, rel=1e-4)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_file_gives_the_array_s_result(path, tmp_path, calendar):
    coding = {"time": {"units": "hours since 1900-01-01", "calendar": calendar}}
    given = sea().convert_calendar(calendar).transpose("lon", "time", "lat")
    given.to_netcdf(tmp_path / "sea.nc", encoding=coding)
    found = fvot.interpolate(path.mesh, f"{tmp_path}/sea.nc:chl", **OPTIONS)
    assert found.times.tolist() == [0, 31, 91 - (calendar == "noleap")]
    assert found.cost == pytest.approx(fvot.interpolate(path.mesh, given, **OPTIONS).cost, rel=1e-4)
    assert_allclose(found.density("2020-04-15"), path.density(91), rtol=1e-6)
    found.save(tmp_path / "out.nc")
    with xarray.open_dataset(tmp_path / "out.nc") as out:
        assert (out.time[::2].dt.day == 15).all() and out.density.units == "mg m-3"
        assert out.velocity_east.units == "km d-1" and 5 < out.velocity_east[1, 3, 2] < 25


@pytest.mark.parametrize("name", ["a.vtkhdf", "a.nc", ROOT / "tests/data/format-6-series.nc"])
def test_it_is_saved_whole_and_version_6_still_opens(path, tmp_path, name):
    if isinstance(name, str):
        path.save(tmp_path / name)
    loaded = fvot.load(tmp_path / name)
    assert_allclose(loaded.cost_bounds, path.cost_bounds, rtol=1e-5)
    assert loaded.options == path.options and loaded.misfit == pytest.approx(path.misfit, rel=0.01)
    ours, theirs = (own.to_xarray(["2020-03-01"]) for own in (loaded, path))
    xarray.testing.assert_allclose(
        ours[["density", "source"]], theirs[["density", "source"]], atol=2e-3
    )
    assert loaded.plot(times=["2020-03-01"], velocity=True).std() > 10


def test_the_command(path, tmp_path):
    sea().to_netcdf(tmp_path / "sea.nc")
    words = "-m fvot interpolate sea.nc:chl --globe --steps 2 --growth 2000".split()
    assert "--noise" in python(*words, cwd=tmp_path, status=2).stderr
    result = python(*words, "--noise", 0.05, "--json", "--output", "a.nc", cwd=tmp_path, ranks=2)
    figures = json.loads(result.stdout)
    assert figures["cost"] == pytest.approx(path.cost, rel=1e-4) and figures["cells"] == 44
    assert fvot.load(tmp_path / "a.nc").times.tolist() == figures["times"] == [0, 31, 91]
