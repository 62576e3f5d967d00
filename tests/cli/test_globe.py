import json
import shlex

import numpy as np
import pandas
import pytest
import shapely
import xarray
from PIL import Image
from support import cap, great_circles

import fvot
from fvot.cli import main

pytestmark = pytest.mark.serial

PLACES, MONTHS = [(150, -20), (-150, 10)], "sea.nc:chl@2020-01 sea.nc:chl@2020-07"
TRUE = 6371 * great_circles(*PLACES)


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a command line beside two months of an ocean that has a lake."""
    monkeypatch.chdir(tmp_path)
    lon, lat = np.arange(0, 360, 6.0), np.arange(90, -91, -6.0)
    places = np.array(np.meshgrid(lon, lat)).reshape(2, -1)
    values = np.reshape([cap(place)(places) for place in PLACES], (2, len(lat), -1))
    values[:, 5:10, 5:10], values[:, 7, 7] = np.nan, (0.5, 0)
    times = pandas.to_datetime(["2020-01-16", "2020-07-16"])
    xarray.DataArray(values, {"time": times, "lat": lat, "lon": lon}, name="chl").to_netcdf(
        "sea.nc"
    )

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        return capfd.readouterr()

    return run


def test_from_netcdf_to_a_map(run):
    said = run(f"solve {MONTHS}", 2).err
    assert "pass --globe" in said and "with --largest-piece" in said
    out, said = run(f"solve {MONTHS} --globe --largest-piece --output path.nc --json --quiet")
    assert said.count("% of the mass of sea.nc:chl@2020-01 lies off the largest of the 2") == 1
    assert json.loads(out)["distance"] == pytest.approx(TRUE, rel=0.08) and "degree" not in said
    with xarray.open_dataset("path.nc") as found:
        assert found.density.shape == (17, 31, 60) and found.density[:, 7, 7].isnull().all()
    run("plot path.nc --output map.pdf --frames 2")
    run("plot path.nc --output ball.png --frames 1 --view=180,0")
    assert "globe" in run("info path.nc").out


def test_plans_at_another_resolution_and_within_an_outline(run, tmp_path):
    (tmp_path / "a.wkt").write_text(shapely.box(100, -60, 260, 60).wkt)
    for flags in ("--resolution 40 --largest-piece --output a.tif", "--mask a.wkt"):
        out = run(f"plan {MONTHS} --globe --json --accuracy 0.01 {flags}").out
        assert json.loads(out)["distance"] == pytest.approx(TRUE, rel=0.02)


def test_points_and_pictures_need_only_the_world(run):
    for name, (lon, lat) in zip("ab", PLACES, strict=True):
        pandas.DataFrame({"lat": [lat], "lon": [lon]}).to_csv(f"{name}.csv", index=False)
        x = np.array(np.meshgrid(np.arange(-177, 180, 6), np.arange(87, -90, -6))).reshape(2, -1)
        Image.fromarray((255 * cap((lon, lat))(x)).astype("u1").reshape(30, 60)).save(f"{name}.png")
    out = run("plan a.csv b.csv --layout events --globe --resolution 36 --json").out
    assert json.loads(out)["distance"] == pytest.approx(TRUE, rel=3e-4)
    run("plan a.png b.png --globe --accuracy 0.01 --output a.nc")
    assert fvot.load("a.nc").distance == pytest.approx(TRUE, rel=0.02)


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--globe --crs auto", "no projection"),
        ("--globe --periodic x", "all the way round"),
        ("--globe --mesh a.wkt", "as --mask"),
        ("--mesh a.wkt --size 50 --output a.nc", ".nc is for a box or a globe"),
    ],
)
def test_refusals(run, tmp_path, flags, cause):
    (tmp_path / "a.wkt").write_text(shapely.box(100, -60, 260, 60).wkt)
    assert cause in run(f"solve {MONTHS} {flags}", 2).err
