import io

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from PIL import Image
from support import bump, cap

import fvot
from fvot.mesh import box, globe

pytestmark = pytest.mark.serial


@pytest.fixture(scope="module")
def voyage():
    """Eastward across the dateline, south of a continent. The rows are given from the north."""
    land = lambda x: (abs(x[0] - 100) < 40) & (abs(x[1] - 40) < 20)  # noqa: E731
    mesh = globe(np.arange(-175, 180, 10), np.arange(85, -90, -10), lambda x: ~land(x))
    return fvot.solve(mesh, cap((135, -25)), cap((-145, -25)), steps=4, tol=1e-3)


def where(part):
    """The middle of some pixels, as shares of the width from the left and the height from below."""
    row, column = (np.argwhere(part).mean(axis=0) + 0.5) / part.shape
    return column, 1 - row


def grey(pixels):
    return (np.ptp(pixels.astype(int), axis=2) < 3) & (abs(pixels[..., 0] - 150.0) < 45)


def bright(pixels):
    return pixels[..., 1].astype(int) > pixels[..., 2] + 40.0


def test_a_map_has_north_up_grey_land_and_a_graticule(voyage):
    axes = Figure().add_subplot()
    pixels = voyage.plot(times=[0], velocity=True, ax=axes)
    assert_allclose([axes.get_xlim(), axes.get_ylim()], [(-180, 180), (-90, 90)])
    assert_allclose(where(grey(pixels)), (280 / 360, 130 / 180), atol=0.002)
    assert_allclose(where(bright(pixels)), (315 / 360, 65 / 180), atol=0.005)
    axes.figure.canvas.draw()
    assert "60°N" in [label.get_text() for label in axes.get_yticklabels()]
    assert axes.get_xgridlines()[0].get_visible()
    (arrows,) = axes.collections
    assert (arrows.U > abs(arrows.V)).all() and abs(arrows.X.mean() - 135) < 20


def test_a_ball_is_opaque(voyage):
    near, far = (
        voyage.plot(times=[0], view=view, ax=Figure().add_subplot())
        for view in ((135, 0), (1, -1, 0))
    )
    assert_allclose(where(bright(near)), (0.5, 0.5 - np.sin(np.radians(25)) / 2.08), atol=0.01)
    assert where(grey(near))[0] < 0.5 < where(grey(near))[1]
    assert not bright(far).any() and not grey(far).any()


def test_drawings_animations_and_previews(voyage, tmp_path):
    for name, start in (("a.pdf", b"%PDF"), ("a.svg", b"<?xml")):
        assert voyage.plot(tmp_path / name, 2).std() > 10
        assert (tmp_path / name).read_bytes().startswith(start)
    voyage.animate(tmp_path / "a.gif", 2, view=[(0, 90), (180, 0)])
    assert Image.open(tmp_path / "a.gif").n_frames == 2
    for shown in (voyage, voyage.mesh):
        assert grey(np.array(Image.open(io.BytesIO(shown._repr_png_())))).mean() > 0.01


def test_routes_do_not_cross_the_whole_map_at_its_seam(voyage):
    found = fvot.plan(voyage.mesh, voyage.density(0), voyage.density(1), accuracy=0.05)
    found.plot(routes=True, ax=(axes := Figure().add_subplot()))
    steps = np.concatenate([np.diff(p.vertices[:, 0]) for p in axes.collections[0].get_paths()])
    assert 0 < np.nanmin(steps) and np.nanmax(steps) < 1 and np.isnan(steps).any()


def test_flat_pictures_lie_at_their_coordinates_in_the_users_axes():
    mesh = box((5e5, 4e6), (5.06e5, 4.003e6), (24, 12), crs="EPSG:32633")
    places = np.array([(5.01e5, 4.001e6), (5.045e5, 4.002e6)])
    found = fvot.solve(mesh, *(bump(place, 700) for place in places), steps=2, tol=1e-2)
    found.plot(ax=(panels := Figure().subplots(1, 2)))
    for axes, place in zip(panels, places, strict=True):
        lower, upper = np.reshape(axes.images[0].get_extent(), (2, 2)).T
        shares = where(bright(axes.images[0].get_array()))
        assert_allclose(lower + shares * (upper - lower), place, rtol=0, atol=15)
        assert axes.get_xlabel() == "x (m)"
    with pytest.raises(fvot.InputError, match="one Matplotlib axis for each of the 3"):
        found.plot(times=3, ax=panels)
    fvot.solve(box(0, 1, 4), [1, 2, 3, 4], 1, steps=2).plot(ax=(axes := Figure().add_subplot()))
    assert axes.get_title() == "t = 0.500" and axes.patches
