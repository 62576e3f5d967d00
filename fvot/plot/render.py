"""Off-screen views of a mesh's cells, coloured as they are, with no interpolation."""

from __future__ import annotations

import os
import sys
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from ctypes.util import find_library
from typing import TYPE_CHECKING

import numpy as np

from fvot.errors import Error
from fvot.mesh.core import Mesh
from fvot.runtime.arrays import Array, in_space, norms

if TYPE_CHECKING:
    import pyvista
    from matplotlib.cm import ScalarMappable

_OBLIQUE = np.array([0.45, -1.0, 0.5])  # From front, right and above, to show three sides.
_TILT = 0.15  # Of that direction, added to a view head on, so that a surface shows its depth.
_ONE_SIDED = 0.3  # Mass this far off centre, relatively, is looked at from its own side.
_VISIBLE = 0.05  # In a solid, cells under this share of the peak would only hide the rest.


def render(
    mesh: Mesh, densities: Iterable[Array], typical: Array, size: int, scale: ScalarMappable
) -> Generator[Array, None, None]:
    """One picture for each density, all from one viewpoint.

    Args:
        mesh: In two or three dimensions.
        densities: One value a control volume each.
        typical: The density that a surface is turned to show.
        size: The longer side of the pictures, in pixels.
        scale: From values to colours.
    """
    import pyvista

    grid = mesh.to_pyvista()
    lower, upper = (in_space(corner) for corner in mesh.geometry.extent())
    unit = (upper - lower).max()
    grid.points = (grid.points - (lower + upper) / 2) / unit  # OpenGL has single precision.
    sides, flat = (upper - lower) / unit, mesh.centers.shape[1] == 2
    window = size * np.maximum(sides[:2], (0.3, 0.1)) if flat else np.array([size, size])
    with _off_screen():
        plotter = pyvista.Plotter(off_screen=True, window_size=window.astype(int).tolist())
    try:
        plotter.set_background("white")
        plotter.enable_parallel_projection()
        if flat:
            plotter.camera_position = [(0, 0, 2), (0, 0, 0), (0, 1, 0)]
            plotter.camera.parallel_scale = window[1] / size / 2
        else:
            direction = (
                _OBLIQUE if mesh.dimension == 3 else _facing(mesh, typical, (lower + upper) / 2)
            )
            up = (0, 0, 1) if abs(direction[2]) < 0.9 * norms(direction) else (0, 1, 0)
            plotter.camera_position = [tuple(3 * direction / norms(direction)), (0, 0, 0), up]
            plotter.camera.parallel_scale = 1.02 * norms(grid.points).max()
        if mesh.dimension == 3:
            edges = grid.extract_feature_edges()
            plotter.add_mesh(edges, color="grey", line_width=2, reset_camera=False)
        for density in densities:
            grid.cell_data["colour"] = scale.to_rgba(density, bytes=True)[:, :3]
            shown = _cut_open(grid, mesh, density) if mesh.dimension == 3 else grid
            plotter.add_mesh(
                shown, name="cells", scalars="colour", rgb=True, lighting=not flat,
                ambient=0.55, diffuse=0.45, reset_camera=False,
            )  # fmt: skip
            plotter.reset_camera_clipping_range()
            plotter.render()
            yield np.array(plotter.screenshot(return_img=True))
    finally:
        plotter.close()


def _facing(mesh: Mesh, density: Array, middle: Array) -> Array:
    """The direction from which most of the mass on a surface is seen head on."""
    mass, normals = density * mesh.volumes, mesh.geometry.normals()
    assert normals is not None
    offset = mass @ (mesh.centers - middle)
    axis = np.linalg.eigh((normals.T * mass) @ normals)[1][:, -1]
    off_centre = norms(offset) > _ONE_SIDED * (mass @ norms(mesh.centers - middle))
    if off_centre and abs(axis @ offset) > _ONE_SIDED * norms(offset):
        axis = offset / norms(offset)
    return np.copysign(1, axis @ offset) * axis + _TILT * _OBLIQUE


def _cut_open(grid: pyvista.UnstructuredGrid, mesh: Mesh, density: Array) -> pyvista.DataSet:
    """A solid's cells that hold mass, less those in front of the centre of mass."""
    dense, depth = density > _VISIBLE * density.max(), mesh.centers[:, 1]
    middle = depth[dense][np.argmin(abs(depth[dense] - np.average(depth, weights=density)))]
    return grid.extract_cells(np.flatnonzero(dense & (depth >= middle)))


@contextmanager
def _off_screen() -> Iterator[None]:
    """With no display, name a window class that needs none. VTK would crash without its library."""
    name = "VTK_DEFAULT_OPENGL_WINDOW"
    if sys.platform != "linux" or os.environ.get("DISPLAY") or name in os.environ:
        yield
        return
    windows = {"EGL": "vtkEGLRenderWindow", "OSMesa": "vtkOSOpenGLRenderWindow"}
    library = next(filter(find_library, windows), None)
    if library is None:
        raise Error(
            "Drawing with no display needs EGL or OSMesa. On Debian and Ubuntu, install the "
            "packages libegl1, libgl1 and libgl1-mesa-dri."
        )
    os.environ[name] = windows[library]
    try:
        yield
    finally:
        del os.environ[name]
