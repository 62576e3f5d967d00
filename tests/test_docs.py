"""The manual's examples run, and its links lead somewhere."""

import re
import shutil
import subprocess

import pytest
from support import ROOT, environment, python

pytestmark = pytest.mark.serial

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path):
    python("-W", "error::UserWarning", "-c", "\n".join(blocks(page, "python")), cwd=tmp_path)


def test_command_line_examples(tmp_path):
    python(ROOT / "demos" / "images.py", "--cells", 6, "--output", tmp_path)
    shutil.copytree(ROOT / "meshes", tmp_path / "meshes")
    script = "".join(blocks(ROOT / "docs" / "cli.md", "sh"))
    result = subprocess.run(
        ["timeout", "300", "bash", "-ec", script],
        cwd=tmp_path,
        env=environment(),
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
    )
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "out.gif").exists() and '{"distance": ' in result.stdout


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
