import shutil

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from support import ROOT, python, right_triangles

import fvot
from fvot.mesh import box, from_arrays, voronoi

TETRAHEDRON = (
    [(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)],
    [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
)
TILE = fvot.mesh.unit_square(1).geometry
MESHES = {
    "triangles": lambda: from_arrays(TILE.points + (5e5, 4e6), TILE.triangles),
    "voronoi": lambda: voronoi(*right_triangles(4, jitter=0.2)),
    "surface": lambda: from_arrays(*TETRAHEDRON),
    "dual surface": lambda: voronoi(*TETRAHEDRON),
    "line": lambda: box(0, 1, 6),
    "masked": lambda: box([0, 0], [2, 1], [4, 2], [[1, 1], [1, 0], [1, 1], [1, 1]]),
    "solid": lambda: box([0] * 3, [1] * 3, [3, 2, 2]),
}


@pytest.fixture(scope="module", params=MESHES)
def result(request):
    mesh = MESHES[request.param]()
    ramp = np.arange(len(mesh.volumes))
    return fvot.solve(mesh, ramp, ramp[::-1], steps=3)


def test_load_gives_back_the_whole_geodesic(result, folder):
    result.save(folder / "a.vtkhdf")
    loaded = fvot.load(folder / "a.vtkhdf")
    for name in (
        "distance bounds cost cost_bounds masses options history newton_steps krylov_steps".split()
    ):
        assert getattr(loaded, name) == getattr(result, name)
    for field in ("density", "potential", "velocity"):
        assert_array_equal(getattr(loaded, field)(0.4), getattr(result, field)(0.4))
    assert_array_equal(loaded.gradient(), result.gradient())
    assert_array_equal(loaded.transport(result.mesh.centers), result.transport(result.mesh.centers))
    assert repr(loaded.mesh) == repr(result.mesh)
    again = fvot.solve(loaded.mesh, loaded.density(0), loaded.density(1), steps=3, initial=loaded)
    assert again.distance == pytest.approx(result.distance, rel=1e-6) and again.newton_steps <= 2
    assert [path.name for path in folder.iterdir()] == ["a.vtkhdf"]


@pytest.mark.serial
def test_pyvista_sees_every_time_step(result, folder):
    import pyvista

    result.save(folder / "a.vtkhdf")
    grid = pyvista.read(folder / "a.vtkhdf")
    assert grid.points.dtype == np.float64
    assert_array_equal(grid.points, result.mesh.to_pyvista().points)
    sizes = grid.compute_cell_sizes().cell_data[
        ["Length", "Area", "Volume"][result.mesh.dimension - 1]
    ]
    if result.mesh.kind != "voronoi":
        assert_allclose(sizes, result.mesh.volumes, rtol=1e-6)
    elif result.mesh.centers.shape[1] == 2:  # Obtuse triangles are drawn a little otherwise.
        assert sizes.sum() == pytest.approx(1, rel=0.01) and sizes.min() > 0
    assert_array_equal(grid.cell_connectivity, result.mesh.to_pyvista().cell_connectivity)
    reader = pyvista.get_reader(folder / "a.vtkhdf")
    assert reader.reader.GetNumberOfSteps() == 4
    for step in range(4):
        reader.reader.SetStep(step)
        grid, expected = reader.read(), result.to_pyvista(step / 3)
        assert reader.reader.GetTimeValue() == pytest.approx(step / 3)
        for name in ("density", "potential", "velocity"):
            assert_allclose(grid.cell_data[name], expected.cell_data[name], atol=1e-12)


@pytest.mark.serial
def test_every_kind_of_mesh_is_drawn(result, folder):
    pixels = result.plot(folder / "a.png", times=[0, 1])
    assert_array_equal(Image.open(folder / "a.png"), pixels)
    coloured = np.ptp(pixels.astype(int), axis=2) > 30
    assert coloured[:, : int(0.8 * pixels.shape[1])].mean() > 0.03  # left of the colour bar
    result.animate(folder / "a.gif", frames=2)
    with Image.open(folder / "a.gif") as animation:
        assert animation.n_frames == 2


@pytest.mark.parametrize("name", ["triangles", "box"])
def test_files_of_format_version_1_still_open(name):
    loaded = fvot.load(ROOT / "tests" / "data" / f"format-1-{name}.vtkhdf")
    mesh = {"triangles": fvot.mesh.unit_square(0), "box": MESHES["masked"]()}[name]
    fresh = fvot.solve(mesh, lambda x: 1 + x[0], lambda x: 2 - x[1], **loaded.options)
    assert loaded.options["steps"] == 3 and loaded.newton_steps == len(loaded.history) > 0
    assert_allclose([loaded.distance, *loaded.bounds], fresh.distance, rtol=1e-6)
    assert_allclose(loaded.masses, fresh.masses)
    for field in ("density", "potential", "velocity", "transport"):
        argument = mesh.centers if field == "transport" else 0.4
        assert_allclose(
            getattr(loaded, field)(argument), getattr(fresh, field)(argument), atol=1e-4
        )
    assert_allclose(loaded.gradient(), fresh.gradient(), atol=1e-6)
    assert loaded.to_pyvista(0.5).n_cells == len(mesh.volumes)


@pytest.mark.serial
def test_files_that_are_not_ours_or_not_whole(geodesic, folder):
    geodesic.save(folder / "a.vtkhdf")
    (folder / "cut.vtkhdf").write_bytes((folder / "a.vtkhdf").read_bytes()[:20_000])
    h5py.File(folder / "other.vtkhdf", "w").close()
    with h5py.File(shutil.copy(folder / "a.vtkhdf", folder / "new.vtkhdf"), "r+") as file:
        file["fvot"].attrs["format_version"] = 99
    with h5py.File(shutil.copy(folder / "a.vtkhdf", folder / "huge.vtkhdf"), "r+") as file:
        del file["fvot/potentials"]
        file.create_dataset("fvot/potentials", (10**7, 10**7), "f8", chunks=(1, 1000))
    causes = {
        "cut": "truncated",
        "other": "did not write",
        "new": "version 99",
        "huge": "memory",
        "gone": "not exist",
    }
    for name, cause in causes.items():
        with pytest.raises(fvot.InputError, match=cause):
            fvot.load(folder / f"{name}.vtkhdf")


def test_a_place_that_cannot_be_written_is_refused_on_every_rank(geodesic, folder):
    for path in (folder / "missing" / "a.vtkhdf", folder):
        with pytest.raises(fvot.InputError, match="Cannot write"):
            geodesic.save(path)
    with pytest.raises(fvot.InputError, match="must end in .gif"):
        geodesic.animate(folder / "a.mp4")


@pytest.mark.serial
def test_a_save_that_is_killed_leaves_the_old_file_whole(geodesic, folder):
    geodesic.save(folder / "a.vtkhdf")
    before = (folder / "a.vtkhdf").read_bytes()
    script = """
import os, fvot
fvot.results.files.vtkhdf._write_record = lambda *_: os.kill(os.getpid(), 9)
fvot.solve(fvot.mesh.box(0, 1, 2), [1, 0], [0, 1]).save("a.vtkhdf")
"""
    python("-c", script, cwd=folder, status=-9)
    assert (folder / "a.vtkhdf").read_bytes() == before


def results_of_version_3():
    mesh = box([0, 0], [2, 1], [4, 2], periodic=(True, False))
    ends, options = (
        (lambda x: 1 + x[0], lambda x: 2 - x[1]),
        {"steps": 3, "speed": lambda x: 1 + x[1]},
    )
    return {
        "growth": fvot.solve(mesh, *ends, growth=0.5, **options),
        "barycenter": fvot.barycenter(mesh, ends, [1, 2], **options),
    }


def test_growth_terrain_rings_and_barycenters_of_format_version_3_still_open():
    for name, fresh in results_of_version_3().items():
        loaded = fvot.load(ROOT / "tests" / "data" / f"format-3-{name}.vtkhdf")
        assert loaded.cost == pytest.approx(fresh.cost, rel=1e-6)
        assert repr(loaded.mesh) == repr(fresh.mesh)
        old, new = (getattr(result, "paths", [result])[-1] for result in (loaded, fresh))
        for field in ("density", "velocity", "source"):
            assert_allclose(getattr(old, field)(0.4), getattr(new, field)(0.4), atol=1e-4)


@pytest.mark.serial
def test_a_saved_solid_integrates_to_its_mass(folder):
    import pyvista

    mesh = fvot.load(ROOT / "tests/data/format-2-solid.vtkhdf").mesh
    fvot.solve(mesh, 1, 1, steps=2).save(folder / "a.vtkhdf")
    cubes = pyvista.read(folder / "a.vtkhdf").compute_cell_sizes()
    assert cubes["density"] @ cubes["Volume"] > 1.1
    assert (cubes["density"] * cubes["volume_share"]) @ cubes["Volume"] == pytest.approx(1)
