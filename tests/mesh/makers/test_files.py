import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import right_triangles

import fvot
from fvot.mesh import read
from fvot.runtime.arrays import in_space

serial = pytest.mark.serial


def write(path, points, cells, **options):
    meshio.write(path, meshio.Mesh(in_space(np.array(points, dtype=float)), cells), **options)
    return path


def write_with_gmsh(path, version, binary, groups, order):
    import gmsh

    gmsh.initialize([], interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.addPoint(5, 5, 0)
        gmsh.model.occ.synchronize()
        if groups != "none":
            gmsh.model.addPhysicalGroup(1, [1, 2])
            gmsh.model.addPhysicalGroup(2, [1])
            gmsh.model.addPhysicalGroup(2, [1])
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(order)
        gmsh.option.setNumber("Mesh.SaveAll", groups == "some")
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.option.setNumber("Mesh.Binary", binary)
        gmsh.write(str(path))
        return len(gmsh.model.mesh.getElements(2)[1][0])
    finally:
        gmsh.finalize()


@serial
@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("groups, order", [("none", 1), ("only", 2), ("some", 1)])
def test_gmsh_files(tmp_path, version, binary, groups, order):
    count = write_with_gmsh(tmp_path / "a.msh", version, binary, groups, order)
    mesh = read(tmp_path / "a.msh")
    assert len(mesh.geometry.triangles) == count
    assert mesh.volumes.sum() == pytest.approx(2)


@serial
@pytest.mark.parametrize("suffix", ["vtu", "xdmf", "stl", "obj", "ply", "vtk"])
def test_formats(tmp_path, square, suffix):
    cells = {"triangle": square.geometry.triangles.astype(np.int32)}
    mesh = read(write(tmp_path / f"a.{suffix}", square.geometry.points, cells))
    assert mesh.kind == "triangles" and len(mesh.faces) == len(square.faces)
    assert_allclose(mesh.centers, square.centers, atol=1e-6)


@serial
def test_the_choice_of_cells(tmp_path):
    points, cells = right_triangles(6)
    path = write(tmp_path / "a.vtu", points, {"triangle": cells})
    assert "voronoi" in repr(read(path))
    assert "repaired" in repr(repaired := read(path, cells="repaired"))
    assert repaired.volumes.sum() == pytest.approx(1)
    with pytest.raises(fvot.MeshError, match="72 of 72"):
        read(path, cells="triangles")
    with pytest.raises(fvot.MeshError, match="cells must be"):
        read(path, cells="hexagons")


@serial
def test_quadrilaterals_are_split_along_a_diagonal_inside(tmp_path):
    points = [(0, 0), (2, 0), (0.5, 0.5), (0, 2), (-1, 1)]
    cells = {"quad": [[1, 2, 3, 0]], "triangle": [[0, 3, 4]], "line": [[0, 1]]}
    assert read(write(tmp_path / "a.vtu", points, cells)).volumes.sum() == pytest.approx(2)


@serial
@pytest.mark.parametrize(
    "name, options",
    [
        ("a.msh", {"file_format": "gmsh22", "binary": False}),
        ("a.msh", {"file_format": "gmsh"}),
        ("a.vtu", {}),
        ("a.stl", {"binary": False}),
        ("a.stl", {"binary": True}),
        ("a.ply", {"binary": False}),
        ("a.ply", {"binary": True}),
    ],
)
@pytest.mark.parametrize("share", [0.02, 0.5, 0.9])
def test_truncated_files(tmp_path, square, name, options, share):
    cells = {"triangle": square.geometry.triangles.astype(np.int32)}
    path = write(tmp_path / name, square.geometry.points, cells, **options)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(fvot.MeshError, match="truncated"):
        read(path)


@serial
def test_other_refusals(tmp_path):
    write(tmp_path / "lines.vtu", np.eye(2), {"line": [[0, 1]]})
    (tmp_path / "bad.geo").write_text("Point(1) = {0, 0;")
    (tmp_path / "a.docx").write_text("mesh")
    (tmp_path / "empty.msh").touch()
    causes = {
        "lines.vtu": "no triangles",
        "bad.geo": "Gmsh could not mesh",
        "a.docx": "not of a known mesh format",
        "empty.msh": "is empty",
    }
    for name, cause in causes.items():
        with pytest.raises(fvot.MeshError, match=cause):
            read(tmp_path / name)


def test_a_file_missing_on_one_rank_stops_all(tmp_path, square, comm):
    path = write(
        tmp_path / f"{comm.rank}.vtu",
        square.geometry.points,
        {"triangle": square.geometry.triangles},
    )
    with pytest.raises(fvot.MeshError, match="does not exist"):
        read(path if comm.rank < comm.size - 1 else tmp_path / "gone.vtu")


@serial
def test_an_obj_file_with_normals_textures_and_colours(tmp_path):
    vertices = "".join(f"v {x} {y} 0 1 0 0\n" for x, y in [(0, 0), (2, 0), (2, 1), (0, 1)])
    (tmp_path / "a.obj").write_text(
        f"o sheet\n{vertices}vt 0 0\nvn 0 0 1\nf 1/1/1 2/1/1 3/1/1 4/1/1\n"
    )
    assert read(tmp_path / "a.obj").volumes.sum() == pytest.approx(2)
