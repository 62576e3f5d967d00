"""Outlines as GIS saves them, in other systems, and with many corners."""

import json
import shutil

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

import fvot
from fvot.io.outlines import read_outline
from fvot.io.selection import Selection
from fvot.mesh.regions.maps import projected

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error::UserWarning")]


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, shapes, crs, kind="Unknown", **options):
    pyogrio.raw.write(name, shapely.to_wkb(shapes), [], [], geometry_type=kind, crs=crs, **options)


def true_area(shape):
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape.segmentize(0.01))[0])


@pytest.mark.parametrize("seed", range(12))
def test_files_of_gis_hold_what_was_written(seed, tmp_path):
    rng, name = np.random.default_rng(seed), ["a.shp", "a.gpkg", "a.zip", "a.geojson"][seed % 4]
    crs, centres = ["EPSG:32633", "EPSG:4326", "EPSG:27700"][seed % 3], rng.uniform(0, 40, (3, 2))
    rings = [
        shapely.Point(c).buffer(2, 3) - shapely.Point(c).buffer(rng.random(), 1) for c in centres
    ]
    shapes = [shapely.force_3d(ring, 5) if seed > 5 else ring for ring in rings] + [None]
    (tmp_path / "in").mkdir()
    write("in/b.shp" if name == "a.zip" else name, shapes, crs, "Polygon" + " Z" * (seed > 5))
    if name == "a.zip":
        shutil.make_archive("a", "zip", ".", "in")
    shape, system = read_outline(Selection.parse(name))
    assert (shapely.union_all(shape.geoms) ^ shapely.union_all(rings)).area < 1e-9
    assert pyproj.CRS(system).equals(crs, ignore_axis_order=True)


def test_layers_and_missing_parts(tmp_path):
    write("a.gpkg", [shapely.Point(0, 0)], "EPSG:32633", "Point", layer="towns")
    write("a.gpkg", [shapely.box(0, 0, 2, 1)], "EPSG:32633", layer="sea", append=True)
    assert read_outline(Selection.parse("a.gpkg")).shape.area == 2
    write("a.gpkg", [shapely.box(0, 0, 3, 1)], "EPSG:32633", layer="land", append=True)
    mesh = fvot.mesh.read("a.gpkg:land", size=1)
    assert mesh.volumes.sum() == pytest.approx(3) and mesh.crs.to_epsg() == 32633
    with pytest.raises(fvot.MeshError, match="it has (sea, land|land, sea)"):
        fvot.mesh.read("a.gpkg")
    write("a.shp", [shapely.box(k, 0, k + 1, 1) for k in range(3)], "EPSG:32633", "Polygon")
    (tmp_path / "a.shp").write_bytes((tmp_path / "a.shp").read_bytes()[:-40])
    with pytest.raises(fvot.MeshError, match="truncated"):
        fvot.mesh.read("a.shp")
    (tmp_path / "a.shx").unlink()
    with pytest.raises(fvot.MeshError, match="lacks its .shx"):
        fvot.mesh.read("a.shp")


def test_arcs_become_chords(tmp_path):
    (tmp_path / "a.wkt").write_text("MULTISURFACE(CURVEPOLYGON(\n  CIRCULARSTRING(0 0,2 0,0 0)))\n")
    assert read_outline(Selection.parse("a.wkt")).shape.area == pytest.approx(np.pi, rel=2e-3)


def test_an_outline_in_degrees_is_projected(tmp_path):
    bay = shapely.box(14, 60, 16, 61)
    (tmp_path / "a.geojson").write_text(json.dumps(bay.__geo_interface__))
    for mesh in (
        fvot.mesh.read("a.geojson", size=2e4, crs="auto"),
        fvot.mesh.polygon(bay, size=2e4, crs="EPSG:32633"),
    ):
        assert mesh.volumes.sum() == pytest.approx(true_area(bay), rel=1e-3)
        assert len(mesh.volumes) < 400 and mesh.crs.is_projected
    with pytest.raises(fvot.MeshError, match="longitude comes first"):
        fvot.mesh.polygon(shapely.box(60, 14, 61, 16), crs="EPSG:32633")


def test_an_outline_that_is_cut_at_the_antimeridian_is_whole_again():
    halves = shapely.MultiPolygon([shapely.box(179, 10, 180, 11), shapely.box(-180, 10, -179, 11)])
    whole = shapely.union_all(shapely.get_parts(projected(halves, "OGC:CRS84", "auto", "a")[0]))
    assert whole.geom_type == "Polygon" and not whole.interiors
    assert whole.area == pytest.approx(true_area(shapely.box(0, 10, 2, 11)), rel=1e-3)


def test_a_polygon_inside_another_gets_a_warning():
    with pytest.warns(UserWarning, match=r"at \(1.5, 1.5\) lies inside another"):
        plan = shapely.GeometryCollection([shapely.box(0, 0, 3, 3), shapely.box(1, 1, 2, 2)])
        fvot.mesh.polygon(plan, size=3)


@pytest.mark.parametrize("size", [0.2, lambda x: 0.2 + 0.05 * x[0]], ids=["number", "function"])
def test_cells_grow_in_proportion_to_the_corners(size):
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    corners = np.c_[np.cos(angles), np.sin(angles)]
    assert len(fvot.mesh.polygon(corners, size=size).volumes) < 12 * 400  # It could be 30,000.
    simple = fvot.mesh.polygon(corners, size=size, simplify=True)
    assert len(simple.volumes) < 400 and simple.volumes.sum() == pytest.approx(np.pi, rel=0.05)


def test_geojson_as_people_edit_it(tmp_path):
    ring = "[[0, 0], [200, 0], [200, 100], /* door */ [0, 0],]"
    shape = f'{{"type": " Polygon", "coordinates": [{ring}]}}'
    text = f'```json\n// hall\n{{"link": "a://b, ]", "geometry": {shape},\n}}\n```\n'
    (tmp_path / "a.json").write_text(text)
    assert read_outline(Selection.parse("a.json")).shape.area == 10_000


def test_sides_far_shorter_than_the_size_leave_little_to_repair(monkeypatch):
    found = []

    def unrepaired(points, triangles, *arguments, **options):
        found.append(fvot.mesh.halfedges.largest_angles(points, triangles))
        return fvot.mesh.unit_square(0)

    monkeypatch.setattr("fvot.mesh.makers.generate.choose", unrepaired)
    angles = np.linspace(0, 2 * np.pi, 7000, endpoint=False)
    fvot.mesh.polygon(np.c_[np.cos(angles), np.sin(angles)], size=0.2)
    assert found[0].max() < 140 and len(found[0]) < 8 * 7000
