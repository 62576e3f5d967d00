import base64
import io
import re

import numpy as np
import pytest
import pyvista
from matplotlib import colormaps
from numpy.testing import assert_allclose
from PIL import Image
from scipy.ndimage import label
from support import MESH_KINDS, bump, small_mesh

import fvot
from fvot.mesh import box

pytestmark = pytest.mark.serial


def without_bar(pixels):
    return pixels[:, : pixels.shape[1] - 130].astype(int)


def high(pixels):
    """Where viridis is green or yellow."""
    return pixels[..., 1] > pixels[..., 2] + 50


def red(pixels):
    return (pixels[..., 0] > 200) & (pixels[..., 1] < 110)


@pytest.mark.parametrize(
    "scale, shares",
    [
        ("common", (1, 0, 0.5, 0.5)),
        ("panel", (1, 0, 1, 1)),
        ("log", (1, 0, 1 - np.log10(2) / 4, 1 - np.log10(2) / 4)),
    ],
)
def test_cells_are_drawn_flat_on_the_scale(scale, shares):
    found = fvot.solve(box([0, 0], [2, 1], [2, 1]), [1, 0], [1, 1], steps=2)
    pixels = found.plot(times=[0, 1], scale=scale)
    row = pixels[pixels.shape[0] // 2]
    for place, share in zip((0.1, 0.35, 0.55, 0.8), shares, strict=True):
        expected = colormaps["viridis"](float(share), bytes=True)[:3]
        assert_allclose(row[int(place * len(row))], expected, atol=2)


@pytest.mark.parametrize("pole", [(0, 0, 1), (0.6, -0.8, 0)])
def test_from_pole_to_pole_both_ends_are_seen_on_a_lit_sphere(pole):
    sphere, pole = pyvista.Icosphere(nsub=2), np.array(pole)
    mesh = fvot.mesh.from_arrays(sphere.points, sphere.regular_faces)
    found = fvot.solve(mesh, bump(pole, 0.7), bump(-pole, 0.7), steps=4)
    for half in np.array_split(without_bar(found.plot(times=[0, 1])), 2, axis=1):
        assert high(half).mean() > 0.005 and (half.max(axis=2) < 110).mean() < 0.1
    start, end = np.array_split(without_bar(found.plot(times=[0, 1], view=pole)), 2, axis=1)
    assert high(start).mean() > 0.02 and not high(end).any()


def test_in_a_solid_no_lump_hides_another():
    ends = bump((0.5, 0.2, 0.5), 0.25), bump((0.5, 0.8, 0.5), 0.25)
    found = fvot.solve(
        box([0] * 3, [1] * 3, [8] * 3), lambda x: sum(e(x) for e in ends), 1, steps=2
    )
    assert label(high(without_bar(found.plot(times=[0]))))[1] == 2


def test_arrows_lie_on_the_mass_and_along_its_way():
    found = fvot.solve(
        box([0, 0], [1, 1], [16, 16]), bump((0.25, 0.3), 0.2), bump((0.25, 0.7), 0.2), steps=4
    )
    assert not red(without_bar(found.plot(times=[0]))).any()
    pixels = without_bar(found.plot(times=[0], velocity=True))
    empty = abs(pixels - colormaps["viridis"](0, bytes=True)[:3]).max(axis=2) < 9
    arrows = red(pixels)[np.ix_(empty.sum(axis=1) > 50, empty.sum(axis=0) > 50)]
    assert_allclose(np.argwhere(arrows).mean(axis=0) / arrows.shape, (0.7, 0.25), atol=0.06)
    assert (arrows[1:] != arrows[:-1]).sum() < 0.6 * (arrows[:, 1:] != arrows[:, :-1]).sum()


@pytest.mark.parametrize("periodic, crossed", [(False, 8), ((True, False), 4)])
def test_walls_are_outlined_and_seams_are_not(periodic, crossed):
    mesh = box([0, 0], [3, 3], [3, 3], np.arange(9) != 4, periodic)
    pixels = fvot.solve(mesh, 1, 1).plot(times=[0, 1], cmap="Blues", limits=(0, 9))
    dark = pixels[len(pixels) // 2, :-110].max(axis=1) < 160
    assert (np.diff(dark.astype(int), prepend=0) == 1).sum() == crossed


@pytest.mark.parametrize("kind", MESH_KINDS)
def test_meshes_show_themselves_in_a_notebook(kind):
    pixels = np.array(Image.open(io.BytesIO(small_mesh(kind)._repr_png_())), int)
    assert (pixels[..., 2] > pixels[..., 0] + 15).mean() > 0.2


def test_results_show_themselves_in_a_notebook(geodesic, square):
    flow = fvot.gradient_flow(square, lambda x: x[0], fvot.Entropy(1), [0, 0.1])
    for result in (geodesic, flow, fvot.barycenter(square, [1, lambda x: x[0]], steps=2)):
        assert high(without_bar(np.array(Image.open(io.BytesIO(result._repr_png_()))))).any()
    with pytest.raises(fvot.InputError, match="no velocity"):
        flow.plot(velocity=True)


@pytest.mark.parametrize(
    "kind, options, cause",
    [
        ("triangles", {"view": (0, 0, 1)}, "is flat"),
        ("sphere", {"view": (0, 0, 0)}, "a direction"),
        ("cube", {"view": (30, 60)}, "a direction"),
        ("line", {"scale": "own"}, "'panel' or 'log'"),
        ("line", {"scale": "panel", "limits": (0, 1)}, "its own limits"),
        ("line", {"limits": (2, 1)}, "lowest, highest"),
    ],
)
def test_bad_options_are_refused(kind, options, cause):
    with pytest.raises(fvot.InputError, match=cause):
        fvot.solve(small_mesh(kind), 1, 1).plot(**options)


@pytest.mark.serial
def test_a_pages_routes_do_not_cross_a_narrow_ring_at_its_seam(tmp_path):
    mesh = fvot.mesh.box((0, 0), (1, 0.25), (40, 10), periodic=(False, True))
    ends = (fvot.Points([(0.5, y)]) for y in (0.03, 0.22))
    fvot.plan(mesh, *ends).animate(tmp_path / "a.html", 2, routes=True)
    text = re.search(r'"routes": "(.*?)"', (tmp_path / "a.html").read_text())[1]
    legs = np.frombuffer(base64.b64decode(text), "<f4").reshape(-1, 2, 3)
    assert 0 < abs(legs[:, 1] - legs[:, 0]).max() < 0.01
