"""Tables as pandas writes them, and as R does: their labels are never mass."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fvot
from fvot.mesh import box

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error::UserWarning")]

ROWS = np.random.default_rng(0).integers(0, 9, (5, 6)).astype(float)
MESH = box([0, 0], [12, 10], [6, 5])
EXPECTED = ROWS[::-1].T.ravel()
GRID = pd.DataFrame(ROWS)
R_GRID = pd.DataFrame(ROWS.astype(int), [*"12345"], [f"V{k + 1}" for k in range(6)])
POINTS = pd.DataFrame({"x": MESH.centers[:, 0], "y": MESH.centers[:, 1], "rho": EXPECTED})
QUOTED = {"quoting": 2}  # Words in quotes, as R has them.


@pytest.fixture
def read(tmp_path):
    def read(text, mesh=MESH, **options):
        (tmp_path / "a.csv").write_text(text)
        return fvot.read_density(tmp_path / "a.csv", mesh, **options)

    return read


CLEAR = {
    "pandas": GRID.to_csv(),
    "integers": GRID.astype(int).to_csv(),
    "no index": GRID.to_csv(index=False),
    "no header": GRID.to_csv(header=False),
    "named columns": GRID.add_prefix("c").to_csv(),
    "named index": GRID.add_prefix("c").to_csv(index_label="id"),
    "words down the side": GRID.set_axis([*"abcde"]).to_csv(),
    "letters on top": GRID.set_axis([*"ABCDEF"], axis=1).to_csv(index=False),
    "write.csv": R_GRID.to_csv(**QUOTED),
    "write.csv2": R_GRID.to_csv(sep=";", **QUOTED),
    "write.table": R_GRID.to_csv(sep=" ", index_label=False, **QUOTED),
    "pivot, y down": POINTS.pivot(index="y", columns="x", values="rho").to_csv(),
    "pivot, x down": POINTS.pivot(index="x", columns="y", values="rho").to_csv(),
    "points with an index": POINTS.to_csv(),
    "points by write.table": POINTS.set_axis(POINTS.index + 1).to_csv(sep=" ", index_label=False),
    "points with an id": POINTS.rename(columns={"rho": "count"}).to_csv(index_label="FID"),
    "points with places": POINTS.rename(columns={"rho": "count"}).assign(town="Ely").to_csv(),
}


@pytest.mark.parametrize("kind", CLEAR)
def test_labels_that_are_beyond_doubt(read, kind):
    assert_allclose(read(CLEAR[kind]), EXPECTED)


DOUBTFUL = {
    "integers under numbers": GRID.astype(int).to_csv(index=False),
    "integers beside numbers": GRID.astype(int).to_csv(header=False),
    "coordinates on top": GRID.set_axis(1 + 2.0 * GRID.columns, axis=1).to_csv(index=False),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_labels_that_could_be_data(read, kind):
    with pytest.raises(fvot.InputError, match='may be labels or data.*layout="labelled"'):
        read(DOUBTFUL[kind])
    assert_allclose(read(DOUBTFUL[kind], layout="labelled"), EXPECTED)


def test_a_ramp_is_data(read):
    ramp = np.add.outer(np.arange(5), np.arange(6))
    assert_allclose(
        read(pd.DataFrame(ramp).to_csv(index=False, header=False)), ramp[::-1].T.ravel()
    )


def test_coordinates_with_no_names_say_how_they_were_taken(read):
    pivot = POINTS.pivot(index="y", columns="x", values="rho").rename_axis(None)
    with pytest.warns(UserWarning, match="down the side .* are taken for y"):
        assert_allclose(read(pivot.to_csv()), EXPECTED)


@pytest.mark.parametrize("options", [{}, {"index": False}])
@pytest.mark.parametrize("name", [None, "count"])
def test_a_series(read, options, name):
    assert_allclose(read(pd.Series(ROWS[0], name=name).to_csv(**options), box(0, 1, 6)), ROWS[0])


@pytest.mark.parametrize(
    "x, y",
    [
        ("lon", "lat"),
        ("Longitude (°E)", "Latitude (°N)"),
        ("Easting", "Northing"),
        ("pos_x", "pos_y"),
        ("Points:0", "Points:1"),
    ],
)
def test_named_columns_meet_their_axes(read, x, y):
    table = POINTS[["y", "x", "rho"]].set_axis([y, x, "people"], axis=1)
    assert_allclose(read(table.to_csv(index=False)), EXPECTED)


def test_a_header_that_is_not_understood_is_no_title(read):
    text = POINTS.set_axis(["breite", "länge", "dichte"], axis=1).to_csv(index=False)
    with pytest.raises(fvot.InputError, match="breite, länge, dichte is not understood"):
        read(text)
    assert_allclose(read(text, layout="points"), EXPECTED)


def test_totals_are_not_mass(read):
    text = POINTS.pivot_table("rho", "y", "x", "sum", margins=True).to_csv()
    with pytest.raises(fvot.InputError, match="'All'"):
        read(text)


def test_an_array_in_the_shape_of_the_box(tmp_path):
    np.save(path := tmp_path / "a.npy", square := ROWS[:, :5])
    mesh = box([0, 0], [1, 1], [5, 5])
    with pytest.warns(UserWarning, match='read as a picture.*layout="array"'):
        assert_allclose(fvot.read_density(path, mesh), square[::-1].T.ravel())
    assert_allclose(fvot.read_density(path, mesh, layout="array"), square.ravel())


def test_row_numbers_on_the_right_and_an_empty_column_are_not_passed_over(read):
    named = GRID.add_prefix("c")
    with pytest.raises(fvot.InputError, match="one name fewer"):
        read(named.assign(**{"": named.index}).to_csv(index=False))
    with pytest.raises(fvot.InputError, match="column 7: a value is missing"):
        read(named.assign(c5=np.nan).to_csv())
