"""The problems that are timed. Each is named KIND:SIZE, such as "shapes:128" or "cross:5".

They use the public interface alone, so that any checkout can be timed on them.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import grading
import numpy as np

import fvot

BAY = Path(__file__).parents[1] / "meshes" / "bay.geo"
EVERYDAY = ("photos:128", "shapes:128", "blobs:128", "rooms:128", "bay:64", "cross:5")


class Workload(NamedTuple):
    """The arguments of `fvot.solve`."""

    mesh: Any
    rho0: Any
    rho1: Any
    steps: int = 16


def load(name: str) -> Workload:
    """The workload called KIND:SIZE."""
    kind, size = name.split(":")
    return KINDS[kind](int(size))


def photos(n: int) -> Workload:
    """Two 8-bit pictures of noise with the spectrum of a photograph. n is a power of 2."""
    size = max(n, 512)
    frequencies = np.fft.fftfreq(size, 1 / size)
    falloff = (1 + np.hypot(frequencies, frequencies[:, None])) ** -1.5
    pictures = []
    for seed in (1, 2):
        white = np.random.default_rng(seed).normal(size=falloff.shape)
        noise = np.fft.ifft2(falloff * np.fft.fft2(white)).real
        grey = (0.45 + 0.3 * (noise - noise.mean()) / noise.std()).clip(0, 1)
        pictures.append((255 * grey.reshape(n, -1, n, size // n).mean(axis=(1, 3))).round())
    return Workload(_square(n), *pictures)


def shapes(n: int) -> Workload:
    """A flower of five petals turns into a ring."""
    points = _pixels(n)
    from_flower, from_ring = points - (0.4 + 0.45j), points - (0.6 + 0.55j)
    flower = abs(from_flower) < 0.22 + 0.1 * np.cos(5 * np.angle(from_flower))
    return Workload(_square(n), flower, abs(abs(from_ring) - 0.25) < 0.06)


def blobs(n: int) -> Workload:
    """A small blob crosses an empty square."""
    return Workload(_square(n), _blob((0.15, 0.2), 0.08), _blob((0.85, 0.75), 0.08))


def rooms(n: int) -> Workload:
    """A blob squeezes through two doors."""
    points, free = _pixels(n), np.ones((n, n), bool)
    for door in (0.35 + 0.8j, 0.65 + 0.2j):
        free &= (abs((points - door).real) >= 0.02) | (abs((points - door).imag) <= 0.06)
    return Workload(_square(n, free), _blob((0.16, 0.3), 0.15), _blob((0.84, 0.7), 0.15))


def bay(n: int) -> Workload:
    """A blob splits round the islands of a bay that is n triangles long."""
    mesh = fvot.mesh.read(BAY, size=2.4 / n)
    corner, sides = mesh.centers.min(axis=0), np.ptp(mesh.centers, axis=0)
    ends = []
    for place in ((0.12, 0.4), (0.88, 0.5)):
        cell = ((mesh.centers - corner - sides * place) ** 2).sum(axis=1).argmin()
        ends.append(_blob(mesh.centers[cell], 0.12 * sides[0]))
    return Workload(mesh, *ends)


def cube(n: int) -> Workload:
    """A ball moves along the diagonal of a cube."""
    mesh = fvot.mesh.box([0] * 3, [1] * 3, [n] * 3)
    squares = (((mesh.centers - centre) ** 2).sum(axis=1) for centre in (0.3, 0.7))
    return Workload(mesh, *(np.maximum(1 - square / 0.09, 0) ** 2 for square in squares))


def cross(level: int) -> Workload:
    """The paper's cross."""
    return _paper(fvot.gallery.cross, level)


def translation(level: int) -> Workload:
    """The paper's translation."""
    return _paper(fvot.gallery.translation, level)


def gaussians(level: int) -> Workload:
    """Two Gaussians on the paper's mesh, cut off by its sides. The exact distance is 0.536165."""
    mesh = fvot.mesh.unit_square(level)
    squares = (((mesh.centers - centre) ** 2).sum(axis=1) for centre in (0.3, 0.7))
    return Workload(mesh, *(np.exp(-square / 0.05) for square in squares), 2**level)


def on_graded(make: Callable[[int], Any], n: int) -> Workload:
    """A wide blob crosses one of the meshes of `grading`."""
    return Workload(make(n), _blob((0.3, 0.3), 0.25), _blob((0.7, 0.65), 0.25))


KINDS = {
    kind.__name__: kind
    for kind in (photos, shapes, blobs, rooms, bay, cube, cross, translation, gaussians)
} | {make.__name__: partial(on_graded, make) for make in grading.MESHES}


def _paper(case: Any, level: int) -> Workload:
    return Workload(fvot.mesh.unit_square(level), case.rho0, case.rho1, 2**level)


def _square(n: int, mask: np.ndarray | None = None) -> Any:
    return fvot.mesh.box((0, 0), (1, 1), (n, n), mask=mask)


def _pixels(n: int) -> np.ndarray:
    """(n, n) the centres of the cells of `_square`, as x + iy."""
    ticks = (np.arange(n) + 0.5) / n
    return ticks[:, None] + 1j * ticks


def _blob(centre: Any, radius: float) -> Callable[[np.ndarray], np.ndarray]:
    def density(x: np.ndarray) -> np.ndarray:
        square = ((x[0] - centre[0]) ** 2 + (x[1] - centre[1]) ** 2) / radius**2
        return 1 + np.cos(np.pi * np.minimum(square, 1))

    return density


def family(name: str, count: int = 20) -> tuple[fvot.mesh.Mesh, np.ndarray]:
    """For "family:n", seeded sums of three bumps on n × n cells; for "digits:n", strokes."""
    cells, rng = int(name.split(":")[1]), np.random.default_rng(0)
    mesh = fvot.mesh.box((0, 0), (1, 1), (cells, cells))
    if name.startswith("digits"):
        return mesh, _strokes(cells, count)
    centres, radii = rng.uniform(0.2, 0.8, (count, 3, 1, 2)), rng.uniform(0.1, 0.3, (count, 3, 1))
    return mesh, np.maximum(1 - ((mesh.centers - centres) ** 2).sum(axis=3) / radii**2, 0).sum(1)


def _strokes(cells: int, count: int) -> np.ndarray:
    """Pictures like written digits: a smooth stroke, on a sixth of the cells."""
    rng, pictures = np.random.default_rng(0), []
    for _ in range(count):
        knots = rng.uniform(0.2, 0.8, (5, 2)) @ (1, 1j)
        line = np.interp(np.linspace(-0.4, 4.4, 240), range(5), knots)
        line = np.convolve(line, np.hanning(61) / 30, "valid")
        away = abs(_pixels(cells)[..., None] - line).min(axis=2)
        pictures.append((255 * (3 - 28 * away).clip(0, 1)).round().ravel())
    return np.array(pictures)
