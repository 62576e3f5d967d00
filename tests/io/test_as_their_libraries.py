"""Files with seeded choices of their format's options, against their own library's reading."""

import netCDF4
import nibabel
import numpy as np
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose
from PIL import Image
from scipy.spatial.transform import Rotation

import fvot
from fvot.mesh import box
from fvot.model.densities.values import density_values

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error::UserWarning")]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def pick(rng, *options):
    return options[rng.integers(len(options))]


def as_gdal_reads(name, band=1):
    """A box with a margin of one pixel, and the values there as GDAL samples them."""
    with rasterio.open(name) as file:
        ends, step = np.sort(np.reshape(file.bounds, (2, 2)), axis=0), np.array(file.res)
        mesh = box(ends[0] - step, ends[1] + step, np.add(file.shape[::-1], 2))
        values = file.read(band, masked=True).astype(float)
        values = np.pad((values * file.scales[band - 1] + file.offsets[band - 1]).filled(0), 1)
        rows, columns = rasterio.transform.rowcol(file.transform, *mesh.centers.T)
    return mesh, values[np.array(rows, int) + 1, np.array(columns, int) + 1]


@pytest.mark.parametrize("seed", range(40))
def test_geotiff_and_esri(seed):
    rng = np.random.default_rng(seed)
    kind, count = pick(rng, "u1", "i2", "u2", "i4", "f4", "f8"), pick(rng, 1, 1, 2, 4)
    stored = rng.integers(10, 100, (count, 5, 7)).astype(kind)
    gaps, marks = rng.random((5, 7)) < 0.2, pick(rng, "nodata", "inside", "beside", None)
    place = rasterio.Affine(30, 0, 5e5, 0, pick(rng, -20, -20, 20), 4e6)
    profile = {"compress": pick(rng, "none", "lzw", "deflate"), "photometric": "minisblack"}
    profile |= {"interleave": pick(rng, "band", "pixel"), "bigtiff": pick(rng, "yes", "no")}
    profile |= pick(rng, {}, {"profile": "baseline"}, {"profile": "baseline", "tfw": "yes"})
    name = "a.tif"
    if seed % 5 == 0:
        name, count, marks = "a.asc", 1, pick(rng, "nodata", None)
        profile, place = {}, rasterio.Affine(30, 0, 5e5, 0, pick(rng, -30, -20), 4e6)
    profile |= {"count": count, "dtype": np.dtype(kind), "nodata": 7 if marks == "nodata" else None}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=marks == "inside"),
        rasterio.open(name, "w", None, 7, 5, crs="EPSG:32633", transform=place, **profile) as file,
    ):
        if name == "a.tif":
            file.update_tags(AREA_OR_POINT=pick(rng, "Area", "Point"))
            if pick(rng, True, False):
                file.scales, file.offsets = rng.uniform(1, 2, count), rng.uniform(-3, 3, count)
        file.write(np.where(gaps, 7, stored[:count]).astype(kind))
        if marks in ("inside", "beside"):
            file.write_mask(~gaps)
    band = int(rng.integers(count)) + 1
    mesh, expected = as_gdal_reads(name, band)
    assert_allclose(fvot.read_density(name + f":{band}" * (count > 1), mesh), expected, rtol=1e-6)


def test_a_picture_lies_where_its_world_file_says_and_statistics_change_nothing(tmp_path):
    rows = np.random.default_rng(0).integers(0, 255, (5, 7), np.uint8)
    Image.fromarray(rows).save("a.png"), Image.fromarray(rows).save("b.tif")
    (tmp_path / "a.pgw").write_text("2\n0\n0\n-3\n101\n48.5\n")
    mesh, expected = as_gdal_reads("a.png")
    assert_allclose(255 * fvot.read_density("a.png", mesh), expected, rtol=1e-6)
    (tmp_path / "b.tif.aux.xml").write_text("<PAMDataset><PAMRasterBand band='1'/></PAMDataset>")
    found = fvot.read_density("b.tif", box([0, 0], [7, 5], [7, 5]))
    assert_allclose(255 * found, rows[::-1].T.ravel(), rtol=1e-6)
    (tmp_path / "a.pgw").write_text("2\n0\n")
    with pytest.raises(fvot.InputError, match="a.pgw is not a world file"):
        fvot.read_density("a.png", mesh)


@pytest.mark.parametrize("seed", range(40))
def test_netcdf_and_its_data_arrays(seed):
    rng = np.random.default_rng(seed)
    version, kind = pick(rng, "NETCDF4", "NETCDF3_CLASSIC"), pick(rng, "i2", "i4", "f4", "f8")
    edges = {"i": np.cumsum(rng.integers(1, 4, 6)), "j": np.arange(4.0)}
    marks, dims = (
        pick(rng, "fill", "default", "missing", "range", "max"),
        [*rng.permutation([*"ijt"])],
    )
    group = pick(rng, None, "inner") if version == "NETCDF4" else None
    with netCDF4.Dataset("a.nc", "w", format=version) as file:
        file.createDimension("t", 2), file.createDimension("two", 2)
        file.createVariable("t", "f8", "t").setncatts({"units": "days since 2020-02-28"})
        file["t"].calendar, file["t"][:] = pick(rng, "standard", "noleap", "360_day"), [0, 5]
        orders = {}
        for (dim, own), axis in zip(edges.items(), "xy", strict=True):
            orders[dim] = slice(None, None, pick(rng, 1, -1))
            ends = np.c_[own[:-1], own[1:]][orders[dim], orders[dim]]
            file.createDimension(dim, len(ends))
            file.createVariable(dim, "f4", dim)[:] = ends.mean(axis=1)
            file.createVariable(f"{dim}_ends", "f4", (dim, "two"))[:] = ends
            known = {"axis": axis.upper()}, {"standard_name": f"projection_{axis}_coordinate"}
            file[dim].setncatts({"bounds": f"{dim}_ends"} | pick(rng, *known))
        owner = file.createGroup(group) if group else file
        rain = owner.createVariable("rain", kind, dims, fill_value=-9 if marks == "fill" else None)
        stored, bad = rng.integers(10, 99, rain.shape).astype(kind), rng.random(rain.shape) < 0.2
        notes = {"missing": ("missing_value", 500), "range": ("valid_range", [0, 100])}
        if note := (notes | {"max": ("valid_max", 100)}).get(marks):
            rain.setncattr(note[0], np.array(note[1], kind))
        rain[:] = np.where(bad, 500, stored) if note else np.ma.array(stored, mask=bad)
        if kind[0] == "i" and pick(rng, True, False):
            rain.setncatts({"scale_factor": 0.37, "add_offset": 11.0})
        seen = rain[:].filled(0).transpose([dims.index(dim) for dim in "tij"])[1]
    expected = seen[orders["i"], orders["j"]].repeat(np.diff(edges["i"]), axis=0)
    mesh = box([edges["i"][0], 0], [edges["i"][-1], 3], expected.shape)
    assert_allclose(fvot.read_density("a.nc:rain@2020-03", mesh), expected.ravel(), rtol=1e-6)
    for decoded in () if group else (True, False):
        with xarray.open_dataset("a.nc", mask_and_scale=decoded) as data:
            assert_allclose(density_values(data.isel(t=1), mesh, "a"), expected.ravel(), rtol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_volumes_with_any_affine(seed, monkeypatch):
    monkeypatch.setattr(fvot.io.grids.placement, "_MOST", 2**16)
    rng = np.random.default_rng(seed)
    values, affine = rng.random((5, 6, 4), np.float32) ** 4, np.eye(4)
    turn = Rotation.random(random_state=seed).as_matrix() if seed % 4 else np.eye(3)[[1, 2, 0]]
    affine[:3] = np.c_[turn * rng.uniform(1, 2, 3) * rng.choice([-1, 1], 3), rng.uniform(-2, 2, 3)]
    name, unit = pick(rng, ("a.mgz", 1), ("a.nii", 1), ("a.nii.gz", 1e3))
    kind = (
        nibabel.MGHImage if name == "a.mgz" else pick(rng, nibabel.Nifti1Image, nibabel.Nifti2Image)
    )
    image = kind(values, affine / [[unit], [unit], [unit], [1]])
    if unit > 1:
        image.header.set_xyzt_units("meter")
    nibabel.save(image, name)
    voxels = np.indices(values.shape).reshape(3, -1).T
    places = unit * nibabel.affines.apply_affine(nibabel.load(name).affine, voxels)
    mesh = box([-20] * 3, [20] * 3, [40] * 3)
    found = fvot.read_density(name, mesh)
    assert found.sum() == pytest.approx(values.sum() * abs(np.linalg.det(affine)), rel=1e-4)
    assert_allclose(
        found @ mesh.centers / found.sum(), values.ravel() @ places / values.sum(), 0, 0.05
    )
    spread = np.cov(mesh.centers.T, aweights=found, ddof=0)
    assert_allclose(spread, np.cov(places.T, aweights=values.ravel(), ddof=0), atol=1.1)


def test_surfaces_of_the_brain_and_their_maps(tmp_path):
    import trimesh

    ball, array = trimesh.creation.icosphere(1), nibabel.gifti.GiftiDataArray
    points, cells = np.array(ball.vertices, "f4"), np.array(ball.faces, "i4")
    values = np.random.default_rng(0).random(len(points), np.float32)
    parts = [array(points, "pointset"), array(cells, "triangle", encoding="ASCII")]
    nibabel.save(nibabel.GiftiImage(darrays=parts), "lh.surf.gii")
    maps = [array(k * values, meta={"Name": name}) for k, name in enumerate(["none", "myelin"])]
    nibabel.save(nibabel.GiftiImage(darrays=maps), "lh.func.gii")
    nibabel.save(nibabel.MGHImage(values.reshape(-1, 1, 1), np.eye(4)), "lh.mgz")
    nibabel.freesurfer.write_geometry("lh.white", points, cells)
    nibabel.freesurfer.write_morph_data("lh.thickness", values)
    for name in ("lh.surf.gii", "lh.white"):
        mesh = fvot.mesh.read(name, cells="voronoi")
        assert_allclose(mesh.centers, points)
    for name in ("lh.func.gii:myelin", "lh.func.gii@#1", "lh.mgz", "lh.thickness"):
        assert_allclose(fvot.read_density(name, mesh), values)
    axes = nibabel.cifti2.ScalarAxis(["a"]), nibabel.cifti2.BrainModelAxis.from_mask(values > -1)
    nibabel.save(nibabel.Cifti2Image(values[None], axes), "a.dscalar.nii")
    (tmp_path / "cut.curv").write_bytes((tmp_path / "lh.thickness").read_bytes()[:-8])
    causes = {"a.dscalar.nii": "CIFTI", "lh.white": "as the mesh", "cut.curv": "truncated"}
    for name, cause in (causes | {"lh.func.gii": "Pick one"}).items():
        with pytest.raises(fvot.InputError, match=cause):
            fvot.read_density(name, mesh)
    with pytest.raises(fvot.InputError, match="another surface"):
        fvot.read_density("lh.thickness", box(0, 1, 5))
    with pytest.raises(fvot.MeshError, match="give it as a density"):
        fvot.mesh.read("lh.thickness")


def test_no_file_leads_to_another(tmp_path):
    import h5py

    mesh, place = box([0, 0], [2, 2], [2, 2]), rasterio.Affine(1, 0, 0, 0, -1, 2)
    for name in ("other.tif", "masked.tif", "linked.tif"):
        with rasterio.open(name, "w", "GTiff", 2, 2, 1, None, place, "uint8") as file:
            file.write(np.ones((1, 2, 2), "u1"))
            if name == "linked.tif":
                file.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(tmp_path / "other.tif"))
    source = f"<SimpleSource><SourceFilename>{tmp_path}/other.tif</SourceFilename></SimpleSource>"
    band = f'<VRTRasterBand dataType="Byte" band="1">{source}</VRTRasterBand>'
    for name in ("a.tif", "a.asc", "masked.tif.msk", "a.shp", "a.gpkg"):
        (tmp_path / name).write_text(
            f'<VRTDataset rasterXSize="2" rasterYSize="2">{band}</VRTDataset>'
        )
    with h5py.File("a.nc", "w") as file:
        file.create_dataset("rain", (4,), "u1", external=[(str(tmp_path / "other.tif"), 0, 4)])
    causes = {"a.tif": "not a picture", "a.asc": "a.asc", "masked.tif": "not a TIFF mask"}
    for name, cause in (causes | {"linked.tif": "another file", "a.nc": "other files"}).items():
        with pytest.raises(fvot.InputError, match=cause):
            fvot.read_density(name, mesh)
    for name in ("a.shp", "a.gpkg"):
        with pytest.raises(fvot.MeshError, match="does not start as"):
            fvot.mesh.read(name)
