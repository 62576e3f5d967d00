"""All that a two-point scheme needs to know of a mesh."""

from __future__ import annotations

from dataclasses import dataclass

from fvot.runtime.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class ControlVolumes:
    """Cells, and the inner faces between them. No flux crosses the boundary, so it has none.

    Attributes:
        centers: (n, d) points x_K. The line between neighbours is normal to their face.
        volumes: (n,) measures m_K.
        faces: (m, 2) the cells K and L on either side of each face.
        areas: (m,) measures m_σ of the faces.
        distances: (m, 2) distances d_Kσ and d_Lσ from the two centres to the face.
    """

    centers: Array
    volumes: Array
    faces: Array
    areas: Array
    distances: Array

    @property
    def transmissibilities(self) -> Array:
        """(m,) m_σ / d_σ."""
        return self.areas / self.distances.sum(axis=1)

    @property
    def shares(self) -> Array:
        """(m,) d_Kσ / d_σ, the weight of the first cell in a face's mean."""
        return self.distances[:, 0] / self.distances.sum(axis=1)
