"""Off-screen views of a mesh's cells, coloured as they are, with no interpolation."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes.util import find_library
from typing import TYPE_CHECKING, Any

import numpy as np

from fvot.errors import Error
from fvot.mesh.core import Mesh
from fvot.mesh.links import components
from fvot.mesh.solids.cut_cells import CutCells
from fvot.plot import arrows, routes, ticks
from fvot.plot.views import frame
from fvot.runtime.arrays import Array, in_space

if TYPE_CHECKING:
    import pyvista

_VISIBLE = 0.05  # In a solid, cells under this share of the peak would only hide the rest.
_MARGIN = 0.006  # Of the longest side, so that an outline is not cut in half.
_OUTLINE = "#303030"


class Scene:
    """A mesh in two or three dimensions, set up once for many pictures. Close it after use.

    Args:
        mesh: The mesh.
        views: (views, 3) unit vectors towards the viewer; a flat mesh is seen from above.
        size: The longer side of each view, in pixels.
        edges: Whether to draw those of all cells.

    Attributes:
        shape: The height and the width of a panel: half a picture's, so that its edges are smooth.
    """

    def __init__(self, mesh: Mesh, views: Array, size: int, edges: bool = False) -> None:
        import pyvista

        self._mesh, self._edges, self._flat = mesh, edges, mesh.centers.shape[1] == 2
        self._views = np.array([[0.0, 0.0, 1.0]]) if self._flat else views
        lower, upper = (in_space(corner) for corner in mesh.geometry.extent())
        self._middle, self._unit = (lower + upper) / 2, (upper - lower).max()
        self._grid = mesh.to_pyvista()
        self._grid.points = self._scaled(self._grid.points)
        self._places = self._scaled(mesh.centers)
        self._routes: tuple[pyvista.PolyData, pyvista.PolyData] | None = None
        reach = np.max([abs(self._grid.points @ frame(v)[:2].T).max(0) for v in self._views], 0)
        reach = np.maximum(reach + _MARGIN, reach.max() * np.array((0.3, 0.1)))
        self._height, self._line_width = reach[1], size / 600
        window = (size * reach / reach.max()).round().astype(int).tolist()
        self.shape = np.array([window[1] * len(self._views), window[0]]) / 2
        reach[0] = reach[1] * window[0] / window[1]
        self._extent = (self._middle[:2, None] + self._unit * np.outer(reach, (-1, 1))).ravel()
        with _off_screen():
            self._plotter = pyvista.Plotter(off_screen=True, window_size=window)
        try:
            self._plotter.set_background("white")
            self._plotter.enable_parallel_projection()
            self._add_walls()
        except BaseException:
            self.close()
            raise

    def picture(self, colours: Array, density: Array | None, velocity: Array | None) -> Array:
        """All views, one under another, as (height, width, 3) bytes.

        Args:
            colours: (n, 3) bytes.
            density: What a solid is cut open to show, and where arrows go.
            velocity: In units of `arrows.typical_speed`.
        """
        self._grid.cell_data["colour"] = colours
        return np.vstack([self._picture(view, density, velocity) for view in self._views])

    def draw(self, axes: Any, colours: Array, density: Array, velocity: Array | None) -> Array:
        """Put a `picture` into Matplotlib's axes, a flat one at its coordinates, and return it."""
        picture = self.picture(colours, density, velocity)
        axes.imshow(picture, extent=self._extent if self._flat else None)
        if self._flat:
            ticks.in_units(axes, self._mesh)
            axes.spines[:].set_visible(False)  # They would look like walls.
        else:
            axes.set_axis_off()
        return picture

    def add_routes(self, lines: Array) -> None:
        """Draw (routes, stops, d) points as lines in all pictures, with a dot where each ends."""
        import pyvista

        if len(lines):
            legs = self._scaled(routes.legs(self._mesh, lines)).reshape(-1, 3)
            ends = pyvista.PolyData(self._scaled(lines[:, -1]))
            self._routes = pyvista.line_segments_from_points(legs), ends

    def close(self) -> None:
        """Free the window."""
        self._plotter.close()

    def _picture(self, view: Array, density: Array | None, velocity: Array | None) -> Array:
        plotter, cells = self._plotter, self._grid
        plotter.camera_position = [tuple(3 * view), (0, 0, 0), tuple(frame(view)[1])]
        plotter.camera.parallel_scale = self._height
        if self._mesh.dimension == 3 and density is not None:
            cells = cells.extract_cells(_cut_open(self._mesh, density, view))
        lit = {"lighting": not self._flat, "ambient": 0.5, "diffuse": 0.5}
        if self._mesh.kind == "voronoi" and not self._flat:  # Its warped cells would look scaly.
            lit |= {"smooth_shading": True, "split_sharp_edges": True}
        edges = {"show_edges": self._edges, "edge_color": "#707070"}
        self._show("cells", cells, scalars="colour", rgb=True, **lit, **edges)
        if velocity is not None and density is not None:
            self._show(
                "arrows", self._arrows(view, density, velocity), color=arrows.COLOUR, lighting=False
            )
        if self._routes is not None:
            lift, width = (
                (1.0 if self._mesh.dimension == 3 else 2 * _MARGIN) * view,
                self._line_width,
            )
            legs, ends = (shape.translate(lift) for shape in self._routes)
            looks = {"color": arrows.COLOUR, "lighting": False}
            self._show("routes", legs, line_width=width, **looks)
            self._show("ends", ends, point_size=4 * width, **looks)
        plotter.reset_camera_clipping_range()
        plotter.render()
        return np.array(plotter.screenshot(return_img=True))

    def _show(self, name: str, shape: pyvista.DataSet, **looks: Any) -> None:
        self._plotter.remove_actor(name, render=False)
        if shape.n_cells:
            self._plotter.add_mesh(shape, name=name, reset_camera=False, render=False, **looks)

    def _add_walls(self) -> None:
        """The rim of a flat mesh or a surface; a solid's sharp edges, and its skin, faintly."""
        import pyvista

        shape, is_solid = self._grid, self._mesh.dimension == 3
        if isinstance(solid := self._mesh.geometry, CutCells):
            cells = {pyvista.CellType.TETRA: solid.tetrahedra}
            shape = pyvista.UnstructuredGrid(cells, self._scaled(solid.points))
        lines = shape.extract_feature_edges(
            50, feature_edges=is_solid, non_manifold_edges=False, manifold_edges=False
        )
        for axis in getattr(self._mesh.geometry, "periodic", ()):  # A seam is no wall.
            along = abs(lines.cell_centers().points[:, axis]) / shape.bounds[2 * axis + 1]
            lines = lines.extract_cells(np.flatnonzero(along < 1 - 1e-6))
        if self._flat and lines.n_cells:
            lines = lines.translate((0, 0, _MARGIN))  # In front of the cells, and not among them.
        width = max(self._plotter.window_size) / (420 if is_solid else 210)
        self._show("walls", lines, color=_OUTLINE, line_width=width, lighting=False)
        if is_solid and not self._edges:
            self._show("skin", shape, color="#9aa3ad", opacity=0.1)

    def _arrows(self, view: Array, density: Array, velocity: Array) -> pyvista.DataSet:
        import pyvista

        tails, vectors = arrows.chosen_arrows(self._places, density, velocity)
        if not len(tails):
            return pyvista.PolyData()
        # Towards the viewer they stay in place in the picture, and come out of the cells.
        lift = arrows.SPACING / 2 if self._mesh.dimension == 2 else 1.0
        points = pyvista.PolyData(tails + lift * view)
        points["vectors"] = vectors
        shape = pyvista.Arrow(tip_length=0.4, tip_radius=0.17, shaft_radius=0.05)
        return points.glyph(orient="vectors", scale="vectors", geom=shape)

    def _scaled(self, points: Array) -> Array:
        """About the origin and of size 1, since OpenGL has single precision."""
        return (in_space(np.asarray(points)) - self._middle) / self._unit


def _cut_open(mesh: Mesh, density: Array, view: Array) -> Array:
    """A solid's cells that hold mass, less those in front of the middle of their own lump."""
    dense = density > _VISIBLE * density.max()
    left, right = mesh.faces[dense[mesh.faces].all(axis=1)].T
    cells, number = np.flatnonzero(dense), dense.cumsum() - 1
    lump = components(number[left], number[right], len(cells))
    axis = int(abs(view).argmax())  # A cut along the grid is smooth.
    depth, mass = np.sign(view[axis]) * mesh.centers[cells, axis], (density * mesh.volumes)[cells]
    middle = np.bincount(lump, mass * depth) / np.bincount(lump, mass)
    return cells[depth <= middle[lump] + np.cbrt(mesh.volumes.max()) / 2]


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
