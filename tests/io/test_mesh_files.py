"""Meshes and fields as their usual writers save them. The field is 1 + x on [0, 2] × [0, 1]."""

import locale
import struct
from contextlib import contextmanager
from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
import trimesh
from numpy.testing import assert_allclose, assert_array_equal
from support import python, right_triangles

import fvot
from fvot.io import meshes
from fvot.mesh import box, read
from fvot.runtime.arrays import in_space

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error::UserWarning")]

BOX = box([0, 0], [2, 1], [4, 2])
RAMP = 1 + BOX.centers[:, 0]
POINTS, TRIANGLES = right_triangles(4)
POINTS = in_space(POINTS * (2, 1))


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def is_ramp(path, factor=1, atol=1e-6):
    assert_allclose(fvot.read_density(path, BOX), factor * RAMP, atol=atol)


def area(path):
    return read(path).volumes.sum()


def with_ramp(grid, factor=1):
    grid.point_data["rho"] = factor * (1 + grid.points[:, 0])
    grid.cell_data["mean"] = factor * (1 + grid.cell_centers().points[:, 0])
    return grid


def image(x=0.0, cells=8):
    return pyvista.ImageData(
        dimensions=(cells + 1, 5, 1), spacing=(0.25, 0.25, 1), origin=(x, 0, 0)
    )


VTK_KINDS = {
    ".vti": image,
    ".vtr": lambda: image().cast_to_rectilinear_grid(),
    ".vts": lambda: image().cast_to_structured_grid(),
    ".vtu": lambda: image().cast_to_unstructured_grid(),
    ".vtp": lambda: pyvista.PolyData.from_regular_faces(POINTS, TRIANGLES),
}


@pytest.mark.parametrize("suffix", VTK_KINDS)
@pytest.mark.parametrize("legacy", [False, True])
@pytest.mark.parametrize("binary", [False, True])
def test_every_kind_of_vtk_dataset(suffix, legacy, binary):
    name = "a" + (".vtk" if legacy else suffix)
    with_ramp(VTK_KINDS[suffix]()).save(name, binary=binary)
    assert area(name) == pytest.approx(2)
    is_ramp(f"{name}:rho")
    is_ramp(f"{name}:mean")


@pytest.mark.parametrize("suffix", VTK_KINDS)
def test_vtk_files_in_pieces(suffix):
    from vtkmodules import vtkIOParallelXML as parallel

    kind = {"i": "ImageData", "r": "RectilinearGrid", "s": "StructuredGrid", "p": "PolyData"}
    with_ramp(VTK_KINDS[suffix]()).save("whole" + suffix)
    source = pyvista.get_reader("whole" + suffix).reader
    if suffix in (".vtu", ".vtp"):
        from vtkmodules import vtkFiltersParallel as filters

        cutter = (
            filters.vtkExtractPolyDataPiece
            if suffix == ".vtp"
            else filters.vtkExtractUnstructuredGridPiece
        )
        source, whole = cutter(), source
        source.SetInputConnection(whole.GetOutputPort())
    writer = getattr(parallel, f"vtkXMLP{kind.get(suffix[-1], 'UnstructuredGrid')}Writer")()
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(name := "a.p" + suffix[1:])
    writer.SetNumberOfPieces(3), writer.SetEndPiece(2), writer.SetGhostLevel(1)
    assert writer.Write()
    mesh = read(name)
    assert mesh.volumes.sum() == pytest.approx(2) and mesh.pieces().max() == 0
    is_ramp(f"{name}:rho")
    is_ramp(f"{name}:mean")
    writer.SetFileName("gone" + name), writer.Write()
    Path(f"gonea_1{suffix}").unlink()
    with pytest.raises(fvot.MeshError, match=f"gonea_1{suffix} does not exist"):
        read("gone" + name)


def test_several_pieces_in_one_file_and_blocks_and_strips():
    from vtkmodules.vtkFiltersParallel import vtkExtractUnstructuredGridPiece
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    cutter, writer = vtkExtractUnstructuredGridPiece(), vtkXMLUnstructuredGridWriter()
    cutter.SetInputData(with_ramp(VTK_KINDS[".vtu"]()))
    writer.SetInputConnection(cutter.GetOutputPort())
    writer.SetFileName("a.vtu"), writer.SetNumberOfPieces(2), writer.Write()
    assert Path("a.vtu").read_bytes().count(b"<Piece") == 2
    pyvista.MultiBlock([with_ramp(image(x, 4)) for x in (0, 1)]).save("a.vtm")
    with_ramp(VTK_KINDS[".vtp"]().strip()).save("a.vtp")
    for name in ("a.vtu", "a.vtm", "a.vtp"):
        assert area(name) == pytest.approx(2)
        is_ramp(f"{name}:rho")


def test_mixed_cells_keep_the_order_of_the_file():
    cells = [("triangle", [[0, 1, 2]]), ("quad", [[1, 3, 4, 2]]), ("triangle", [[3, 5, 4]])]
    points = in_space(np.array([(0, 0.5), (1, 0), (1, 1), (2, 0), (2, 1), (3, 0.5)]))
    meshio.write_points_cells("a.vtu", points, cells)
    meshio.write_points_cells("a.xdmf", points, cells)
    for name in ("a.vtu", "a.xdmf"):
        assert_array_equal(meshes.read_mesh_file(Path(name)).points, points)
        found = fvot.mesh.makers.choice.surface(meshes.read_mesh_file(Path(name)), name)
        assert_array_equal(found[1], [0, 1, 1, 2])


@pytest.mark.parametrize("storage", ["HDF", "XML", "Binary"])
def test_a_time_series_of_meshio(storage):
    with meshio.xdmf.TimeSeriesWriter("a.xdmf", data_format=storage) as file:
        file.write_points_cells(POINTS, [("triangle", TRIANGLES)])
        for t in (0, 0.1, 0.25):
            file.write_data(t, point_data={"rho": (1 + t) * (1 + POINTS[:, 0])})
    assert area("a.xdmf") == pytest.approx(2)
    for time, factor in (("0.1", 1.1), ("1e-1", 1.1), ("first", 1), ("last", 1.25), ("#1", 1.1)):
        is_ramp(f"a.xdmf:rho@{time}", factor)
    for ending in ("", "@7", "@#3"):
        with pytest.raises(fvot.InputError, match=r"3 times \(0, 0.1, 0.25\).*a.xdmf:rho@0.25"):
            fvot.read_density("a.xdmf:rho" + ending, BOX)


DOLFINX = """
import fvot
from dolfinx import fem, io, mesh
from mpi4py import MPI
for shape in ("triangle", "quadrilateral"):
    square = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (2, 1)], [8, 4], mesh.CellType[shape])
    spaces = {"rho": ("Lagrange", 1), "mean": ("DG", 0), "square": ("Lagrange", 2)}
    u = {name: fem.Function(fem.functionspace(square, e), name=name) for name, e in spaces.items()}
    square.topology.create_connectivity(1, 2)
    walls = mesh.exterior_facet_indices(square.topology)
    with (
        io.XDMFFile(square.comm, f"{shape}.xdmf", "w") as xdmf,
        io.VTKFile(square.comm, f"{shape}.pvd", "w") as vtk,
        io.VTKFile(square.comm, f"{shape}2.pvd", "w") as second,
    ):
        xdmf.write_mesh(square)
        xdmf.write_meshtags(mesh.meshtags(square, 1, walls, 1), square.geometry)
        for t in (1.0, 3.0):
            for name in ("rho", "mean"):
                u[name].interpolate(lambda x: t * (1 + x[0]))
                xdmf.write_function(u[name], t)
            vtk.write_function([u["rho"], u["mean"]], t)
        u["square"].interpolate(lambda x: x[0] ** 2)
        second.write_function(u["square"])
"""


@pytest.mark.dolfinx
def test_what_dolfinx_writes_on_three_ranks():
    python("-c", DOLFINX, ranks=3)
    for shape in ("triangle", "quadrilateral"):
        for name in (f"{shape}.xdmf", f"{shape}.pvd"):
            mesh = read(name)
            assert len(mesh.volumes) == 45 and mesh.volumes.sum() == pytest.approx(2)
            assert_allclose(fvot.read_density(f"{name}:rho@3", mesh), 3 + 3 * mesh.centers[:, 0])
            is_ramp(f"{name}:rho@1")
            is_ramp(f"{name}:mean@3", 3)
        # At the corners alone, the error would be 1/96.
        found = fvot.read_density(f"{shape}2.pvd:square", BOX)
        assert_allclose(found, BOX.centers[:, 0] ** 2 + 1 / 48, atol=1 / 300)


@contextmanager
def gmsh_rectangle(**options):
    import gmsh

    gmsh.initialize([], interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        for name, value in ({"MeshSizeMax": 0.1} | options).items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        yield gmsh
    finally:
        gmsh.finalize()


@pytest.mark.parametrize("version, binary", [(2.2, 0), (4.1, 0), (4.1, 1)])
def test_fields_of_gmsh_find_their_renumbered_nodes(version, binary):
    with gmsh_rectangle(MshFileVersion=version, Binary=binary) as gmsh:
        mesh, model = gmsh.model.mesh, gmsh.model.getCurrent()
        mesh.renumberNodes(*mesh.computeRenumbering("RCMK"))
        tags, xyz, _ = mesh.getNodes()
        cells, nodes = mesh.getElementsByType(2)
        ramp = np.zeros(int(tags.max()) + 1)
        ramp[tags] = 1 + xyz[::3]
        gmsh.option.setNumber("PostProcessing.Binary", binary)
        data = {
            "NodeData": (tags, ramp[tags]),
            "ElementData": (cells, ramp[nodes].reshape(-1, 3).mean(axis=1)),
            "ElementNodeData": (cells, ramp[nodes]),
        }
        for kind, (where, values) in data.items():
            view = gmsh.view.add(kind)
            for step in range(2):
                gmsh.view.addHomogeneousModelData(
                    view, step, model, kind, where, values * (1 + step), step / 2, 1
                )
            gmsh.view.write(view, f"{kind}.msh")
    for kind in data:
        is_ramp(f"{kind}.msh:{kind}@0", atol=0.01)
    with pytest.warns(UserWarning, match=r"2 times \(0, 0.5\).*The last is taken"):
        is_ramp("NodeData.msh", 2, atol=0.02)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_gmsh_files_keep_their_order_and_run_no_script(version):
    with gmsh_rectangle(MshFileVersion=version, RecombineAll=1, RecombinationAlgorithm=0) as gmsh:
        gmsh.model.mesh.renumberNodes(*gmsh.model.mesh.computeRenumbering("RCMK"))
        gmsh.write("a.msh")
    Path("a.msh.opt").write_text("This is no script;")
    assert_array_equal(read("a.msh", cells="voronoi").centers, meshio.read("a.msh").points[:, :2])


def test_one_value_a_vertex_whatever_the_cells(square):
    points = np.vstack([(9, 9), square.geometry.points])  # The first is unused.
    cells = [("triangle", square.geometry.triangles + 1)]
    meshio.write_points_cells("a.msh", in_space(points), cells, file_format="gmsh22")
    meshio.write_points_cells("a.off", in_space(points), cells)
    np.savetxt("a.txt", ramp := 1 + points[:, 0])
    for name in ("a.msh", "a.off"):
        for kind, expected in (
            ("voronoi", ramp[1:]),
            ("triangles", ramp[cells[0][1]].mean(axis=1)),
        ):
            mesh = read(name, cells=kind)
            assert_allclose(fvot.read_density("a.txt", mesh), expected)
            found = fvot.solve(mesh, ramp, ramp, steps=2).density(0)
            assert_allclose(found, expected / (expected @ mesh.volumes))
    meshio.write_points_cells("b.off", POINTS, [("triangle", TRIANGLES)])
    np.save("b.npy", 1 + POINTS[:, 0])
    mesh = read("b.off", cells="repaired")
    assert fvot.read_density("b.npy", mesh) @ mesh.volumes == pytest.approx(4, rel=0.01)
    with pytest.raises(fvot.InputError, match="cells or 25 vertices"):
        fvot.read_density("a.txt", mesh)


@pytest.mark.parametrize("name", ["a.off", "a.obj", "a.stl", "a.ply", "text.stl", "text.ply"])
def test_what_trimesh_writes_with_colours(name):
    sheet = trimesh.Trimesh(POINTS, TRIANGLES, face_colors=(200, 10, 10), process=False)
    sheet.vertex_attributes["rho"] = 1 + POINTS[:, 0]
    sheet.face_attributes["mean"] = 1 + sheet.triangles_center[:, 0]
    options = {"text.stl": {"file_type": "stl_ascii"}, "text.ply": {"encoding": "ascii"}}
    sheet.export(name, **options.get(name, {}))
    assert area(name) == pytest.approx(2)
    if name.endswith("ply"):
        is_ramp(f"{name}:rho")
        is_ramp(f"{name}:mean")


# A U, which no fan covers, and a triangle in its bay: an area of 7 + 1/2.
U = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (1, 1), (1, 3), (0, 3), (1.5, 2)]
FACES = [[*range(8)], [5, 4, 8]]


def polygon_files():
    points = "".join(f"{x} {y} 0\n" for x, y in U)
    faces = [" ".join(map(str, [len(face), *face])) for face in FACES]
    header = (
        "ply\r\nformat {} 1.0\r\ncomment Créé\r\nelement vertex 9\r\n"
        + "".join(f"property double {axis}\r\n" for axis in "xyz")
        + "element face 2\r\nproperty list uchar int vertex_indices\r\n"
        + "property list uchar float texcoord\r\nproperty uchar red\r\nend_header\r\n"
    )
    binary = b"".join(struct.pack(f">B{len(f)}iB2fB", len(f), *f, 2, 0, 1, 200) for f in FACES)
    backwards = [" ".join(f"{k - 9}/1/1" for k in face) for face in FACES]
    yield "a.off", f"# a U\nCOFF 9 2 0\n{points}{faces[0]} 1.0 0 0 # red\n\n{faces[1]}\n".encode()
    yield (
        "a.ply",
        (header.format("ascii") + points + "".join(f"{f} 2 0 1 200\n" for f in faces)).encode(
            "cp1252"
        ),
    )
    yield (
        "b.ply",
        header.format("binary_big_endian").encode()
        + in_space(np.array(U)).astype(">f8").tobytes()
        + binary,
    )
    vertices = "".join(f"v {line}\n" for line in points.splitlines())
    continued = backwards[0].replace(" ", " \\\n", 1)
    yield (
        "a.obj",
        f"{vertices}vt 0 0\nusemtl a\nf {continued}\ng b\nf {backwards[1]}\n".encode("utf-8-sig"),
    )


@pytest.mark.parametrize(
    "name, content", [*polygon_files()], ids=lambda x: x if type(x) is str else ""
)
def test_polygons_that_are_not_convex(name, content):
    Path(name).write_bytes(content)
    assert area(name) == pytest.approx(7.5)


def test_a_text_stl_keeps_all_its_solids_and_digits():
    parts = (
        trimesh.Trimesh(POINTS + (5e5 + 0.001, 4e6, 0), half) for half in np.split(TRIANGLES, 2)
    )
    text = "".join(trimesh.exchange.stl.export_stl_ascii(part) for part in parts)
    Path("a.stl").write_text(text)
    mesh = read("a.stl")
    assert mesh.volumes.sum() == pytest.approx(2) and mesh.centers[:, 0].min() == 5e5 + 0.001


@pytest.mark.parametrize("suffix", ["med", "inp", "mesh"])
def test_formats_left_to_meshio(suffix):
    fields = {"rho": 1 + POINTS[:, 0]} if suffix == "med" else {}
    meshio.write_points_cells(f"a.{suffix}", POINTS, [("triangle", TRIANGLES)], point_data=fields)
    assert area(f"a.{suffix}") == pytest.approx(2)
    if fields:
        is_ramp("a.med:rho")


@pytest.mark.parametrize("suffix", ["vtu", "vtk", "xdmf", "msh", "ply", "stl", "off"])
def test_cells_are_counted_before_they_are_loaded(suffix, monkeypatch):
    options = {"msh": {"file_format": "gmsh"}, "stl": {"binary": True}}.get(suffix, {})
    cells = [("triangle", TRIANGLES.astype(np.int32))]
    meshio.write_points_cells(f"a.{suffix}", POINTS, cells, **options)
    monkeypatch.setattr("fvot.limits.MAX_CELLS", 32)
    assert area(f"a.{suffix}") == pytest.approx(2)
    monkeypatch.setattr("fvot.limits.MAX_CELLS", 31)
    for module in (meshes, meshes.xdmf):  # These count what has been loaded.
        monkeypatch.setattr(module, "checked", pytest.fail)
    with pytest.raises(fvot.MeshError, match="32 is over the limit of 31"):
        read(f"a.{suffix}")


def test_sound_files_are_not_called_damaged():
    meshio.write_points_cells("a.xdmf", POINTS, [("triangle", TRIANGLES)])
    Path("a.h5").unlink()
    Path("fluent.msh").write_text('(0 "Created by Fluent")\n(2 2)\n')
    Path("nurbs.obj").write_text("v 0 0 0\ncstype bspline\nsurf 0 1 0 1 1\n")
    causes = {
        "a.xdmf": "a.h5, which is missing",
        "fluent.msh": "not a mesh of Gmsh",
        "nurbs.obj": "free-form",
    }
    for name, cause in causes.items():
        with pytest.raises(fvot.MeshError, match=cause) as caught:
            read(name)
        assert "damaged" not in str(caught.value)


def test_a_field_that_one_block_lacks_is_refused():
    pyvista.MultiBlock([with_ramp(image(0, 4)), image(1, 4)]).save("a.vtm")
    with pytest.raises(fvot.InputError, match="no value, or nan, at 16 of its cells"):
        fvot.read_density("a.vtm:mean", BOX)


@pytest.mark.parametrize("suffix", VTK_KINDS)
@pytest.mark.parametrize("legacy", [False, True])
def test_a_vtk_file_cut_inside_its_field_is_refused(suffix, legacy):
    path, grid = Path("a" + (".vtk" if legacy else suffix)), VTK_KINDS[suffix]()
    grid.cell_data["mean"] = np.full(grid.n_cells, 7.25)
    grid.save(path, binary=False)
    path.write_bytes(b"7.25".join(path.read_bytes().split(b"7.25")[:-5]))
    with pytest.raises(fvot.MeshError, match="truncated"):
        fvot.read_density(f"{path}:mean", BOX)


def test_a_legacy_vtk_file_leaves_the_locale_alone(tmp_path):
    points, triangles = right_triangles(2)
    meshio.write_points_cells(tmp_path / "a.vtk", in_space(points), [("triangle", triangles)])
    before = locale.setlocale(locale.LC_ALL)
    read(tmp_path / "a.vtk")
    assert locale.setlocale(locale.LC_ALL) == before
