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
            assert anchor in [title.lower().replace(" ", "-") for title in titles], anchor
