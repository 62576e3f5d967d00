"""Draw the manual's pictures anew: one for each demo, the tutorial's, and the README's strip.

    python scripts/pictures.py

It takes about three minutes. `benchmarks/` draws those of time and of accuracy.
"""

import contextlib
import re
import runpy
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import fvot
from fvot.plot.render import Scene
from fvot.plot.series import DensitySeries
from fvot.plot.style import ColourScale, Style
from fvot.plot.views import OBLIQUE

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "pictures"
WIDTH = 720  # Pixels.
ARGUMENTS = {"convergence": ["--levels", "3"]}
FILES = {"barycenters": "barycenters_even", "crowd": "crowd_congested"}
# The demo behind each tile of the strip, its caption, and the times that are laid over each other.
TILES = {
    "cross": ("Geodesics", [0.4]),
    "maze": ("Round walls", [0, 0.2, 0.5, 0.8, 1]),
    "evacuation": ("Crowds under a cap", [0.45]),
    "sphere": ("On surfaces", [0, 1]),
    "cube": ("In solids", [0, 1]),
}


def keep(source: Path, name: str, width: int = WIDTH) -> None:
    """Store a picture small."""
    picture = Image.open(source).convert("RGB")
    picture.thumbnail((width, width), Image.Resampling.LANCZOS)
    few = picture.quantize(256, Image.Quantize.MAXCOVERAGE, 1, dither=Image.Dither.NONE)
    few.save(PICTURES / f"{name}.png", optimize=True)


def run(name: str) -> dict[str, Any]:
    """Run a demo in the working folder, keep its picture, and return its variables."""
    sys.argv = [name, *ARGUMENTS.get(name, []), "--output", "."]
    try:
        variables = runpy.run_path(str(ROOT / "demos" / f"{name}.py"), run_name="__main__")
    except SystemExit as end:
        if end.code:
            raise
        variables = {}
    keep(Path(f"{FILES.get(name, name)}.png"), name)
    return variables


def tile(geodesic: fvot.Geodesic, times: list[float]) -> np.ndarray:
    """Several moments in one view, each on its own scale."""
    mesh, density = geodesic.mesh, np.max([d / d.max() for d in map(geodesic.density, times)], 0)
    scale = ColourScale(DensitySeries.of_rows(mesh, density[None]), Style())
    view = np.array([0.3, -0.6, 0.74]) if mesh.dimension == 2 else OBLIQUE
    with contextlib.closing(Scene(mesh, view[None], 800)) as scene:
        return scene.picture(scale.colours(density), density, None)


def strip(tiles: dict[str, np.ndarray]) -> None:
    """Side by side, at one height."""
    widths = [pixels.shape[1] / pixels.shape[0] for pixels in tiles.values()]
    figure = Figure(figsize=(2.2 * sum(widths), 2.5), layout="constrained")
    row = figure.subplots(1, len(tiles), width_ratios=widths)
    for axes, (caption, pixels) in zip(row, tiles.items(), strict=True):
        axes.imshow(pixels)
        axes.set_title(caption, size=14)
        axes.set_axis_off()
    figure.savefig("strip.png", dpi=120)
    keep(Path("strip.png"), "strip", 2 * WIDTH)


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT / "demos"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        gallery = (ROOT / "docs" / "gallery.md").read_text()
        found = {name: run(name) for name in re.findall(r"pictures/(\w+)\.png", gallery)}
        strip({text: tile(found[name]["geodesic"], t) for name, (text, t) in TILES.items()})
        tutorial = (ROOT / "docs" / "tutorial.md").read_text()
        Path("tutorial.py").write_text("".join(re.findall(r"```python\n(.*?)```", tutorial, re.S)))
        runpy.run_path("tutorial.py")
        keep(Path("path.png"), "tutorial", 900)
