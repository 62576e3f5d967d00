"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shutil
import subprocess

import pytest
from selenium.common import WebDriverException
from selenium.webdriver.support.wait import WebDriverWait
from support import ROOT, environment, python

pytestmark = pytest.mark.serial

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def shell(script, folder):
    result = subprocess.run(
        ["timeout", "300", "bash", "-ec", script],
        cwd=folder,
        env=environment(),
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.filterwarnings("error::UserWarning", "error::fvot.ResolutionWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_and_then_any_commands_of_a_guide(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    runpy.run_path("example.py")
    if page.parent.name == "how-to":
        shell("".join(blocks(page, "sh")), tmp_path)


def test_command_line_examples(tmp_path):
    python(ROOT / "demos" / "images.py", "--cells", 6, "--output", tmp_path)
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    printed = shell("".join(blocks(ROOT / "docs" / "cli.md", "sh")), tmp_path)
    assert (tmp_path / "out.html").exists() and '{"distance": ' in printed


@pytest.mark.browser
@pytest.mark.xdist_group("browser")
def test_the_site_reads_from_disk_with_formulas_a_reference_and_search(browser, tmp_path):
    python("-m", "mkdocs", "build", "--site-dir", tmp_path, cwd=ROOT)
    browser.get((tmp_path / "method.html").as_uri())
    assert len(browser.find_elements("css selector", "math mfrac")) > 10
    assert "$" not in browser.find_element("tag name", "article").text
    browser.get((tmp_path / "reference.html").as_uri())
    assert "The data's standard error" in browser.find_element("tag name", "article").text
    browser.execute_script("document.getElementById('__search').click()")
    found = WebDriverWait(browser, 60, ignored_exceptions=[WebDriverException]).until
    found(lambda _: browser.find_element("name", "query").send_keys("Keller ") or True)
    found(lambda _: "Interaction" in browser.find_element("class name", "md-search-result").text)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
            assert anchor in slugs, anchor


def test_the_gallery_has_every_demo_and_the_pictures_are_small_and_all_used():
    demos = {path.stem for path in (ROOT / "demos").glob("*.py")} - {"paper_tables"}
    gallery = (ROOT / "docs" / "gallery.md").read_text()
    assert set(re.findall(r"pictures/(\w+)\.png", gallery)) == demos
    pictures = list((ROOT / "docs" / "pictures").iterdir())
    shown = re.findall(r"pictures/(\w+\.png)", "".join(page.read_text() for page in PAGES))
    assert set(shown) == {path.name for path in pictures}
    assert sum(path.stat().st_size for path in pictures) < 2e6
