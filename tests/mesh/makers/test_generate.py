from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import ROOT

import fvot
from fvot.mesh import from_gmsh, halfedges, polygon, read

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def largest_angle(mesh):
    return halfedges.largest_angles(mesh.geometry.points, mesh.geometry.triangles).max()


def area(loop):
    x, y = np.transpose(loop)
    return abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def random_polygon(seed):
    """A rough coast with a spike of 5° to 30°, up to three holes, and sizes 1 to 10."""
    rng = np.random.default_rng(seed)
    angle = np.linspace(0.25, 2 * np.pi - 0.25, rng.integers(12, 80))
    waves = sum(0.12 / k**0.7 * np.sin(k * angle + rng.uniform(0, 7)) for k in range(2, 12))
    coast = (1 + waves.clip(-0.3) + rng.uniform(-0.03, 0.03, len(angle))) * np.exp(1j * angle)
    tip = np.radians(5 if seed % 2 else rng.uniform(5, 30))
    spike = 1.5 + np.array([-0.05j, 0.05 / np.tan(tip / 2), 0.05j])
    holes = [
        0.35 * np.exp(2j * np.pi * k / 3)
        + rng.uniform(0.05, 0.2)
        * np.exp(1j * (np.linspace(0, 2 * np.pi, rng.integers(4, 12))[1:] + rng.random()))
        for k in range(rng.integers(4))
    ]
    outline, *holes = (np.column_stack([z.real, z.imag]) for z in (np.r_[spike, coast], *holes))
    focus, finest = outline[rng.integers(len(outline)), :, None], rng.uniform(0.015, 0.03)
    return outline, holes, lambda x: finest * (1 + 9 * np.minimum(np.hypot(*(x - focus)), 1))


@pytest.mark.serial
@pytest.mark.parametrize(
    "seed", [pytest.param(k, marks=[pytest.mark.slow] * (k >= 20)) for k in range(100)]
)
def test_random_polygons_come_out_acute_with_their_area(seed):
    outline, holes, size = random_polygon(seed)
    mesh = polygon(outline, holes, size)
    assert largest_angle(mesh) <= 88.001  # 90° − 0.4α at a tip of α = 5°
    assert mesh.volumes.sum() == pytest.approx(area(outline) - sum(map(area, holes)), rel=1e-10)


@pytest.mark.serial
def test_the_outline_may_be_closed_reversed_or_far_away():
    outline = np.array([(0, 0), (2, 0), (2, 1), (1, 0.75), (0, 1)])
    mesh = polygon(outline, size=0.25)
    assert_array_equal(polygon([*outline[::-1], outline[-1]], size=0.25).centers, mesh.centers)
    assert_allclose(polygon(outline + (5e5, 4e6), size=0.25).volumes, mesh.volumes, rtol=1e-6)


@pytest.mark.serial
def test_a_gap_a_hundredth_of_the_size():
    mesh = polygon(SQUARE, [[(0.002, 0.2), (0.5, 0.2), (0.5, 0.8), (0.002, 0.8)]], size=0.2)
    assert largest_angle(mesh) <= 85 and mesh.volumes.sum() == pytest.approx(1 - 0.498 * 0.6)


@pytest.mark.serial
def test_sizes_are_followed():
    mesh = polygon(SQUARE, size=lambda x: 0.02 + 0.1 * x[0])
    edge = np.sqrt(mesh.volumes * 4 / 3**0.5)
    assert np.median(edge / (0.02 + 0.1 * mesh.centers[:, 0])) == pytest.approx(1, abs=0.15)


def test_a_size_function_that_fails_on_one_rank_stops_all(comm):
    with pytest.raises(ZeroDivisionError):
        polygon(SQUARE, size=lambda x: 0.5 / (comm.rank != comm.size - 1))


@pytest.mark.parametrize(
    "arguments, cause",
    [
        (([(0, 0), (1, 1), (1, 0), (0, 1)],), "outline crosses or touches itself"),
        (([(0, 0), (1, 0), (2, 0)],), "itself"),
        (([(0, 0), (1, 1), (0, 0)],), "3 different points"),
        ((SQUARE, [np.add(SQUARE, 0.5)]), "Hole 0 crosses the outline"),
        ((SQUARE, [np.add(SQUARE, 2)]), "Hole 0 lies outside"),
        (
            (SQUARE, [np.multiply(SQUARE, 0.6) + 0.2, np.multiply(SQUARE, 0.2) + 0.4]),
            "inside hole 0",
        ),
        ((SQUARE, (), -1), "positive number"),
        ((SQUARE, (), lambda x: 0 * x[0]), "positive number at"),
        ((SQUARE, (), 1e-6), "over the limit"),
    ],
)
def test_bad_polygons(arguments, cause):
    with pytest.raises(fvot.MeshError, match=cause):
        polygon(*arguments)


@pytest.mark.serial
@pytest.mark.parametrize(
    "name, expected, holes",
    [
        ("square", 1, 0),
        ("disc", np.pi, 0),
        ("lshape", 0.75, 0),
        ("maze", 0.93, 0),
        ("bay", None, 2),
    ],
)
def test_geometries(name, expected, holes):
    mesh = read(ROOT / "meshes" / f"{name}.geo")
    assert mesh.kind == "repaired" and largest_angle(mesh) <= 85
    geometry = mesh.geometry
    edges = len(np.unique(halfedges.edge_keys(geometry.triangles)))
    assert len(geometry.points) - edges + len(geometry.triangles) == 1 - holes  # Euler
    assert expected is None or mesh.volumes.sum() == pytest.approx(expected, rel=1e-3)


@pytest.mark.serial
def test_a_users_gmsh_session_is_left_alone_even_from_a_thread():
    import gmsh

    gmsh.initialize([], interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.Algorithm", 5)
        gmsh.model.add("mine")
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        with pytest.raises(fvot.MeshError, match="no triangles"):
            from_gmsh(gmsh.model)
        gmsh.model.mesh.generate(2)
        nodes = gmsh.model.mesh.getNodes()[1]
        with ThreadPoolExecutor() as pool:
            assert pool.submit(polygon, SQUARE, size=0.3).result().volumes.sum() == pytest.approx(1)
        for cells in ("voronoi", "repaired"):
            mesh = from_gmsh(gmsh.model, cells=cells)
            assert mesh.kind == cells and mesh.volumes.sum() == pytest.approx(2)
        assert gmsh.model.getCurrent() == "mine" and gmsh.option.getNumber("Mesh.Algorithm") == 5
        assert_array_equal(gmsh.model.mesh.getNodes()[1], nodes)
    finally:
        gmsh.finalize()
