"""Results as xarray, NetCDF and GeoTIFF, read back by those libraries."""

import os

import numpy as np
import pyproj
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT, bump, cap, python, world

import fvot
from fvot.mesh import box, from_raster

serial = pytest.mark.serial


def ocean(lon=range(-180, 181, 20), lat=range(90, -91, -15)):
    """Two times of a field that moves north-east, with an island."""
    lon, lat = np.array(lon, "f4"), np.array(lat, "f4")
    places = np.array(np.meshgrid(lon, lat), float).reshape(2, -1)
    values = np.reshape(
        [0.01 + cap(c, 50)(places) for c in ((150, -20), (-170, 20))], (2, len(lat), -1)
    )
    values[:, 3:5, 2:5] = np.nan
    coordinates = {"time": [3, 4], "latitude": lat, "longitude": lon}
    return xarray.DataArray(values, coordinates, name="chl", attrs={"units": "mg m-3"})


RESULTS = {
    "geodesic": lambda mesh, ends: fvot.solve(mesh, *ends, steps=3),
    "plan": lambda mesh, ends: fvot.plan(mesh, *ends, accuracy=0.05),
    "barycenter": lambda mesh, ends: fvot.barycenter(mesh, ends, steps=2),
    "flow": lambda mesh, ends: fvot.gradient_flow(
        mesh, ends[0], fvot.Entropy(1e6), [2, 3, 5], normalize=True
    ),
}


@pytest.mark.filterwarnings("error::UserWarning", "ignore::fvot.ResolutionWarning")
@pytest.mark.parametrize(
    "kind", ["geodesic", *(pytest.param(k, marks=serial) for k in [*RESULTS][1:])]
)
def test_from_xarray_and_back(kind, folder):
    given = ocean()
    result = RESULTS[kind](from_raster(given), given)
    result.save(folder / "a.nc")
    found, loaded = xarray.load_dataset(folder / "a.nc"), fvot.load(folder / "a.nc")
    assert repr(loaded) == repr(result)
    for other in (result.to_xarray(), loaded.to_xarray()):
        xarray.testing.assert_allclose(found, other, rtol=1e-9, atol=0)
    assert found.density.dims == ("time", "lat", "lon")[kind == "barycenter" :]
    assert_array_equal(found.lat, given.latitude), assert_array_equal(found.lon, given.longitude)
    assert found.lon.units == "degrees_east" and found.density.units == "km-2"
    assert pyproj.CRS.from_cf(found[found.density.grid_mapping].attrs).to_epsg() == 4326
    assert_allclose((found.density * found.cell_area).sum(["lat", "lon"]), 1)
    if kind != "barycenter":
        assert_allclose(found.density[0] / found.density[0].max(), given[0] / given[0].max())
        again = fvot.read_density(f"{folder}/a.nc:density@last", result.mesh)
        assert_allclose(again, result.density(found.time.values[-1]))
    if kind == "geodesic":
        weights = (found.density * found.cell_area)[1]
        east, north = ((found[f"velocity_{way}"][1] * weights).sum() for way in ("east", "north"))
        assert_allclose([east, north], result.distance / np.sqrt(2), rtol=0.25)
        assert_array_equal(loaded.gradient(), result.gradient())


@serial
def test_units_stay_where_the_densities_are_not_scaled(tmp_path):
    ocean().to_netcdf(tmp_path / "in.nc")
    ends, mesh = [f"{tmp_path}/in.nc:chl@{t}" for t in (3, 4)], from_raster(tmp_path / "in.nc")
    fvot.solve(mesh, *ends, growth=3000, steps=2).save(tmp_path / "a.nc")
    found = fvot.load(tmp_path / "a.nc").to_xarray([0, 0.3])
    assert found.density.units == found.source.units == "mg m-3"
    assert found.velocity_east.units == "km"
    assert_allclose(found.density[0], ocean()[0])


@serial
@pytest.mark.filterwarnings("error::UserWarning", "ignore::fvot.ResolutionWarning")
@pytest.mark.parametrize(
    "grid",
    [
        {},
        {
            "lon": range(0, 360, 20),
            "lat": np.degrees(np.arcsin(np.polynomial.legendre.leggauss(12)[0])),
        },
        {"lon": range(200, 100, -10), "lat": range(-40, 50, 10)},
    ],
)
def test_rasterio_places_a_globe(grid, tmp_path):
    given = ocean(**grid)
    result = fvot.solve(mesh := from_raster(given), *given, steps=2)
    result.save(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.crs.to_epsg() == 4326 and file.transform.e < 0
        assert file.descriptions == ("t = 0", "t = 0.5", "t = 1")
        assert_allclose(np.array([*file.sample(mesh.centers)])[:, 1], result.density(0.5))
        assert file.read(1, masked=True).mask.sum() == 6
    with pytest.raises(fvot.InputError, match="densities alone"):
        fvot.load(tmp_path / "a.tif")


@serial
def test_uneven_rows_are_placed_rightly_with_a_warning(tmp_path):
    mesh = fvot.mesh.globe(range(5), [0, 1, 3, 7, 15])
    result = fvot.solve(mesh, np.arange(1, 26), 1, steps=2)
    with pytest.warns(UserWarning, match="even cells"):
        result.save(tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert_allclose(np.array([*file.sample(mesh.centers)])[:, 0], result.density(0))


@serial
def test_a_projected_raster_comes_back_where_it_was(tmp_path):
    values = np.random.default_rng(0).uniform(1, 2, (2, 5, 7))
    values[:, 1, 2] = -1
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -20, 4e6)}
    with rasterio.open(
        tmp_path / "in.tif", "w", "GTiff", 7, 5, 2, dtype="float64", nodata=-1, **place
    ) as file:
        file.write(values)
    mesh = from_raster(f"{tmp_path}/in.tif:1")
    assert mesh.kind == "box" and mesh.volumes.sum() == pytest.approx(34 * 600)
    result = fvot.solve(mesh, *(f"{tmp_path}/in.tif:{k}" for k in (1, 2)), growth=50, steps=2)
    result.save(tmp_path / "a.tif"), result.save(tmp_path / "a.nc")
    for name in ("a.tif", "a.nc"):
        with rasterio.open(
            f"netcdf:{tmp_path}/a.nc:density" if "nc" in name else tmp_path / name
        ) as file:
            assert file.crs.to_epsg() == 32633 and file.transform.almost_equals(place["transform"])
            assert_allclose(file.read([1, 3]), np.where(values < 0, np.nan, values))
    found = xarray.load_dataset(tmp_path / "a.nc")
    assert found.density.dims == ("time", "y", "x") and found.x.units == "m"
    assert_allclose(found.y, 4e6 - 10 - 20 * np.arange(5))


@serial
def test_coordinates_in_kilometres_stay_so():
    x, y = (
        xarray.Variable(n, np.arange(4.0)[::s], {"units": "km"}) for n, s in (("x", 1), ("y", -1))
    )
    given = xarray.DataArray(np.arange(1.0, 17).reshape(4, 4), {"y": y, "x": x})
    for notes, unit in (({}, "km"), ({"crs": "EPSG:3413"}, "m")):
        own = given.assign_attrs(notes)
        found = fvot.solve(from_raster(own), own, 1, steps=2).to_xarray()
        assert found.x.units == "km" and found.velocity_north.units == unit
        assert_allclose(found.density[0] / given, found.density[0, 0, 0])


@serial
@pytest.mark.parametrize("shape", [(6,), (6, 5), (6, 5, 4)])
def test_plain_boxes(shape, tmp_path):
    d = len(shape)
    result = fvot.solve(box([0] * d, [1] * d, shape), bump([0.3] * d, 0.4), 1, steps=2)
    result.save(tmp_path / "a.nc")
    found = xarray.load_dataset(tmp_path / "a.nc")
    assert found.density.dims == ("time", *"zyx"[-d:])
    assert_array_equal(found.velocity_east[1].T, result.mesh.to_grid(result.velocity(0.5)[:, 0]))
    assert fvot.load(tmp_path / "a.nc").distance == result.distance


@serial
@pytest.mark.parametrize("name", ["a.nc", "a.tif"])
def test_other_meshes_keep_a_warning(name, geodesic, tmp_path):
    with pytest.warns(UserWarning, match="written as VTKHDF"):
        geodesic.save(tmp_path / name)
    assert fvot.load(tmp_path / name).distance == geodesic.distance
    with pytest.raises(fvot.InputError, match="a box or a globe"):
        geodesic.to_xarray()


@serial
def test_viewers_get_a_ball_with_velocities_along_it(tmp_path):
    import pyvista

    result = fvot.solve(world(15, radius=2), cap((0, 0), 40), cap((40, 0), 40), steps=2)
    result.save(tmp_path / "a.vtkhdf")
    grid = pyvista.read(tmp_path / "a.vtkhdf")
    assert_allclose(np.linalg.norm(grid.points, axis=1), 2)
    x, y, z = grid["velocity"][grid["density"].argmax()]
    assert y > 5 * max(abs(x), abs(z))
    assert fvot.load(tmp_path / "a.vtkhdf").mesh.refined().volumes.sum() == pytest.approx(
        16 * np.pi
    )


@serial
def test_a_full_disk_keeps_the_old_grids(tmp_path):
    script = """
import os, resource, numpy as np, pytest, fvot
result = fvot.solve(fvot.mesh.box([0, 0], [1, 1], [9, 9]), np.arange(81), 1, steps=2)
for name in ("a.nc", "a.tif"):
    result.save(name)
    before = open(name, "rb").read()
    for size in np.linspace(0, len(before) - 1, 9).astype(int).tolist():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, -1))
        with pytest.raises(fvot.InputError, match="Cannot write.*has room"):
            result.save(name)
        assert open(name, "rb").read() == before
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
    result.save(name)
"""
    python("-c", script, cwd=tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["a.nc", "a.tif"]


def results_of_version_5():
    given = ocean(range(-180, 181, 45), range(90, -91, -30))
    return {
        "globe.nc": fvot.solve(from_raster(given), *given, steps=2, growth=4000),
        "globe-plan.vtkhdf": fvot.plan(
            from_raster(given), fvot.Points([(170, 0)]), fvot.Points([(-160, -40)])
        ),
    }


@serial
def test_globes_of_format_version_5_still_open():
    for name, fresh in results_of_version_5().items():
        loaded = fvot.load(ROOT / "tests" / "data" / f"format-5-{name}")
        assert loaded.distance == pytest.approx(fresh.distance, rel=1e-3)
        assert_allclose(
            loaded.transport([(170, 0)], 0.5), fresh.transport([(170, 0)], 0.5), atol=0.1
        )
        old, new = (result.to_xarray([0]) for result in (loaded, fresh))
        xarray.testing.assert_allclose(old.density, new.density, atol=0)
        assert old.density.units == new.density.units
