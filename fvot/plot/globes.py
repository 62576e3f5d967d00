"""A globe as a flat map or as a ball. Each pixel looks up its own cell, so no OpenGL is needed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fvot.io.grids.regrid import middles
from fvot.mesh.core import Mesh
from fvot.mesh.sphere.graticule import Graticule, degrees_of, directions, tangents
from fvot.plot import arrows, ticks
from fvot.runtime.arrays import Array, in_space, norms, units

_LAND, _BEYOND, _PAPER = (178, 178, 178), (228, 228, 224), (255, 255, 255)
_MOST_PIXELS = 3000  # Along a side, however many cells there are.
_LINES = {"color": "white", "alpha": 0.4, "linewidth": 0.5}  # Of the graticule.
_APART = 2.08  # In radii, from one ball to the next.


class GlobeView(ABC):
    """What a `render.Scene` is to other meshes.

    Attributes:
        shape: The height and the width of a panel, in pixels.
    """

    shape: Array
    _aspect = 1.0  # The length on paper of a unit of y, over that of x.

    def __init__(self, mesh: Mesh, lower: Array, upper: Array, counts: Array) -> None:
        assert isinstance(mesh.geometry, Graticule)
        self._mesh, self._grid, self._corners = mesh, mesh.geometry, np.array([lower, upper])
        x, y = map(middles, map(np.linspace, lower, upper, counts + 1))
        places, light = self._seen(np.stack(np.meshgrid(x, y[::-1]), axis=-1).reshape(-1, 2))
        # After the cells' colours come those of land, of what the grid leaves out, and of paper.
        count, squares = len(mesh.volumes), self._grid.cells_at(self._grid.to_units(places))
        cells = self._grid.numbers[1:-1, 1:-1].ravel()[squares]
        cells = np.select([light == 0, squares < 0, cells < 0], count + np.arange(3)[::-1], cells)
        self._cells = cells.reshape(len(y), len(x))
        self._light = np.where(light == 0, 1, light).reshape(len(y), len(x), 1).astype(np.float32)
        self._routes = np.zeros((0, 2, 2))

    def picture(self, colours: Array) -> Array:
        """From (n, 3) bytes, (height, width, 3)."""
        return (np.vstack([colours, _LAND, _BEYOND, _PAPER])[self._cells] * self._light).astype(
            "u1"
        )

    def draw(self, axes: Any, colours: Array, density: Array, velocity: Array | None) -> Array:
        """Into Matplotlib's axes; as `Scene.draw`."""
        axes.imshow(picture := self.picture(colours), extent=self._corners.T.ravel())
        axes.set_autoscale_on(False)
        self._frame(axes)
        if len(self._routes):
            self._add_lines(axes, self._routes, color=arrows.COLOUR, linewidth=0.7)
            for ends in self._placed(self._routes[:, -1]):
                axes.plot(*ends.T, ".", color=arrows.COLOUR, markersize=3)
        if velocity is not None:
            self._add_arrows(axes, density, velocity)
        return picture

    def add_routes(self, lines: Array) -> None:
        """Draw (routes, stops, 2) points as lines in all pictures, with a dot where each ends."""
        self._routes = lines

    def close(self) -> None:  # noqa: B027
        """It holds nothing to free."""

    @abstractmethod
    def _seen(self, page: Array) -> tuple[Array, Array]:
        """The longitudes and latitudes at places on the page, and their light; 0 off the globe."""

    @abstractmethod
    def _placed(self, points: Array) -> Array:
        """(views, …, 2) undo `_seen`, with NaN for what is hidden."""

    @abstractmethod
    def _frame(self, axes: Any) -> None:
        """Add the graticule, and any labels."""

    def _add_lines(self, axes: Any, lines: Array, **looks: Any) -> None:
        from matplotlib.collections import LineCollection

        stops = self._placed(lines).reshape(-1, *lines.shape[1:])
        jumps = abs(np.diff(stops[..., 0])) > np.ptp(self._corners[:, 0]) / 2  # across the seam
        stops[:, 1:][jumps] = np.nan
        axes.add_collection(LineCollection(list(stops), **looks))

    def _add_arrows(self, axes: Any, density: Array, velocity: Array) -> None:
        centres, size = self._mesh.centers, np.ptp(self._corners, axis=0)
        size = size * (1, aspect := self._aspect)
        ahead = degrees_of(directions(centres) + 1e-7 * units(tangents(centres, velocity)))
        for tails, heads in zip(self._placed(centres), self._placed(ahead), strict=True):
            seen = np.isfinite(heads - tails).all(axis=1)
            vectors = units((heads - tails)[seen] * (1, aspect)) * norms(velocity[seen])[:, None]
            places, unit = (
                in_space(tails[seen] * (1, aspect)),
                size[0] if aspect == 1 else size.max(),
            )
            shown = (density * (seen & arrows.occupied(density)))[seen]
            if shown.any():
                found = arrows.chosen_arrows(places / unit, shown, vectors)
                (x, y), (u, v) = (own[:, :2].T * unit / [[1], [aspect]] for own in found)
                in_data = {"angles": "xy", "scale_units": "xy", "scale": 1}
                axes.quiver(x, y, u, v, color=arrows.COLOUR, width=0.005, **in_data)


class Map(GlobeView):
    """Longitudes and latitudes as straight lines. A region is true to shape at its middle."""

    def __init__(self, mesh: Mesh, size: int) -> None:
        assert isinstance(grid := mesh.geometry, Graticule)
        self._aspect = grid.aspect
        sides = (grid.upper - grid.lower) * (1, grid.aspect)
        self.shape = (size * sides / sides.max())[::-1].clip(size / 8)
        counts = np.ceil(2 * self.shape[::-1] / grid.mask.shape) * grid.mask.shape
        super().__init__(mesh, grid.lower, grid.upper, counts.clip(1, _MOST_PIXELS).astype(int))

    def _seen(self, page: Array) -> tuple[Array, Array]:
        return page, np.ones(len(page))

    def _placed(self, points: Array) -> Array:
        return np.stack([self._grid.unwrapped(points[..., 0]), points[..., 1]], axis=-1)[None]

    def _frame(self, axes: Any) -> None:
        axes.set_aspect(self._aspect)
        ticks.in_degrees(axes)
        axes.grid(True, **_LINES)


class Balls(GlobeView):
    """Seen from far away, with north up, once from each of the `views`, one under another."""

    def __init__(self, mesh: Mesh, views: Array, size: int) -> None:
        places, self._middles = degrees_of(views), -_APART * np.arange(len(views))
        sideways = [tangents(places, np.tile(way, (len(views), 1))) for way in np.eye(2)]
        self._axes = np.stack([*sideways, views], axis=1)
        self.shape = np.array([size * len(views), size])
        lower, upper = np.array([(0, self._middles[-1]), (0, 0)]) + [[-_APART / 2], [_APART / 2]]
        super().__init__(mesh, lower, upper, 2 * self.shape[::-1])

    def _seen(self, page: Array) -> tuple[Array, Array]:
        view = np.rint(-page[:, 1] / _APART).astype(int).clip(0, len(self._middles) - 1)
        x, y = page[:, 0], page[:, 1] - self._middles[view]
        depth = np.sqrt((1 - x**2 - y**2).clip(0))
        points = np.einsum("kp,pkd->pd", [x, y, depth], self._axes[view])
        return degrees_of(points), (0.65 + 0.35 * depth) * (depth > 0)

    def _placed(self, points: Array) -> Array:
        found = np.einsum("...d,vkd->v...k", directions(points), self._axes)
        found.T[1] += self._middles
        return np.where(found[..., 2:] > 0, found[..., :2], np.nan)

    def _frame(self, axes: Any) -> None:
        along, across = np.broadcast_arrays(
            np.linspace(-1, 1, 181), np.arange(-6, 6)[:, None] * 30.0
        )
        meridians, parallels = (
            np.stack([across, 90 * along], -1),
            np.stack([180 * along, across], -1),
        )
        self._add_lines(axes, np.r_[meridians, parallels[4:9]], **_LINES)
        axes.set_axis_off()
