"""How the time to read a file grows with its size: each kind at one size, and at ten times that.

python benchmarks/reading.py [--cells N]

It needs the extra "rasters". Each file is written to a temporary folder, and read twice; the second
time counts, so that imports do not.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import meshio
import nibabel
import numpy as np
import tifffile
import xarray
from PIL import Image

import fvot

TARGET = fvot.mesh.box((0, 0), (1, 1), (64, 64))


def write_grids(folder: Path, pixels: int) -> Iterator[str]:
    """Write about so many random values in each format of grid, and yield what to read."""
    n = round(pixels**0.5)
    values, ticks = np.random.default_rng(0).random((n, n), "f4"), (np.arange(n) + 0.5) / n
    Image.fromarray((65535 * values).astype("u2")).save(folder / "a.png", compress_level=1)
    tifffile.imwrite(folder / "a.tif", values, compression="lzw")
    xarray.DataArray(values, {"y": ticks, "x": ticks}, name="rho").to_netcdf(folder / "a.nc")
    nibabel.save(nibabel.Nifti1Image(values, np.diag([1 / n, 1 / n, 1, 1])), folder / "a.nii")
    yield from ("a.png", "a.tif", "a.nc", "a.nii")


def write_text(folder: Path, count: int) -> Iterator[str]:
    """The same for text."""
    n, rng = round(count**0.5), np.random.default_rng(0)
    np.savetxt(folder / "grid.csv", rng.random((n, n)), "%.6f", ",")
    header = f"ncols {n}\nnrows {n}\nxllcorner 0\nyllcorner 0\ncellsize {1 / n}"
    np.savetxt(folder / "a.asc", rng.random((n, n)), "%.6f", header=header, comments="")
    np.savetxt(folder / "points.csv", rng.random((count, 3)), "%.6f", ",", header="x,y,value")
    yield from ("grid.csv", "a.asc", "points.csv")


def write_meshes(folder: Path, triangles: int) -> Iterator[str]:
    """The same for meshes, with a field where the format has any."""
    n = round((triangles / 2) ** 0.5)
    i, j = np.indices((n + 1, n + 1)).reshape(2, -1)
    corner = np.flatnonzero((i < n) & (j < n))[:, None]
    cells = np.vstack([corner + (0, n + 1, n + 2), corner + (0, n + 2, 1)]).astype("i4")
    points = np.column_stack([i, j, 0 * i]) / n
    for suffix in ("vtu", "xdmf", "msh", "ply", "obj", "off", "stl"):
        fields = {"rho": 1 + points[:, 0]} if suffix in ("vtu", "xdmf", "msh", "ply") else {}
        options = {"file_format": "gmsh22"} if suffix == "msh" else {}
        mesh = meshio.Mesh(points, [("triangle", cells)], fields)
        meshio.write(folder / f"a.{suffix}", mesh, **options)
        yield f"a.{suffix}" + ":rho" * bool(fields)


def seconds(path: str, is_mesh: bool) -> float:
    """The time of the second reading."""
    for _ in range(2):
        start = time.perf_counter()
        fvot.mesh.read(path) if is_mesh else fvot.read_density(path, TARGET)
    return time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cells", type=int, default=50_000, help="pictures get 20 times as many")
    cells = parser.parse_args().cells
    warnings.simplefilter("ignore")
    print("| File | Size | Seconds | At ten times the size | Ratio |\n" + "| --- " * 5 + "|")
    for write, size in ((write_grids, 20 * cells), (write_text, cells), (write_meshes, cells)):
        times: dict[str, list[float]] = {}
        for factor in (1, 10):
            with tempfile.TemporaryDirectory() as folder:
                for name in write(Path(folder), factor * size):
                    is_mesh = write is write_meshes and ":" not in name
                    times.setdefault(name, []).append(seconds(f"{folder}/{name}", is_mesh))
        for name, (small, large) in times.items():
            print(f"| {name} | {size:,} | {small:.2f} | {large:.2f} | {large / small:.1f} |")
