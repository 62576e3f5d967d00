"""The densities that a slice may have: between 0 and a cap, with a given mass in each piece."""

from __future__ import annotations

import numpy as np

from fvot.runtime.arrays import Array
from fvot.scheme.space import OrderedCells

SIGNS = (1, -1)  # How each of the `margins` changes with the density.
_MOST_ROUNDS = 60  # Each at least halves what is left, so these reach rounding.
_BISECTIONS, _WIDEST = 16, 60  # For the analytic centre, and the range of asinh λ that they search.
_HIGHEST = 1 - 2**-50  # Of the cap, so that rounding never closes the room below it.


class Admissible:
    """The constraints on each slice. Nothing here communicates.

    Args:
        cells: Those of the density.
        density: Any that has the right masses.
        cap: (cells,) positive, and with room for the mass in each piece; or None.

    Attributes:
        masses: That of each piece.
        uniform: The constant density of each piece. It scales the barrier, so that a light piece is
            treated as a heavy one is; on one piece it is 1.
        flat: The density that lies deepest inside the constraints; with no cap, the uniform one.
    """

    keeps_mass = True

    def __init__(self, cells: OrderedCells, density: Array, cap: Array | None = None) -> None:
        self._cells, self.masses = cells, cells.masses(density)
        self.flat = self.uniform = cells.spread(self.masses / cells.by_piece(cells.volumes))
        self.cap = cap
        if cap is not None:
            # No cell can hold more than its piece's mass, so this makes any cap finite.
            self.cap = np.minimum(cap, 4 * cells.spread(self.masses) / cells.volumes)
            self.flat = self.with_right_mass(self._analytic_centre(self.cap))

    def margins(self, density: Array) -> list[Array]:
        """What must stay positive: the density, and any room under the cap."""
        return [density] if self.cap is None else [density, self.cap - density]

    def falls(self, density: Array, change: Array) -> list[Array]:
        """The share of each of the `margins` that a change would take away, cell by cell."""
        pairs = zip(SIGNS, self.margins(density), strict=False)
        return [-sign * change / margin for sign, margin in pairs]

    def give(self, density: Array) -> Array:
        """How freely each cell can gain or lose mass: ρ(1 − ρ/c)."""
        return density if self.cap is None else density * (1 - density / self.cap)

    def lifted(self, density: Array, lift: Array | float) -> Array:
        """Mix in some of the flat density, keeping the mass."""
        return (density + lift * self.flat) / (1 + lift)

    def with_right_mass(self, density: Array) -> Array:
        """Bring each slice, piece by piece, to its mass, in proportion to the `give`."""
        cells = self._cells
        if self.cap is None:
            return density * cells.spread(self.masses / cells.masses(density))
        for _ in range(_MOST_ROUNDS):
            give = self.give(density := np.minimum(density, _HIGHEST * self.cap))
            missing = self.masses - cells.masses(density)
            share = missing / cells.masses(give)
            density = density + cells.spread(share.clip(-0.5, 0.5)) * give
            if not abs(share).max(initial=0) > 0.5:
                break
        return np.minimum(density, _HIGHEST * self.cap)

    def least(self, slopes: Array) -> Array:
        """For each row of `slopes`, its least integral against any of these densities.

        The mass fills the cells where the slope is lowest, up to the cap.
        """
        cells = self._cells
        if self.cap is None:
            return cells.by_piece(slopes, np.minimum) @ self.masses
        # By duality, any level gives a lower bound; this one, where the mass runs out, the best.
        capacity, levels = self.cap * cells.volumes, np.empty((len(slopes), len(self.masses)))
        for piece, (start, stop) in enumerate(zip(cells.pieces, cells.pieces[1:], strict=False)):
            for k, row in enumerate(slopes[:, start:stop]):
                order = np.argsort(row)
                last = np.searchsorted(capacity[start:stop][order].cumsum(), self.masses[piece])
                levels[k, piece] = row[order[min(last, len(row) - 1)]]
        return levels @ self.masses + np.minimum(slopes - cells.spread(levels), 0) @ capacity

    def _analytic_centre(self, cap: Array) -> Array:
        """Where the barrier is least: 1/ρ − 1/(c − ρ) is a constant λ on each piece."""
        cells, level = self._cells, np.zeros(len(self.masses))
        for halvings in range(1, _BISECTIONS):
            x = cells.spread(np.sinh(level)) * cap / self.uniform
            smaller = 2 * cap / (2 + abs(x) + np.hypot(2, x))
            density = np.where(x > 0, smaller, cap - smaller)
            heavy = cells.masses(density) > self.masses
            level += np.where(heavy, _WIDEST, -_WIDEST) / 2**halvings
        return density


class Unbalanced(Admissible):
    """Slices of any mass up to the `most`, (slices, pieces). The `masses` give only the scale."""

    keeps_mass = False

    def __init__(self, cells: OrderedCells, density: Array, most: Array) -> None:
        super().__init__(cells, density)
        self._most = most

    def with_right_mass(self, density: Array) -> Array:
        return density

    def least(self, slopes: Array) -> Array:
        lowest = self._cells.by_piece(slopes, np.minimum)
        return (np.minimum(lowest, 0) * self._most).sum(axis=1)
