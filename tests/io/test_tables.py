import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import right_triangles

import fvot
from fvot.mesh import box
from fvot.runtime.arrays import in_space

pytestmark = pytest.mark.serial

MESH = box([0, 0], [2, 2], [2, 2])
EXPECTED = [3, 1.5, 1200.25, 0]
GRID = "1.5,0\n3,1200.25\n"
POINTS = "x,y,value\n0.5,0.5,3\n0.5,1.5,1.5\n1.5,0.5,1200.25\n1.5,1.5,0\n"

SPELLINGS = {
    "plain": lambda text: text,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": lambda text: text.replace("\n", "\r"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16, no mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: ("Densité mesurée\n" + text).encode("cp1252"),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted commas": lambda text: "\n".join(
        '"' + '","'.join(f.replace(".", ",") for f in line.split(",")) + '"'
        for line in text.split()
    ),
    "spaces and commas": lambda text: text.replace(",", "   ").replace(".", ","),
    "thousands": lambda text: text.replace("1200.25", '"1,200.25"'),
    "european thousands": lambda text: (
        text.replace(",", ";").replace(".", ",").replace("1200", "1.200")
    ),
    "titles": lambda text: "Survey of 2024, north bay,\n\n,,\n" + text.replace("\n", ",\n\n"),
    "upper case": lambda text: text.upper().replace("1.5", "15E-1").replace(",", " , "),
    "comments": lambda text: "# made by hand\n" + text.replace("x,y", "# x,y") + "# end",
    "margin": lambda text: "".join(f",{line}\n" for line in text.split()),
}


def read(tmp_path, content, mesh=MESH, **options):
    path = tmp_path / "a.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return fvot.read_density(path, mesh, **options)


@pytest.mark.parametrize("text", [GRID, POINTS], ids=["grid", "points"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_tables_as_people_save_them(tmp_path, text, spelling):
    assert_allclose(read(tmp_path, SPELLINGS[spelling](text)), EXPECTED)


def test_columns_are_found_by_name(tmp_path):
    rows = [line.split(",") for line in POINTS.split()[1:]]
    text = "id,Density (kg/m2),Y [m],X [m],z\n" + "".join(f"7,{v},{y},{x},0\n" for x, y, v in rows)
    assert_allclose(read(tmp_path, text), EXPECTED)
    assert_allclose(read(tmp_path, ",0,1\n0,1.5,0\n1,3,1200.25\n"), EXPECTED)  # from pandas


@pytest.mark.parametrize(
    "text, cause",
    [
        ("1,2,3\n4,5,6\n", "ambiguous.*grid or a list of points"),
        ("1,234;5\n6;7\n", "line 1: '1,234' is ambiguous"),
        ("1,5;2.5\n6;7\n", "line 1, column 2: '2.5' is not a number"),
        ("1,2\n3\n", "line 2, column 2: a value is missing"),
        ("n/a,2\n3,4\n", "line 1, column 1: 'n/a' is not a number"),
        ("1,2\n#DIV/0!,4\n5,6\n", "line 2, column 1: '#DIV/0!' is not a number"),
        ("x,y,value\n#N/A,1,1\n1,1,1\n", "line 2, column 1: '#N/A' is not a number"),
        ("1,2\n3,nan\n", "line 2, column 2: nan is not a finite"),
        ("1,2\n-3,4\n", "-3 at row 2, column 1"),
        ("x,y,a,b\n1,1,1,1\n", "ambiguous.*'value'"),
        ("x,y,value\n0,5,0,5,3\n", "5 fields, but the header has 3"),
        ("x,value\n1,1\n", "1 coordinates, but the mesh has 2"),
        ("x,y,value\n", "no rows"),
        ("just words\n", "no numbers"),
        (b"PK\x03\x04\x14\x00\x06\x00abcdefghij", "not a text file"),
    ],
)
def test_bad_tables(tmp_path, text, cause):
    with pytest.raises(fvot.InputError, match=cause):
        read(tmp_path, text)


def test_the_layout_settles_an_ambiguous_table(tmp_path):
    assert_allclose(read(tmp_path, POINTS[10:], layout="points"), EXPECTED)
    assert_allclose(read(tmp_path, "1,2,3\n" * 3, layout="grid"), np.repeat([4 / 3, 8 / 3], 2))


def test_sparse_samples_are_interpolated_and_dense_ones_averaged(tmp_path):
    def table(points):
        return "x,y,value\n" + "".join(f"{x},{y},{1 + x + 2 * y}\n" for x, y in points.tolist())

    mesh = box([0, 0], [2, 2], [10, 10])
    exact = 1 + mesh.centers @ (1, 2)
    assert_allclose(read(tmp_path, table(2 * right_triangles(2)[0]), mesh), exact, atol=0.31)
    assert_allclose(read(tmp_path, table(box([0, 0], [2, 2], [30, 30]).centers), mesh), exact)
    patch = read(tmp_path, table(box([0, 0], [0.4, 0.4], [8, 8]).centers), mesh).reshape(10, 10)
    assert patch[:2, :2].all() and not patch[3:].any()
    with pytest.warns(UserWarning, match="75% of the mass"):
        read(tmp_path, "x,y,value\n1,1,1\n9,9,3\n")


def test_npy(tmp_path):
    path, solid = tmp_path / "a.npy", np.arange(24.0).reshape(2, 3, 4)
    for array, mesh, expected in (
        (np.array([[1.5, 0], [3, 1200.25]], ">f4"), MESH, EXPECTED),
        (np.array(EXPECTED), MESH, EXPECTED),
        (solid, box([0] * 3, [2, 3, 4], [2, 3, 4]), solid.ravel()),
        (np.array([1, 3, 5, 7]), box(0, 1, 2), [2, 6]),
    ):
        np.save(path, array)
        assert_allclose(fvot.read_density(path, mesh), expected)
    for array, cause in ((np.array([{}]), "not an array of numbers"), (solid, "3D grid")):
        np.save(path, array)
        with pytest.raises(fvot.InputError, match=cause):
            fvot.read_density(path, MESH)


def test_fields_of_a_mesh_file(tmp_path, square):
    points, cells = square.geometry.points, square.geometry.triangles
    path, by_cell = tmp_path / "a.vtu", np.arange(56.0)
    meshio.write_points_cells(
        path,
        in_space(points),
        [("line", [[0, 1]]), ("triangle", cells)],
        point_data={"Height": 1 + points[:, 0], "wind": in_space(points)},
        cell_data={"count": [[99.0], by_cell]},
    )
    assert_allclose(fvot.read_density(f"{path}:count", square), by_cell)
    assert_allclose(fvot.read_density(f"{path}:height", square), 1 + points[cells, 0].mean(axis=1))
    dual = fvot.mesh.read(path, cells="voronoi")
    assert_allclose(fvot.read_density(f"{path}:Height", dual), 1 + points[:, 0])
    assert fvot.read_density(f"{path}:count", dual) @ dual.volumes == pytest.approx(
        by_cell @ square.volumes, rel=0.01
    )
    other = box([0, 0], [1, 1], [30, 30])
    assert_allclose(
        fvot.read_density(f"{path}:Height", other), 1 + other.centers[:, 0], atol=1 / 60
    )
    for name, cause in (
        (":depth", "no field 'depth'.*Height, wind, count"),
        ("", "needs the name"),
        (":wind", "components"),
    ):
        with pytest.raises(fvot.InputError, match=cause):
            fvot.read_density(f"{path}{name}", square)


def test_odd_characters_and_line_breaks_in_a_label_keep_the_rows_and_their_numbers(tmp_path):
    path, mesh = tmp_path / "a.csv", fvot.mesh.box(0, 2, 2)
    rows = 'x,name,value\n0.5,"The ""old""\nmill, by the weir",１．５\n' + f"1.5,{'Inn' * 30}\0,"
    path.write_text(rows + "2\n", "utf-8")
    assert fvot.read_density(path, mesh).tolist() == [1.5, 2]
    path.write_text(rows + "many\n", "utf-8")
    with pytest.raises(fvot.InputError, match="line 4"):
        fvot.read_density(path, mesh)
