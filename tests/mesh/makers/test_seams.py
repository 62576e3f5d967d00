"""No hidden walls, and surfaces as CAD programs and scanners leave them."""

import numpy as np
import pytest
import trimesh
from support import bump, right_triangles

import fvot
from fvot.cli import main
from fvot.mesh import from_arrays, from_gmsh, halfedges, read, voronoi
from fvot.mesh.makers import surfaces

pytestmark = [
    pytest.mark.serial,
    pytest.mark.filterwarnings("error::UserWarning", "ignore::fvot.ResolutionWarning"),
]


@pytest.fixture
def geometry(tmp_path):
    def geometry(text, **options):
        (tmp_path / "a.geo").write_text(text)
        return read(tmp_path / "a.geo", **options)

    return geometry


OCC = 'SetFactory("OpenCASCADE");\n'


@pytest.mark.parametrize("counts", [(8, 16), (9, 13)])
@pytest.mark.parametrize("bent", [False, True])
def test_halves_that_were_meshed_apart_are_joined(counts, bent):
    (left, a), (right, b) = map(right_triangles, counts)
    points, cells = np.vstack([left, right + (1, 0)]), np.vstack([a, b + len(left)])
    if bent:
        points = np.c_[np.minimum(points[:, 0], 1), points[:, 1], np.maximum(points[:, 0] - 1, 0)]
    with pytest.warns(
        UserWarning, match=r"nodes lie on the edges of other cells, the first at \(1,"
    ):
        mesh = voronoi(points, cells)
    ends = bump((0.6, 0.5, 0)[: 2 + bent], 0.35), bump((1, 0.5, 0.4) if bent else (1.4, 0.5), 0.35)
    assert mesh.volumes.sum() == pytest.approx(2)
    assert fvot.solve(mesh, *ends, steps=6).distance == pytest.approx(0.8, rel=0.06)
    with pytest.raises(fvot.MeshError, match="the seam would be a wall"):
        from_arrays(points, cells)


def test_a_curved_seam_is_named(geometry):
    text = OCC + "Rectangle(1) = {-2, -2, 0, 4, 4}; Disk(2) = {0, 0, 0, 1};\n"
    text += "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}\n"
    text += "Disk(3) = {0, 0, 0, 1}; Rotate{{0, 0, 1}, {0, 0, 0}, 0.1}{Surface{3};}"
    with pytest.raises(fvot.MeshError, match="overlaps itself.*would be a wall"):
        geometry(text, size=0.4)


def test_periodic_sides_and_other_units_get_a_warning(geometry, tmp_path):
    text = OCC + "Rectangle(1) = {0, 0, 0, 1, 0.2}; Periodic Curve{2} = {4} Translate{1, 0, 0};\n"
    with pytest.warns(UserWarning, match="periodic"):
        geometry(text + f'Mesh 2; Save "{tmp_path}/a.msh"; Save "{tmp_path}/mm.step";')
    with pytest.warns(UserWarning, match="periodic"):
        read(tmp_path / "a.msh")
    assert read(tmp_path / "mm.step").volumes.sum() == pytest.approx(0.2)
    (tmp_path / "m.step").write_text((tmp_path / "mm.step").read_text().replace(".MILLI.", "$"))
    with pytest.warns(UserWarning, match="all in millimetres"):
        assert read(tmp_path / "m.step").volumes.sum() == pytest.approx(0.2e6)


STRUCTURED = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {1.5, 3, 0}; Point(4) = {0, 3, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
Transfinite Curve{2, 4} = 20; Transfinite Curve{-1, 3} = 30 Using Progression 1.2;
Transfinite Surface{1}; Recombine Surface{1};
"""


def test_size_overrules_the_file_and_a_structured_patch_is_not_repaired_cell_by_cell(geometry):
    field = OCC + "Rectangle(1) = {0, 0, 0, 1, 1};\n"
    field += 'Field[1] = MathEval; Field[1].F = "0.02"; Background Field = 1;'
    assert len(geometry(field).volumes) > 5000  # The last line counts, though no newline ends it.
    assert len(geometry(field, size=0.3).volumes) < 60
    assert len(geometry(STRUCTURED, size=0.5).volumes) < 80
    mesh = geometry(STRUCTURED + "\n")
    assert mesh.kind == "repaired" and mesh.volumes.sum() == pytest.approx(3.75)
    assert len(mesh.volumes) < 1500 and len(geometry(STRUCTURED, cells="voronoi").volumes) == 600


def test_long_work_says_so(monkeypatch, capsys):
    monkeypatch.setattr("fvot.runtime.waiting.FIRST_LINE", 0.01)
    fvot.mesh.polygon([(0, 0), (1, 0), (0, 1)])
    assert "fvot: meshing the polygon, 0 s so far" in capsys.readouterr().err


def test_a_small_hole_in_a_large_solid_stays_open(geometry):
    text = OCC + "Box(1) = {0, 0, 0, 100, 50, 30}; Cylinder(2) = {-1, 25, 10, 102, 0, 0, 1.5};\n"
    text += "Cylinder(3) = {25, 25, -1, 0, 0, 32, 1.5};\n"
    text += "BooleanDifference{Volume{1}; Delete;}{Volume{2, 3}; Delete;}"
    assert geometry(text, cells="voronoi").volumes.sum() == pytest.approx(
        19000 + 130 * 3 * np.pi, rel=0.01
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_gmsh_model_with_ghost_cells(dimension):
    import gmsh

    gmsh.initialize([], interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        occ = gmsh.model.occ
        occ.addRectangle(0, 0, 0, 2, 1) if dimension == 2 else occ.addBox(0, 0, 0, 2, 1, 1)
        occ.synchronize()
        gmsh.model.mesh.generate(dimension)
        gmsh.model.mesh.partition(3)
        mesh = from_gmsh(gmsh.model, size=0.25 if dimension == 3 else None)
    finally:
        gmsh.finalize()
    assert mesh.volumes.sum() == pytest.approx(2) and mesh.pieces().max() == 0


@pytest.mark.parametrize("gmsh_works", [True, False])
def test_a_surface_of_long_slivers_is_meshed_anew(tmp_path, monkeypatch, gmsh_works):
    rod = trimesh.creation.cylinder(0.5, 6, sections=24)
    rod.export(tmp_path / "a.stl")
    if not gmsh_works:
        monkeypatch.setattr(surfaces, "_AREA_LOST", 0)
    mesh = read(tmp_path / "a.stl", size=0.2)
    assert mesh.volumes.sum() == pytest.approx(rod.area, rel=0.01 if gmsh_works else 1e-6)
    sides = halfedges.sides(mesh.geometry.points, mesh.geometry.triangles)
    assert np.linalg.norm(sides, axis=2).max() < 0.4 and (
        not gmsh_works or len(mesh.volumes) < 1500
    )
    rings = [lambda x, z=z: np.exp(-((x[2] - z) ** 2) / 0.3) for z in (-1, 1)]
    assert fvot.solve(mesh, *rings, steps=6, tol=1e-3).distance == pytest.approx(2, rel=0.04)


def test_the_command_meshes_a_surface_anew(tmp_path):
    trimesh.creation.cylinder(0.5, 6, sections=24).export(tmp_path / "a.stl")
    assert main(f"mesh {tmp_path}/a.stl --size 0.2 --output {tmp_path}/b.ply".split()) == 0
    assert 400 < len(read(tmp_path / "b.ply").volumes) < 3000


def test_a_scan_is_tidied_on_request(tmp_path):
    ball = trimesh.creation.icosphere(2)
    a, b, _ = ball.faces[0]
    extra = [(2, 2, 2), (5, 5, 5), (5, 5.1, 5), (5, 5, 5.1)]
    n = len(ball.vertices)
    faults = [(a, a, b), (a, b, n), (n + 1, n + 2, n + 3)]
    scan = trimesh.Trimesh(
        np.vstack([ball.vertices, extra]), np.vstack([faults, ball.faces]), process=False
    )
    scan.export(tmp_path / "a.off")
    with pytest.raises(fvot.MeshError, match="zero area.*tidy=True"):
        read(tmp_path / "a.off")
    with pytest.warns(UserWarning, match="1 of zero area; 1 that branch off an edge; 1 in 1 loose"):
        assert read(tmp_path / "a.off", tidy=True).volumes.sum() == pytest.approx(ball.area)
