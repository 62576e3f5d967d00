"""The page with a slider, as Chromium shows it."""

import io
import re

import numpy as np
import pytest
import xarray
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.wait import WebDriverWait
from support import bump, python, small_mesh

import fvot

pytestmark = [pytest.mark.serial, pytest.mark.browser, pytest.mark.xdist_group("browser")]

ENDS = bump((0.3, 0.3), 0.25), bump((0.7, 0.65), 0.25)


class Page:
    def __init__(self, browser, path):
        browser.get(path.as_uri())
        self.browser = browser

    def __getitem__(self, name):
        return self.browser.find_element("id", name)

    def pixels(self):
        return np.array(
            Image.open(io.BytesIO(self["picture"].screenshot_as_png)).convert("RGB"), int
        )

    def point(self, x=0, y=0):
        """The value, the cell and its place, so many pixels from the picture's middle."""
        ActionChains(self.browser, 0).move_to_element_with_offset(self["picture"], x, y).perform()
        found = re.match(r"density (\S+) .*in cell (\d+), at (.*)", self["value"].text)
        return found and (
            float(found[1]),
            int(found[2]),
            [*map(float, re.findall(r"= ([^,]+)", found[3]))],
        )


def test_the_slider_the_buttons_and_the_value_under_the_pointer(browser, tmp_path):
    mesh = fvot.mesh.box((0, 0), (1, 1), (64, 64), lambda x: (x[0] > 0.2) | (x[1] < 0.8))
    plan = fvot.plan(mesh, *ENDS, 0.02)
    plan.animate(tmp_path / "a.html", routes=True)
    assert (tmp_path / "a.html").stat().st_size < 3e6
    page = Page(browser, tmp_path / "a.html")
    first, side = page.pixels(), 0.98 * page["picture"].size["height"]
    value, cell, place = page.point(-0.2 * side, 0.2 * side)
    assert np.allclose(place, (0.3, 0.3), atol=0.02) and np.allclose(place, mesh.centers[cell])
    assert value == pytest.approx(plan.density(0)[cell], rel=1e-3) and value > 10
    assert page.point(-0.4 * side, -0.4 * side) is None  # A wall.

    page["time"].send_keys(Keys.RIGHT * 16)
    assert page["moment"].text == "t = 0.500" and (abs(page.pixels() - first) > 50).mean() > 0.02
    value, cell, _ = page.point()
    assert value == pytest.approx(plan.density(0.5)[cell], rel=1e-3) and value > 10
    assert float(page["ticks"].text.split()[-1]) == pytest.approx(plan.density(0).max(), rel=0.01)

    page["play"].click()
    WebDriverWait(browser, 30).until(lambda _: page["moment"].text != "t = 0.500")
    assert page["play"].text == "Pause"
    page["play"].click()
    assert page["play"].text == "Play" and browser.execute_script("return timer") is None


@pytest.mark.parametrize("kind", ["line", "dual", "sphere", "cube", "map", "ball"])
def test_each_kind_of_mesh_is_read_rightly_and_those_in_space_turn(browser, tmp_path, kind):
    if kind in ("map", "ball"):
        mesh = fvot.mesh.globe(
            np.arange(0, 360, 20), np.arange(80, -81, -20), lambda x: abs(x[0] - 90) > 20
        )
    else:
        mesh = small_mesh(kind)
    x = mesh.centers[:, -1] / abs(mesh.centers).max()
    path = fvot.solve(mesh, 2 + x, 2 - x, steps=2)
    path.animate(
        tmp_path / "a.html", 3, velocity=True, **{"view": (200, 20)} if kind == "ball" else {}
    )
    page = Page(browser, tmp_path / "a.html")
    value, cell, place = page.point(3, 3)
    assert value == pytest.approx(path.density(0)[cell], rel=1e-3)
    assert np.allclose(place, mesh.centers[cell], atol=1e-5) and (
        kind != "ball" or place == [200, 20]
    )
    before = page.pixels()
    ActionChains(browser, 0).click_and_hold().move_by_offset(120, 60).release().perform()
    assert (abs(page.pixels() - before).mean() > 1) == (kind in ("sphere", "cube", "ball"))


def test_names_stay_text_in_a_page_and_in_a_notebook(browser, tmp_path):
    name = """</script><b id="bold">@@DATA@@ & "'<!--"""
    ticks = {axis: (axis, np.arange(6.0), {"units": name}) for axis in "xy"}
    first = xarray.DataArray(1 + np.eye(6), ticks, ("y", "x"), attrs={"units": name})
    path = fvot.solve(
        fvot.mesh.from_raster(first),
        first,
        first.copy(data=first.values[::-1]),
        steps=2,
        normalize=False,
    )
    path.save(tmp_path / "a.nc")
    python("-m", "fvot", "plot", "a.nc", "--output", "a.html", "--frames", 2, cwd=tmp_path)
    (tmp_path / "notebook.html").write_text(f"<meta charset=utf-8>{path._repr_html_()}", "utf-8")
    for file in ("a.html", "notebook.html"):
        page = Page(browser, tmp_path / file)
        if file == "notebook.html":
            browser.switch_to.frame(0)
        assert page["quantity"].get_attribute("textContent") == f"density ({name})"
        assert (
            page.point(3, 3)
            and name in page["value"].text
            and not browser.find_elements("id", "bold")
        )
