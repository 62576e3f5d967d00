"""A preconditioner for the Schur complement S = C + B A⁻¹ Bᵀ.

Transport nearly commutes with the Laplacian (Facca, Todeschi, Natale and Benzi, arXiv 2209.00315):

    S⁻¹ ≈ Q (C Q + B D Bᵀ)⁻¹,    Q = diag(1/m) L_ρ diag(1/ρ),    D = diag(1/(m ρ̄))

where L_ρ is the weighted Laplacian on the coarse cells; with a leak, plus its rate times mρ.
What is inverted, roughly, is the inner matrix M = diag(ρ) (C Q + B D Bᵀ) diag(ρ), whose smooth
vectors are constants.

Q takes second differences, so it magnifies what the inner solve leaves over in small cells, and in
those that data hold firmly. Where there are such cells, a Jacobi sweep on S takes that out again.
"""

from __future__ import annotations

import numpy as np

from fvot.linalg.graphs.network import Neighbours
from fvot.runtime.arrays import Array
from fvot.runtime.backend import has_options
from fvot.runtime.kernels import shared
from fvot.runtime.lanes import Doubles, Indices, Reals, Singles, Window, chunks, double, rows, zeros
from fvot.runtime.sharing.strips import from_strips, to_strips
from fvot.scheme.equations import Equations
from fvot.scheme.linearisation import Linearisation
from fvot.scheme.terms.transport import Faces, conductances
from fvot.solver.linear.cycle import VCycle
from fvot.solver.linear.ilu import Safeguards
from fvot.solver.linear.inner_ksp import InnerKSP
from fvot.solver.linear.inner_matrix import InnerMatrix, inner_pattern

# The smoother factors M with its diagonal raised by a share. Too much costs iterations, about 7%
# for each 0.05. With too little the factor is unstable, and that sets in sooner on a finer mesh:
# the share rises with the cells across, from the least to the most at `_FINE`. The linear mean,
# whose C has no diffusion, needs more, and so do noisy data.
_LEAST_SHIFT, _MOST_SHIFT, _FINE, _LINEAR_SHIFT = 0.03, 0.1, 240, 0.2
# In the last two nodes of a path with an open end, rows of empty cells are far from dominant, and
# in some orders of the cells a few pivots pass through 0. So none may fall below this share of its
# diagonal there. So too with firm data. Elsewhere such a floor costs iterations.
_END_FLOOR = 0.85
# On a graded mesh such a shift would drown all but a thin cell's strongest faces. The smoother then
# makes up for dropped fill, and its shift only covers the factor's rounding to 16 bits.
_GRADED_SHIFT, _COMPENSATION = 0.01, 0.5
# The damping of that sweep in the smallest cells, where rough data suffer from more; and if wary.
_JACOBI, _WARY_JACOBI = 0.15, 0.6
# The same in firm cells. They are those whose cost outweighs transport at this squared wave number.
_FIRM_JACOBI, _FIRM_WAVES = 0.7, 1000
_LEAST_SHARE = 1e-14  # Of a row's diagonal that is not the cap's. Below it there is only rounding.


class Commutator:
    """Applies the preconditioner to this rank's densities in lanes. All calls are collective.

    Args:
        equations: The problem.
        prefix: For options. Any under `<prefix>inner_` puts a PETSc KSP in the V-cycle's place.

    Attributes:
        sweeps: Whether it has that sweep.
        wary: As in `VCycle.solve`, from the next `update` on.
    """

    wary = False

    def __init__(self, equations: Equations, prefix: str) -> None:
        self._space, self._time = space, time = equations.space, equations.time
        self._pattern = pattern = inner_pattern(space, equations.harmonic)
        self.sweeps = space.smallness is not None or equations.firmness is not None
        self.inner: VCycle | InnerKSP
        if has_options(prefix + "inner_"):
            self.inner = InnerKSP(pattern, time, prefix + "inner_")
        else:
            self.inner = VCycle(pattern, space, time, _safeguards(equations), self.sweeps)
        itself = np.arange(space.coarse.size, dtype=np.int32)
        self._faces = Faces.of(space.coarse, itself, equations.harmonic)
        self._matrix = InnerMatrix(equations, self._faces, pattern, self.inner.held)
        self._work = zeros(space.coarse.size, time.lanes, dtype=np.float32)
        self._conductance = zeros(len(space.coarse.left), time.lanes)

    def update(self, point: Linearisation, scale: Array) -> None:
        """Follow it. Residuals will come multiplied by `scale`, (coarse cells, lanes)."""
        density = self._time.nodes_to_lanes(point.iterate.density, fill=1.0)
        conductances(self._faces, density, self._conductance)
        self._leak = None if point.local is None else density * np.c_[point.local.rate]
        density /= point.equations.uniform[:, None]
        self._weight = np.divide(density, scale, out=np.zeros_like(scale), where=scale > 0)
        self._matrix.assemble(point, self.inner.matrix)
        if point.cap_stiffness is not None:
            self._soften_full_cells(point.cap_stiffness * scale**2)
        if self.inner.remainder is not None:
            damping = self._damping(point.equations.firmness, density)
            self._sweep = damping * scale / np.where(scale > 0, self._weight, 1)
        self.inner.update()

    def apply(self, residual: Array, out: Array) -> None:
        """The result is 0 in the lanes with no unknown node. It may have some mass."""
        space, time, inner = self._space, self._time, self.inner
        _weigh(residual, self._weight, self._work)
        to_strips(time, self._work, inner.held, inner.source)
        inner.solve(self.wary)
        from_strips(time, inner.solution, inner.owned, self._work)
        _diffuse(space.coarse.neighbours, self._conductance, space.coarse.volumes, self._work, out)
        if self._leak is not None:
            _add_product(self._work, self._leak, out)
        if inner.remainder is not None:
            from_strips(time, inner.remainder, inner.owned, self._work)
            _add_product(self._work, self._sweep, out)
        time.tie(out.T)

    def destroy(self) -> None:
        """Free what PETSc holds."""
        if isinstance(self.inner, InnerKSP):
            self.inner.destroy()

    def _damping(self, firmness: Array | None, density: Array) -> Array:
        damping, time = np.zeros((1, 1)), self._time
        if (small := self._space.smallness) is not None:
            damping = (_WARY_JACOBI if self.wary else _JACOBI) * small[:, None]
        if firmness is None:
            return damping
        firm = time.nodes_to_lanes(firmness) * density
        return np.maximum(damping, _FIRM_JACOBI * firm / (firm + time.rate**2 / _FIRM_WAVES))

    def _soften_full_cells(self, pressed: Array) -> None:
        """Scale down the rows of cells at the cap to what they would be without it.

        The pressure makes them larger by many decades, and they would drown the rest of their
        aggregates. This halves the iterations at a bottleneck.
        """
        time, held = self._time, self.inner.held
        share = np.maximum(1 - pressed, _LEAST_SHARE)
        self._weight *= share
        window = Window.zeros(held[time.comm.rank], time.all_time_lanes)
        to_strips(time, share, held, window)
        _scale_rows(self._pattern.csr.starts, window, self.inner.matrix)


def _safeguards(equations: Equations) -> Safeguards:
    """Those of the smoother."""
    space, time = equations.space, equations.time
    fineness = min(space.coarse.size ** (1 / space.dimension) / _FINE, 1)
    diffuses = equations.harmonic and equations.firmness is None
    shift = max(_MOST_SHIFT * fineness, _LEAST_SHIFT) if diffuses else _LINEAR_SHIFT
    loose = np.isin(range(time.all_time_lanes), time.all_loose)
    floors = _END_FLOOR * (loose | (equations.firmness is not None))
    if space.smallness is None:
        return Safeguards(shift, floors, 0.0)
    return Safeguards(_GRADED_SHIFT if equations.harmonic else shift, floors, _COMPENSATION)


@shared("factors")
def _scale_rows(starts: Indices, factors: Doubles, matrix: Singles) -> None:
    for row in rows(factors):
        for entry in range(starts[row], starts[row + 1]):
            for band in range(3):
                for k in chunks(factors):
                    matrix[entry, band, k] *= factors[row, k]


@shared("out")
def _weigh(values: Singles, weight: Doubles, out: Singles) -> None:
    for cell in rows(out):
        for k in chunks(out):
            out[cell, k] = values[cell, k] * weight[cell, k]


@shared("out")
def _add_product(values: Singles, weight: Doubles, out: Doubles) -> None:
    for cell in rows(out):
        for k in chunks(out):
            out[cell, k] += values[cell, k] * weight[cell, k]


@shared("out")
def _diffuse(
    graph: Neighbours, conductance: Doubles, volumes: Reals, values: Singles, out: Doubles
) -> None:
    """out = diag(1/m) L values."""
    for cell in rows(out):
        inverse = 1 / volumes[cell]
        for k in chunks(out):
            here, total = double(values[cell, k]), 0.0
            for side in range(graph.starts[cell], graph.starts[cell + 1]):
                total += conductance[graph.faces[side], k] * (here - values[graph.cells[side], k])
            out[cell, k] = total * inverse
