"""The potential ∫ K(|x − y|) ρ(y) dy of an interaction, with each cell's mass at its centre."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy

from fvot.errors import InputError
from fvot.mesh.core import Mesh
from fvot.mesh.lattice import Lattice
from fvot.mesh.sphere.shell import into_space
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import collective
from fvot.runtime.sharing.threads import cut

Kernel = Callable[[Array], Array]

_SHARE = 0.5  # Of a rank's memory, for its rows of the matrix.
_BLOCK = 2_000_000  # Pairs that the kernel is given at once.
_NODES = 32  # Of the quadrature over a cell's own pairs.


class Convolution:
    """By FFTs on a box, and elsewhere by a matrix whose rows the ranks share. Collective.

    Args:
        kernel, mesh, comm: K; the cells; and the ranks.
        memory: The bytes that this rank may take.
    """

    def __init__(self, kernel: Kernel, mesh: Mesh, comm: MPI.Comm, memory: float) -> None:
        self._mesh, self._comm = mesh, comm
        self._box = mesh.geometry if mesh.kind == "box" else None
        with collective(comm):
            if isinstance(self._box, Lattice):
                self._shape, self._table = _on_lattice(kernel, self._box, mesh.volumes[:1])
            else:
                self._table = _rows(kernel, mesh, comm, memory)

    def __call__(self, density: Array) -> Array:
        """(n,) the same on every rank."""
        masses = density * self._mesh.volumes
        if not isinstance(self._box, Lattice):
            return np.concatenate(self._comm.allgather(self._table @ masses))
        grid, places = np.zeros(self._shape), tuple(self._box.indices.T)
        grid[places] = masses
        return self._comm.bcast(
            scipy.fft.irfftn(self._table * scipy.fft.rfftn(grid), self._shape)[places]
        )


def _on_lattice(kernel: Kernel, box: Lattice, volume: Array) -> tuple[list[int], Array]:
    """A grid on which no mass meets another the wrong way round, and the kernel's transform."""
    shape, offsets = [], []
    for axis, (count, step) in enumerate(zip(box.mask.shape, box.spacing, strict=True)):
        size = count if axis in box.periodic else scipy.fft.next_fast_len(2 * count - 1, real=True)
        shape.append(size)
        offsets.append(
            step * np.minimum(np.arange(size), size - np.arange(size)).clip(0, count - 1)
        )
    distances = np.sqrt(sum(own**2 for own in np.ix_(*offsets))).ravel()
    values, apart = np.empty(distances.shape), distances > 0
    values[apart] = _checked(kernel, distances[apart])
    values[~apart] = _within_cells(kernel, volume, box.dimension)
    return shape, scipy.fft.rfftn(values.reshape(shape))


def _rows(kernel: Kernel, mesh: Mesh, comm: MPI.Comm, memory: float) -> Array:
    count, points = len(mesh.volumes), into_space(mesh, mesh.centers)
    if (needed := 8 * count**2 / comm.size) > _SHARE * memory:
        raise InputError(
            f"An interaction between {count:,} cells needs {needed / 1e9:.3g} GB on each rank, but "
            f"the limit is {_SHARE * memory / 1e9:.3g} GB. Use a coarser mesh, or a box with a "
            "mask, on which it takes FFTs and little memory."
        )
    own = range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    matrix, diagonal = (
        np.empty((len(own), count)),
        _within_cells(kernel, mesh.volumes, mesh.dimension),
    )
    widths = mesh.volumes ** (1 / mesh.dimension)
    for run in cut(own, len(own) * count // _BLOCK + 1):
        distances = scipy.spatial.distance.cdist(points[run], points)
        # Cells on the two sides of a thin wall may have one centre.
        rows, columns = np.nonzero(distances < 1e-9 * widths)
        distances[rows, columns] = widths[columns]
        block = matrix[run.start - own.start : run.stop - own.start]
        block[:] = _checked(kernel, distances)
        block[rows, columns] = (diagonal[run][rows] + diagonal[columns]) / 2
    return matrix


def _within_cells(kernel: Kernel, volumes: Array, dimension: int) -> Array:
    """K between a cell and itself: K(0) if K is mild there, and else its mean over a ball."""
    d, half = dimension, dimension / 2
    widths = 2 * (volumes * scipy.special.gamma(half + 1) / np.pi**half) ** (1 / d)
    shares = np.array([1e-9, 1e-6, 1e-3, 1])
    nearest, nearer, near, far = _checked(kernel, shares[:, None] * widths)
    if (abs(nearest) * 1e-3**d > 0.9 * abs(nearer) + abs(near) + abs(far)).any():
        raise InputError(
            f"The kernel of Interaction grows as fast as 1/r^{d} near 0, so in {d}D any mass would "
            "have an infinite energy. Soften it, as by putting r + ε for r."
        )
    # The distance between two points of a ball, as a share s of its width, has this distribution.
    roots, weights = scipy.special.roots_sh_legendre(_NODES)
    s = roots**3
    weights = weights * roots**2 * s ** (d - 1) * scipy.special.betainc(half + 0.5, 0.5, 1 - s**2)
    means = weights @ _checked(kernel, s[:, None] * widths) / weights.sum()
    try:
        centre = kernel(np.zeros(1))
    except (ArithmeticError, ValueError):
        return means
    return np.where(abs(centre - near) <= 0.1 * abs(far - near), centre, means)


def _checked(kernel: Kernel, distances: Array) -> Array:
    if not np.isfinite(values := kernel(distances)).all():
        place = np.isfinite(values).argmin()
        raise InputError(
            f"The kernel of Interaction is {values.flat[place]} at the distance "
            f"{distances.flat[place]:.6g}. It must be finite at all but 0."
        )
    return values
