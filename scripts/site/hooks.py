"""What the site adds to the Markdown pages, which must also read well on a git host.

Formulas become MathML, which browsers typeset themselves. The reference gets the docstrings of the
names in its table. And each demo gets a page, so that links to it lead somewhere.
"""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
# Users never make these themselves, so the arguments of their constructors are private.
MADE_BY_FVOT = "Plan Geodesic Interpolation Barycenter Evolution Mesh Step ConvergenceError".split()


def on_files(files: Files, config: Any) -> Files:
    """Add the demos."""
    for demo in sorted((ROOT / "demos").glob("*.py")):
        text = f"# demos/{demo.name}\n\n```python\n{demo.read_text('utf-8')}```\n"
        files.append(File.generated(config, f"files/{demo.stem}.md", content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Lead links to those pages, and fill in the reference."""
    markdown = re.sub(r"\]\(((?:\.\./)*)\.\./demos/(\w+)\.py\)", r"](\1files/\2.md)", markdown)
    if page.file.src_uri != "reference.md":
        return markdown
    sections = [re.sub(r"`(fvot\.[\w.]+)`", r"[`\1`][\1]", markdown)]
    for group, names in re.findall(r"^\| ([^|]+) \| (`fvot\..*)\|$", markdown, re.MULTILINE):
        sections.append(f"## {group}")
        for name in re.findall(r"`(.+?)`", names):
            shown = name.split(".")[-1] not in MADE_BY_FVOT
            options = f"merge_init_into_class: {shown}, show_if_no_docstring: {name[-4:] == 'Like'}"
            sections.append(f"::: {name}\n    options: {{{options}}}")
    return "\n\n".join(sections)


def on_page_content(text: str, **_: Any) -> str:
    """Typeset the formulas."""

    def typeset(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        return convert(html.unescape(found[2]), display=display)

    return re.sub(
        r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, text, flags=re.S
    )
