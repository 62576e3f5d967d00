"""Floor plans and maps."""

import json

import numpy as np
import pytest
import shapely

import fvot
from fvot.mesh import polygon, read

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error::UserWarning")]

ROOM = shapely.box(100, 100, 104, 104)
PLAN = shapely.MultiPolygon(
    [ROOM - shapely.box(101, 101, 102, 102), shapely.box(106, 100, 107, 101)]
)


@pytest.mark.parametrize("name", ["a.wkt", "a.geojson", "a.geo.json"])
def test_files_with_parts_and_holes(tmp_path, name):
    features = [{"type": "Feature", "geometry": shapely.geometry.mapping(p)} for p in PLAN.geoms]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    wkt = "SRID=32633;" + shapely.GeometryCollection([shapely.force_3d(PLAN)]).wkt
    (tmp_path / name).write_text(wkt if name.endswith("wkt") else text, encoding="utf-8-sig")
    mesh = read(tmp_path / name, size=0.5)
    assert mesh.kind == "repaired" and mesh.volumes.sum() == pytest.approx(16)
    assert sorted(np.bincount(mesh.pieces(), mesh.volumes)) == pytest.approx([1, 15])
    (tmp_path / name).write_text((tmp_path / name).read_text()[:-9])
    with pytest.raises(fvot.MeshError, match="truncated"):
        read(tmp_path / name)


def test_degrees_and_lines_get_a_warning(tmp_path):
    (tmp_path / "a.geojson").write_text(shapely.to_geojson(shapely.box(20, 35, 22, 36)))
    with pytest.warns(UserWarning, match="degrees"):
        read(tmp_path / "a.geojson", size=0.5)
    with pytest.warns(UserWarning, match="1 points or lines are left out"):
        polygon(
            shapely.GeometryCollection([ROOM, shapely.LineString([(101, 101), (102, 102)])]), size=1
        )


def test_rooms_that_share_a_side_are_one():
    mesh = polygon(shapely.GeometryCollection([ROOM, shapely.box(104, 101, 106, 102)]), size=0.5)
    assert mesh.pieces().max() == 0 and mesh.volumes.sum() == pytest.approx(18)


@pytest.mark.parametrize("cells", ["repaired", "voronoi"])
@pytest.mark.parametrize(
    "holes, pieces",
    [
        ([(1, 1, 2, 2), (2, 2, 3, 3)], 1),
        ([(1, 1, 2, 2), (2, 1.5, 3, 3)], 1),
        ([(1, 0, 2, 2), (2, 2, 3, 4)], 2),  # Nothing passes between two corners.
    ],
)
def test_holes_that_touch(holes, pieces, cells):
    holes = [shapely.box(*np.add(hole, 100)) for hole in holes]
    for arguments in (
        (ROOM, holes),
        (shapely.Polygon(ROOM.exterior, [h.exterior for h in holes]),),
    ):
        mesh = polygon(*arguments, size=0.4, cells=cells)
        assert mesh.volumes.sum() == pytest.approx(16 - sum(hole.area for hole in holes))
        assert mesh.pieces().max() + 1 == pieces


def test_a_corner_that_touches_a_side():
    diamond = [(102, 100), (103, 101), (102, 102), (101, 101)]
    assert polygon(ROOM, [diamond], size=0.4).volumes.sum() == pytest.approx(14)


@pytest.mark.parametrize("thickness", [4e-3, 4e-4])
def test_a_thin_wall_costs_only_its_ends(thickness):
    mesh = polygon(ROOM, [shapely.box(102, 100.5, 102 + thickness, 103.5)])
    assert len(mesh.volumes) < 1700 and mesh.volumes.sum() == pytest.approx(16 - 3 * thickness)


def test_a_corner_that_was_clicked_twice():
    hole = [(101, 101), (102, 101), (102, 102), (102 - 3e-7, 102 - 1e-7), (101, 102)]
    mesh = polygon(shapely.Polygon(ROOM.exterior, [hole]))
    assert len(mesh.volumes) < 1200 and mesh.volumes.sum() == pytest.approx(15)
