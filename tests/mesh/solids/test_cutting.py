"""Solids as cut cells, against volumes and distances that are known."""

import json

import meshio
import numpy as np
import pytest
import pyvista
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull, HalfspaceIntersection
from support import ROOT, bump, python

import fvot
from fvot.cli import main
from fvot.mesh import read
from fvot.mesh.solids import clipping

pytestmark = [
    pytest.mark.serial,
    pytest.mark.filterwarnings("error::UserWarning", "ignore::fvot.ResolutionWarning"),
]


@pytest.fixture
def solid(tmp_path):
    def solid(text, **options):
        (tmp_path / "a.geo").write_text('SetFactory("OpenCASCADE");\n' + text)
        return read(tmp_path / "a.geo", **({"cells": "grid"} | options))

    return solid


def block(shape=(4, 3, 2), spacing=(0.5, 0.4, 0.3), origin=(0, 0, 0)):
    grid = pyvista.ImageData(dimensions=np.add(shape, 1), spacing=spacing, origin=origin)
    return grid.cast_to_structured_grid().cast_to_unstructured_grid()


def test_each_part_has_the_volume_and_centroid_that_qhull_finds():
    corners = np.random.default_rng(0).uniform(0, 3, (6, 4, 3))
    parts, planes = clipping.clip(corners), clipping.inward_planes(corners)
    exact = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 6
    assert_allclose(np.bincount(parts.tetrahedra, parts.volumes), exact)
    moments = [np.bincount(parts.tetrahedra, parts.volumes * x) for x in parts.centroids.T]
    assert_allclose(np.transpose(moments) / exact[:, None], corners.mean(axis=1))
    for k in np.flatnonzero(parts.volumes > 1e-4):
        cell, unit = parts.cells[k], np.eye(3)
        halves = np.vstack(
            [-planes[parts.tetrahedra[k]], np.c_[-unit, cell], np.c_[unit, -1 - cell]]
        )
        hull = ConvexHull(HalfspaceIntersection(halves, parts.centroids[k]).intersections)
        assert parts.volumes[k] == pytest.approx(hull.volume)


@pytest.mark.parametrize("cells", ["hexahedra", "tetrahedra"])
def test_a_block_that_fits_the_grid_is_a_box(tmp_path, cells):
    grid = block(origin=(5e5, 4e6, 0))
    (grid.triangulate() if cells == "tetrahedra" else grid).save(tmp_path / "a.vtu")
    mesh = read(tmp_path / "a.vtu", size=0.2)
    box = fvot.mesh.box((5e5, 4e6, 0), (5e5 + 2, 4e6 + 1.2, 0.6), (10, 6, 3))
    assert mesh.kind == "grid" and len(mesh.faces) == len(box.faces)
    assert_allclose(mesh.centers, box.centers, rtol=0, atol=1e-8)
    assert_allclose(mesh.volumes, box.volumes, rtol=1e-6)
    assert_allclose(mesh.transmissibilities, 0.2, rtol=1e-6)


def test_wedges_pyramids_and_turned_hexahedra_keep_their_volume(tmp_path):
    cube = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    points = np.array([*cube, (0.5, 0.5, 2), (2, 0, 0), (2, 0, 1)], float)
    cells = [
        ("hexahedron", [range(8)]),
        ("pyramid", [[4, 5, 6, 7, 8]]),
        ("wedge", [[1, 9, 2, 5, 10, 6]]),
    ]
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    meshio.write_points_cells(tmp_path / "a.vtu", points @ turn, cells)
    mesh = read(tmp_path / "a.vtu", size=0.15)
    assert mesh.volumes.sum() == pytest.approx(1 + 1 / 3 + 1 / 2) and mesh.pieces().max() == 0
    assert mesh.volumes.min() > 0.009 * 0.15**3  # No slivers are left.
    assert_allclose(np.linalg.norm(np.diff(mesh.centers[mesh.faces], axis=1), axis=2), 0.15)


def test_volume_and_distance_converge_in_a_ball(solid):
    errors = []
    for n in (8, 16, 32):
        mesh = solid("Sphere(1) = {0, 0, 0, 1};", size=2 / n)
        ends = bump((-0.25, -0.15, 0), 0.65), bump((0.25, 0.15, 0), 0.65)
        found = fvot.solve(mesh, *ends, steps=n // 4, tol=1e-5)
        errors.append([mesh.volumes.sum() - 4 * np.pi / 3, found.distance - np.hypot(0.5, 0.3)])
    assert (np.abs(errors[:-1]) > 2 * np.abs(errors[1:])).all()
    assert np.abs(errors[-1]).max() < 0.01


U_PIPE = """Box(1) = {0, 0, 0, 0.401, 1, 0.2}; Box(2) = {0.2, -1, -1, 0.001, 1.8, 3};
BooleanDifference{Volume{1}; Delete;}{Volume{2}; Delete;}"""


def test_mass_goes_round_a_wall_far_thinner_than_a_cell(solid):
    """Its two legs are 0.001 apart. Each end fills a leg's first 0.2, and then turns the corner."""
    ends = (lambda x: (x[1] < 0.2) & (x[0] < 0.2)), (lambda x: (x[1] < 0.2) & (x[0] > 0.2))
    sides = np.random.default_rng(0).uniform((0, 0.6), (0.2, 0.8), (100_000, 2))
    to_the_tip = np.sort(np.hypot(*sides.T))
    exact = np.sqrt(np.mean((to_the_tip + to_the_tip[::-1] + 0.001) ** 2))
    errors = []
    for n in (13, 25, 50):
        found = fvot.solve(solid(U_PIPE, size=1 / n), *ends, steps=n // 3, tol=1e-3)
        errors.append(found.distance / exact - 1)
    assert abs(errors[2]) < min(0.1, abs(errors[1])) and abs(errors[1]) < abs(errors[0]) < 0.3
    start = np.array([(0.15, 0.1, 0.1), (0.199, 0.05, 0.05)])
    early, late = found.transport(start, 0.2), found.transport(start)
    assert (early[:, 0] < 0.21).all() and (late[:, 0] > 0.2).all() and (late[:, 1] < 0.45).all()


def test_fields_come_from_the_users_mesh_and_go_back(tmp_path):
    grid = block().triangulate()
    grid.points = grid.points @ np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    sizes = abs(grid.compute_cell_sizes()["Volume"])
    grid["ramp"], grid["count"] = 3 + grid.points[:, 0], np.arange(1.0, grid.n_cells + 1)
    grid.save(path := tmp_path / "a.vtu")
    mesh = read(path, size=0.11)
    ramp, count = (fvot.read_density(f"{path}:{name}", mesh) for name in ("ramp", "count"))
    assert_allclose(ramp, 3 + mesh.sample_points[:, 0], atol=1e-6)
    assert count @ mesh.volumes == pytest.approx(grid["count"] @ sizes)
    found = fvot.solve(mesh, grid["ramp"], grid["count"], steps=2, tol=1e-3)
    assert_allclose(found.density(1), count / (count @ mesh.volumes))
    back = mesh.to_source(ramp)
    assert_allclose(back, 3 + grid.cell_centers().points[:, 0], atol=0.02)
    assert back @ sizes == pytest.approx(ramp @ mesh.volumes)
    assert mesh.to_source(found.velocity(0.5)).shape == (grid.n_cells, 3)


def test_parts_that_touch_are_joined_or_named(solid, tmp_path):
    mesh = solid("Box(1) = {0, 0, 0, 1, 1, 1}; Box(2) = {1, 0.2, 0.2, 1, 0.5, 0.5};", size=0.3)
    assert mesh.pieces().max() == 0 and mesh.volumes.sum() == pytest.approx(1.25)
    halves = block((2, 2, 2), (0.5,) * 3), block((3, 3, 3), (1 / 3,) * 3, (1, 0, 0))
    pyvista.MultiBlock(halves).save(tmp_path / "a.vtm")
    with pytest.raises(fvot.MeshError, match=r"touch or overlap at \(1, "):
        read(tmp_path / "a.vtm")


def test_a_solid_geometry_gives_its_surface_with_a_warning(solid):
    with pytest.warns(UserWarning, match='only its surface.*cells="grid"'):
        assert solid("Box(1) = {0, 0, 0, 1, 1, 1};", cells=None).volumes.sum() == pytest.approx(6)
    with pytest.raises(fvot.MeshError, match="no solid cells"):
        solid("Rectangle(1) = {0, 0, 0, 1, 1};")
    with pytest.raises(fvot.MeshError, match="larger one"):
        solid("Box(1) = {0, 0, 0, 1, 1, 1};", size=1e-4)


def test_the_command_takes_two_fields_on_a_solid(tmp_path, capsys):
    grid = block((8, 4, 4), (0.25,) * 3)
    for name, x in (("a", 0.6), ("b", 1.4)):
        grid[name] = np.exp(-((grid.points[:, 0] - x) ** 2) / 0.1)
    grid.save(path := tmp_path / "a.vtu")
    assert main(f"solve {path}:a {path}:b --size 0.125 --json --quiet".split()) == 0
    assert json.loads(capsys.readouterr().out)["distance"] == pytest.approx(0.8, rel=0.05)
    assert main(["info", str(path)]) == 0 and "volume: 2\n" in capsys.readouterr().out


def test_a_file_of_format_version_2_still_opens():
    loaded = fvot.load(ROOT / "tests" / "data" / "format-2-solid.vtkhdf")
    mesh = loaded.mesh
    assert mesh.kind == "grid" and mesh.volumes.sum() == pytest.approx(1 / 6)
    fresh = fvot.solve(mesh, lambda x: 1 + x[0], lambda x: 2 - x[1], steps=3)
    assert loaded.distance == pytest.approx(fresh.distance, rel=1e-6)
    assert_allclose(
        loaded.transport(mesh.sample_points), fresh.transport(mesh.sample_points), atol=1e-4
    )
    assert_allclose(mesh.to_source(loaded.density(0.5)), 6)
    assert_array_equal(loaded.to_pyvista(0).n_cells, len(mesh.volumes))


CUBE = """
import json, fvot, numpy as np
from dolfinx import fem, mesh
from mpi4py import MPI
found = []
for shape in ("tetrahedron", "hexahedron"):
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 10, 10, 10, mesh.CellType[shape])
    ends = [fem.Function(fem.functionspace(cube, ("Lagrange", 1))) for _ in range(2)]
    ends[0].interpolate(lambda x: 2 * x[0]), ends[1].interpolate(lambda x: 1 + 0 * x[0])
    geodesic = fvot.solve(fvot.mesh.from_dolfinx(cube), *ends)
    back = geodesic.to_dolfinx(0)
    x = back.function_space.tabulate_dof_coordinates()[:, 0]
    assert abs(back.x.array - 2 * x).max() < 0.051
    found.append(geodesic.distance)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.dolfinx
def test_a_dolfinx_cube_with_no_option_on_one_and_three_ranks():
    one, three = (json.loads(python("-c", CUBE, ranks=n).stdout) for n in (1, 3))
    assert_allclose(three, one, rtol=1e-6)
    assert_allclose(one, 30**-0.5, rtol=0.02)  # ∫(√u − u)² du, between the quantiles
