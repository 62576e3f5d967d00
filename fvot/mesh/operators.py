"""The operators of the paper's section 2.2, as distributed PETSc matrices."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fvot.mesh.volumes import ControlVolumes
from fvot.runtime.arrays import Array
from fvot.runtime.backend import MPI, PETSc


@dataclass(frozen=True)
class Operators:
    """Two-point operators. Use it in a `with` block, or call `destroy`.

    Fine cells are those of the potential: the quadrilaterals if enriched, else the control volumes.

    Attributes:
        gradient: Fine cells to faces, (a_L − a_K) / d_σ.
        divergence: Faces to fine cells; minus the adjoint of the gradient for the two masses.
        mass: Diagonal, the measures of the control volumes.
        fine_mass: Diagonal, the measures of the fine cells.
        face_mass: Diagonal, m_σ d_σ.
        injection: Control volumes to fine cells.
        linear_mean: Fine cells to faces, (d_Kσ a_K + d_Lσ a_L) / d_σ.
    """

    gradient: PETSc.Mat
    divergence: PETSc.Mat
    mass: PETSc.Mat
    fine_mass: PETSc.Mat
    face_mass: PETSc.Mat
    injection: PETSc.Mat
    linear_mean: PETSc.Mat

    def destroy(self) -> None:
        """Free the matrices."""
        for matrix in vars(self).values():
            matrix.destroy()

    def __enter__(self) -> Operators:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()


def assemble_operators(
    coarse: ControlVolumes, fine: ControlVolumes, parent: Array, comm: MPI.Comm
) -> Operators:
    """Build the operators, with rows shared evenly among the ranks."""

    def pick(index: Array, count: int) -> sparse.csr_matrix:
        rows = np.arange(len(index))
        return sparse.csr_matrix((np.ones(len(index)), (rows, index)), (len(index), count))

    def diagonal(values: Array) -> sparse.spmatrix:
        return sparse.spdiags(values[None], [0], len(values), len(values))

    left, right = (pick(side, len(fine.volumes)) for side in fine.faces.T)
    length = fine.distances.sum(axis=1)
    matrices = {
        "gradient": diagonal(1 / length) @ (right - left),
        "divergence": diagonal(1 / fine.volumes) @ (left - right).T @ diagonal(fine.areas),
        "mass": diagonal(coarse.volumes),
        "fine_mass": diagonal(fine.volumes),
        "face_mass": diagonal(fine.areas * length),
        "injection": pick(parent, len(coarse.volumes)),
        "linear_mean": diagonal(fine.shares) @ left + diagonal(1 - fine.shares) @ right,
    }
    return Operators(**{name: _distribute(whole, comm) for name, whole in matrices.items()})


def _distribute(whole: sparse.spmatrix, comm: MPI.Comm) -> PETSc.Mat:
    def start(count: int, rank: int) -> int:  # PETSc's own default layout
        return rank * (count // comm.size) + min(rank, count % comm.size)

    rows, columns = (range(start(n, comm.rank), start(n, comm.rank + 1)) for n in whole.shape)
    part = whole.tocsr()[rows.start : rows.stop].sorted_indices()
    return PETSc.Mat().createAIJ(
        ((len(rows), whole.shape[0]), (len(columns), whole.shape[1])),
        csr=(part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data),
        comm=comm,
    )
