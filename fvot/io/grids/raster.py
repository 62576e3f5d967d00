"""What every reader of grids returns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fvot.errors import InputError
from fvot.io.grids.regrid import extended, middles
from fvot.runtime.arrays import Array, format_point

_LUMA = (299, 587, 114)  # Thousandths of red, green and blue in brightness, by ITU-R 601.
_PAPER = 0.8  # Of white. A scan or a JPEG of white paper is at least this bright.
_TOUCHING = 1e-2  # Of a cell. Bounds this close are one, saved in single precision.
ROUNDING = 1e-6  # Of the largest value. Single-precision data may be this far below 0.


class Axis(NamedTuple):
    """The coordinates along one axis of a grid as the user has them, to hand back with a result.

    Attributes:
        ticks: In the user's order and units.
        places: The cell of each, counted along the rising axis.
        units: As the file spells them, or "".
    """

    ticks: Array
    places: Array
    units: str = ""

    @classmethod
    def of_edges(cls, edges: Array, units: str = "") -> Axis:
        """The middles of the cells, rising, where the user gave no coordinates."""
        return cls(middles(edges), np.arange(len(edges) - 1), units)

    @property
    def distinct(self) -> Array:
        """Which ticks are the first in their cells, and so no repeated meridian."""
        return np.isin(np.arange(len(self.places)), np.unique(self.places, return_index=True)[1])


class Raster(NamedTuple):
    """Values on a grid.

    Attributes:
        values: Indexed [x, y, z], with y upward. NaN where the file has no value.
        edges: Of the cells along each axis, rising, if the file says where they lie.
        no_data: Whether the file declares that its NaN are empty, so that they are no fault.
        by_centres: Whether `edges` were inferred from coordinates, which may be mere labels.
        degrees: Whether they are longitudes and latitudes.
        system: Their coordinate system, if the file names one.
        affine: (d, d + 1) the map from `edges` to space, if the grid is turned.
        by_vertex: Whether it is no grid, but a list for the vertices of some surface.
        complaint: What to say of the NaN at an index, if the reader knows its place in the file.
        axes: With `edges`, the file's own coordinates.
        units: Of the values, if the file says.
        lon_lat: If the file shows that `edges` are no degrees: the longitudes of the columns and
            the latitudes of the rows, or else why there are none, to follow its name in a sentence.
    """

    values: Array
    edges: tuple[Array, ...] | None = None
    no_data: bool = False
    by_centres: bool = False
    degrees: bool = False
    system: str | None = None
    affine: Array | None = None
    by_vertex: bool = False
    complaint: Callable[[tuple[int, ...]], str] | None = None
    axes: tuple[Axis, ...] | None = None
    units: str | None = None
    lon_lat: tuple[Array, ...] | str | None = None

    @property
    def is_numbered(self) -> bool:
        """Whether it has coordinates that only number its cells, from 0 or 1."""
        counts = (abs(own[0]) == 0.5 and (np.diff(own) == 1).all() for own in self.edges or ())
        return self.edges is not None and all(counts)

    @classmethod
    def from_rows(cls, rows: Array, **others: Any) -> Raster:
        """From a grid as it is printed or shown, top row first."""
        return cls(rows[::-1].T, **others)

    @classmethod
    def from_centres(
        cls,
        values: Array,
        centres: Sequence[Array],
        name: str,
        bounds: Sequence[Array | None] = (None, None, None),
        **others: Any,
    ) -> Raster:
        """From coordinates in any order along each axis.

        Cells meet midway between them, unless `bounds` has the two ends of each, (n, 2).
        """
        edges, axes = [], []
        for axis, given in enumerate(centres):
            ticks, longitudes = np.asarray(given, float), axis == 0 and others.get("degrees")
            closing = bool(longitudes and len(ticks) > 2 and ticks[0] == ticks[-1])
            ticks = _in_one_piece(ticks[: len(ticks) - closing]) if longitudes else ticks
            order = np.argsort(ticks)
            values, ticks = values.take(order, axis), ticks[order]
            if not (np.isfinite(ticks).all() and (np.diff(ticks) > 0).all()):
                raise InputError(
                    f"The {'xyz'[axis]} coordinates of {name} repeat or are not finite. Give each "
                    "row and column one of its own."
                )
            places = np.resize(np.argsort(order), len(given))
            if (ends := bounds[axis]) is not None:
                reach = ends[order] - ticks[:, None]
                reach = reach - 360 * np.round(reach / 360) if longitudes else reach
                own, gaps = _between(np.sort(ticks[:, None] + reach), axis, name)
                values = np.insert(values, gaps + 1, np.nan, axis)
                places += np.searchsorted(gaps, places)
            else:
                own = middles(extended(ticks) if len(ticks) > 1 else ticks + (-1, 0, 1))
            edges.append(own)
            axes.append(Axis(np.asarray(given), places))
        by_centres = all(ends is None for ends in bounds)
        return cls(values, tuple(edges), by_centres=by_centres, axes=tuple(axes), **others)

    @classmethod
    def from_corner(
        cls, values: Array, corner: Sequence[float], steps: Sequence[float], **others: Any
    ) -> Raster:
        """From the outer corner of the first cell, and steps of either sign along each axis."""
        edges = [
            start + step * np.arange(n + 1)
            for start, step, n in zip(corner, steps, values.shape, strict=True)
        ]
        axes = tuple(Axis(middles(own), np.argsort(own[1:])) for own in edges)
        falling = tuple(axis for axis, step in enumerate(steps) if step < 0)
        return cls(np.flip(values, falling), tuple(map(np.sort, edges)), axes=axes, **others)

    def place(self, index: tuple[int, ...]) -> str:
        """Where a cell is, for a message."""
        if self.edges is not None:
            centre = [(e[k] + e[k + 1]) / 2 for e, k in zip(self.edges, index, strict=True)]
            return format_point(
                np.array(centre) if self.affine is None else self.affine @ [*centre, 1]
            )
        if len(index) == 2:
            row = self.values.shape[1] - index[1]
            return f"row {row}, column {index[0] + 1} of its data, counting from 1"
        return f"entry {', '.join(str(k + 1) for k in index)} of its data, counting from 1"


class Picture(NamedTuple):
    """A raster of brightness, the value that stands for white, and the opacity from 0 to 1."""

    grey: Raster
    white: float
    opacity: Array | float = 1.0

    @classmethod
    def from_samples(cls, samples: Array, top: float) -> Picture:
        """From (rows, columns, grey or red, green and blue, and perhaps opacity), out of `top`."""
        count = samples.shape[2]
        weights = np.array(_LUMA if count >= 3 else (1000,), np.float32)
        grey = sum(weight * samples[..., k] for k, weight in enumerate(weights))
        opacity = samples[::-1, :, -1].T / np.float32(top) if count in (2, 4) else 1.0
        return cls(Raster.from_rows(np.asarray(grey / np.float32(1000 * top))), 1.0, opacity)

    def looks_like_ink(self) -> bool:
        """Whether it is mostly white, its rim above all, with something dark on it."""
        seen = self.grey.values * self.opacity
        if seen.ndim != 2 or self.grey.edges is not None or self.grey.no_data:  # a measurement
            return False
        paper = seen > _PAPER * self.white
        rim = np.concatenate([paper[[0, -1]].ravel(), paper[:, [0, -1]].ravel()])
        ink = (self.grey.values < self.white / 2) & (np.asarray(self.opacity) > 0.5)
        return bool(ink.any() and (paper.mean() > 0.6 or paper.mean() > 0.25 and rim.mean() > 0.75))

    def density(self, invert: bool) -> Raster:
        """Bright is mass unless `invert`, and transparent is empty. A negative value stays one."""
        values = self.grey.values
        if invert:
            values = np.where(
                values < -ROUNDING * self.white, values, (self.white - values).clip(0)
            )
        return self.grey._replace(values=values * self.opacity)


def as_real(values: Array, name: object) -> Array:
    """As floating-point numbers that hold every digit, in as little memory as that allows."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype}, not real numbers. Save one real part.")
    return values.astype(np.result_type(values.dtype, np.float32))


def without_no_data(values: Array, marker: float, name: object) -> Array:
    """`as_real`, with NaN for the marker. That is often printed with fewer digits than it has."""
    real = as_real(values, name)
    with np.errstate(over="ignore"):
        # The two usual markers of floats are their extremes, which no density comes near.
        marked = (real == real.dtype.type(marker)) | (abs(marker) > 1e30) & (abs(real) > 1e30)
    real[marked] = np.nan
    return real


def with_packed_zeros(values: Array, step: float) -> Array:
    """Values that were packed as whole steps. Up to half a step below 0 is their nearest to it."""
    return np.where((values < 0) & (values > -0.51 * abs(step)), 0, values)


def _in_one_piece(longitudes: Array) -> Array:
    """A region that lies across the place where its longitudes start again, joined there."""
    rising = np.sort(longitudes)
    gaps, beyond = np.diff(rising), 360 - (rising[-1] - rising[0])
    if not (len(gaps) and beyond > 0 and gaps.max() > 2 * beyond):
        return longitudes
    return longitudes + 360 * (longitudes <= rising[gaps.argmax()]) - 360 * (rising[0] >= 0)


def _between(ends: Array, axis: int, name: str) -> tuple[Array, Array]:
    """The edges of cells with given ends, and of the gaps between; and the cell before each gap."""
    widths, gaps = np.diff(ends).ravel(), ends[1:, 0] - ends[:-1, 1]
    slack = _TOUCHING * np.minimum(widths[1:], widths[:-1])
    if not (np.isfinite(ends).all() and (widths > 0).all() and (gaps >= -slack).all()):
        raise InputError(
            f"The cells of {name} overlap or are empty, by their {'xyz'[axis]} bounds. Correct the "
            "bounds, or drop them."
        )
    apart = np.flatnonzero(gaps > slack)
    edges = np.insert(np.r_[ends[:, 0], ends[-1, 1]], apart + 1, ends[apart, 1])
    return edges, apart
