"""Rasters as GDAL, xarray and NiBabel write them."""

import json
import sys

import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
import xarray
from numpy.testing import assert_allclose
from rasterio.transform import Affine

import fvot
from fvot.cli import main
from fvot.mesh import box

pytestmark = [
    pytest.mark.serial,
    pytest.mark.filterwarnings("error::UserWarning", "ignore::fvot.ResolutionWarning"),
]

# Pixels of 30 × 20 m, with their top left corner at (500 km, 4000 km + 60 m). Top row first.
ROWS = np.array([[9, 0, 3, 1], [2, 7, 0, 0], [0, 4, 5, 100]])
NORTH_UP = Affine(30, 0, 5e5, 0, -20, 4e6 + 60)
X, Y = 5e5 + 15 + 30 * np.arange(4), 4e6 + 50 - 20 * np.arange(3)
# One pixel more to the west and to the north, so that stretching would show.
WIDER = box([5e5 - 30, 4e6], [5e5 + 120, 4e6 + 80], [5, 4])
EXPECTED = np.pad(np.where(ROWS == 100, 0, ROWS)[::-1].T, [(1, 0), (0, 1)]).ravel()


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, rows=ROWS, dtype="float32", transform=NORTH_UP, after=None, **options):
    options = {"nodata": 100, "crs": "EPSG:32633", "count": 1} | options
    sizes = {"height": rows.shape[0], "width": rows.shape[1]}
    with rasterio.open(name, "w", dtype=dtype, transform=transform, **sizes, **options) as file:
        file.write(rows.astype(dtype), 1)
        if after:
            after(file)
    return name


@pytest.mark.parametrize(
    "dtype", ["uint8", "int8", "int16", "uint16", "uint32", "float32", "float64"]
)
@pytest.mark.parametrize("compress", ["none", "lzw", "zstd"])
def test_geotiffs_lie_where_they_say(dtype, compress):
    write("a.tif", dtype=dtype, compress=compress, after=lambda file: file.build_overviews([2]))
    assert_allclose(fvot.read_density("a.tif", WIDER), EXPECTED)


def test_other_ways_to_place_a_raster_and_to_mark_no_data():
    lowest = float(np.finfo("f4").min)
    write("south_up.tif", ROWS[::-1], transform=Affine(30, 0, 5e5, 0, 20, 4e6))
    write("points.tif", after=lambda file: file.update_tags(AREA_OR_POINT="Point"))
    write("lowest.tif", np.where(ROWS == 100, lowest, ROWS), nodata=lowest)
    write("nan.tif", np.where(ROWS == 100, np.nan, ROWS), nodata=None)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True):
        write("mask.tif", nodata=None, after=lambda file: file.write_mask(ROWS != 100))
    write("a.asc", driver="AAIGrid")
    write("esri.txt", dtype="int16", driver="AAIGrid")
    for name in "south_up.tif points.tif lowest.tif nan.tif mask.tif a.asc esri.txt".split():
        assert_allclose(fvot.read_density(name, WIDER), EXPECTED, err_msg=name)


def test_doubles_keep_their_digits():
    tifffile.imwrite("a.tif", np.array([[1, 1 + 1e-12]] * 2), photometric="minisblack")
    values = fvot.read_density("a.tif", box([0, 0], [2, 2], [2, 2]))
    assert values[2] - values[0] == pytest.approx(1e-12, rel=1e-3)


def test_a_raster_on_triangles_and_partly_or_wholly_off_the_mesh(square):
    write("a.tif", np.ones((3, 4)))
    mesh = fvot.mesh.from_arrays(
        square.geometry.points * 60 + (5e5, 4e6), square.geometry.triangles
    )
    with pytest.warns(UserWarning, match="50% of the mass"):
        assert_allclose(fvot.read_density("a.tif", mesh), 1)
    unit = box([0, 0], [4, 3], [4, 3])
    with pytest.warns(UserWarning, match="do not meet, it is stretched"):
        assert_allclose(fvot.read_density("a.tif", unit), 1)
    assert_allclose(fvot.read_density("a.tif", unit, layout="grid"), 1)
    with pytest.raises(fvot.InputError, match=r"runs from \(500000, 4000000\)"):
        fvot.read_density(write("a.asc", driver="AAIGrid"), unit)


def test_rasters_that_are_refused():
    write("turned.tif", transform=NORTH_UP @ Affine.rotation(10))
    write("bands.tif", count=2)
    write("negative.tif", ROWS - 1, nodata=None)
    causes = {"turned": "north-up", "bands": "2 bands", "negative": r"-1 at \(500015, 4000010\)"}
    for name, cause in causes.items():
        with pytest.raises(fvot.InputError, match=cause):
            fvot.read_density(f"{name}.tif", WIDER)


def labelled():
    return xarray.DataArray(np.where(ROWS == 100, np.nan, ROWS), {"northing": Y, "easting": X})


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_netcdf_with_packing_fill_values_and_times(kind):
    days = xarray.DataArray([1, 2], {"time": np.array(["2020-01-31", "2020-02-29"], "M8[ns]")})
    packing = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -7}
    data = xarray.Dataset({"rain": labelled() * days, "snow": labelled().T.expand_dims("depth")})
    data.to_netcdf("a.nc", format=kind, encoding={"rain": packing})
    assert_allclose(fvot.read_density("a.nc:snow", WIDER), EXPECTED)
    assert_allclose(fvot.read_density("a.nc:rain@2020-02", WIDER), 2 * EXPECTED)
    for name, cause in (
        ("a.nc", "rain, snow"),
        ("a.nc:rain", "2 times"),
        ("a.nc:snow@1", "no times"),
    ):
        with pytest.raises(fvot.InputError, match=cause):
            fvot.read_density(name, WIDER)


def test_a_data_array_is_read_by_its_names_and_coordinates():
    def taken(array, mesh):
        found = fvot.solve(mesh, array, array, steps=2, normalize=False)
        return found.density(0)

    for array in (labelled(), labelled().T, labelled()[::-1, [2, 0, 3, 1]]):
        assert_allclose(taken(array, WIDER), EXPECTED)
    grid, mesh = np.arange(9.0).reshape(3, 3), box([0, 0], [1, 1], [3, 3])
    assert_allclose(taken(xarray.DataArray(grid), mesh), grid.ravel())  # No names: by position.
    assert_allclose(taken(xarray.DataArray(grid.T, dims=("y", "x")), mesh), grid.ravel())
    counted = xarray.DataArray(grid.T, {"y": [0, 1, 2], "x": [0, 1, 2]})
    with pytest.warns(UserWarning, match="taken cell for cell"):
        assert_allclose(taken(counted, mesh), grid.ravel())
    with pytest.raises(fvot.InputError, match="dimensions x, member"):
        taken(xarray.DataArray(grid, dims=("x", "member")), mesh)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti_in_the_scanners_axes(name):
    solid = np.arange(24.0).reshape(2, 3, 4)
    stored = np.stack([solid, 2 * solid], axis=-1)[::-1].transpose(2, 0, 1, 3)  # z, −x, y, t
    affine = np.array([[0, -2, 0, 13], [0, 0, 3, 1.5], [0.5, 0, 0, 0.25], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(stored, affine), name)
    mesh = box([10, 0, 0], [16, 9, 2], [3, 3, 4])
    assert_allclose(fvot.read_density(f"{name}@#1", mesh), np.r_[2 * solid.ravel(), [0] * 12])
    with pytest.raises(fvot.InputError, match="2 times"):
        fvot.read_density(name, mesh)


def test_a_missing_library_names_its_extra(monkeypatch):
    labelled().to_netcdf("a.nc")
    monkeypatch.setitem(sys.modules, "netCDF4", None)
    with pytest.raises(fvot.InputError, match=r"needs netCDF4.*\[rasters\]"):
        fvot.read_density("a.nc", WIDER)


def test_nan_is_no_error_in_a_wall_alone():
    mesh = box([0, 0], [3, 2], [3, 2], [[1, 0], [1, 1], [1, 1]])
    rows = np.array([[np.nan, 2, 2], [2, 2, 2]])
    np.save("a.npy", rows), np.savetxt("a.txt", rows), np.save("b.npy", rows[::-1])
    for name in ("a.npy", "a.txt"):
        assert_allclose(fvot.read_density(name, mesh, layout="grid"), 2)
    with pytest.raises(fvot.InputError, match="nan at row 2, column 1"):
        fvot.read_density("b.npy", mesh)


@pytest.mark.parametrize("suffix", ["tif", "asc", "nc", "nii"])
def test_the_command_takes_a_rasters_units_and_walls(suffix, capsys):
    """The plain pictures have a domain of length 1, where the rasters' is 24 × 30 m."""
    wall, ends = np.zeros((12, 24), bool), np.zeros((2, 12, 24))
    wall[3:, 12], ends[0, 7:11, 2:6], ends[1, 7:11, 18:22] = True, 1, 1
    for k, rows in enumerate(np.where(wall, np.nan, ends)):
        if suffix == "nc":
            centres = {"y": 15 - 30.0 * np.arange(12), "x": 30.0 * np.arange(24)}
            xarray.DataArray(rows, centres, name="rho").to_netcdf(f"{k}.nc")
        elif suffix == "nii":
            nibabel.save(
                nibabel.Nifti1Image(rows.T[..., None], np.diag([30, -30, 1, 1])), f"{k}.nii"
            )
        else:
            write(
                f"{k}.{suffix}",
                np.nan_to_num(rows, nan=100),
                transform=Affine(30, 0, 5e5, 0, -30, 4e6),
            )
        tifffile.imwrite(f"plain{k}.tif", ends[k], photometric="minisblack")
    np.save("mask.npy", ~wall)
    found = []
    for line in (f"0.{suffix} 1.{suffix}", "plain0.tif plain1.tif --mask mask.npy"):
        assert main(f"solve {line} --steps 4 --json --quiet".split()) == 0
        found.append(json.loads(capsys.readouterr().out))
    assert found[0]["cells"] == found[1]["cells"] == 12 * 24 - 9
    assert found[0]["distance"] == pytest.approx(720 * found[1]["distance"], rel=2e-6)


def test_files_cut_short_are_not_filled_with_zeros(tmp_path):
    rows = np.random.default_rng(0).random((40, 40))
    write("a.tif", rows, compress="lzw"), write("a.asc", rows, driver="AAIGrid")
    xarray.DataArray(rows, dims=("y", "x"), name="a").to_netcdf("a.nc", format="NETCDF3_CLASSIC")
    for name in ("a.tif", "a.asc", "a.nc"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-500])
        with pytest.raises(fvot.InputError, match="truncated"):
            fvot.read_density(name, WIDER)
