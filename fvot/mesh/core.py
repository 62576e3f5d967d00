"""The one mesh type: control volumes, the faces between them, and where they lie."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, singledispatch
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fvot.errors import InputError
from fvot.io import systems
from fvot.io.grids.raster import Axis
from fvot.mesh.lattice import Lattice
from fvot.mesh.links import components
from fvot.mesh.operators import Operators, assemble_operators
from fvot.mesh.solids.cut_cells import CutCells
from fvot.mesh.sphere.graticule import Graticule
from fvot.mesh.triangulation import Triangulation
from fvot.mesh.volumes import ControlVolumes
from fvot.runtime.arrays import Array, FieldLike, as_floats
from fvot.runtime.backend import MPI
from fvot.runtime.parallel import communicator, guarded

if TYPE_CHECKING:
    import pyproj
    import pyvista


@dataclass(frozen=True, eq=False, repr=False)
class Mesh(ControlVolumes):
    """An admissible finite-volume mesh, held whole by every rank. See `fvot.mesh` for makers.

    Attributes:
        kind: "triangles", "repaired", "voronoi", "box", "globe", or "grid" for a solid's cut cells.
        geometry: The shapes behind the control volumes, for pictures and particle paths.
        subdivision: For triangles, the quadrilaterals; numbers 3c to 3c + 2 lie in triangle c.
        kept: Which of the maker's vertices or grid cells became control volumes, if not all did.
        source: For triangles, the maker's own, with all its vertices. A saved mesh has none.
        system: The `crs` as WKT.
        axes: For a globe, or a box from a raster, the user's own coordinates.
        part: For a `largest_piece`, the mesh that it was cut from, and which of its cells it has.

    >>> import fvot
    >>> mesh = fvot.mesh.box((0, 0), (4, 1), (4, 1), mask=[[1], [1], [0], [1]])
    >>> print(mesh.pieces(), mesh.largest_piece().refined().volumes.sum())
    [0 0 1] 2.0
    """

    kind: str
    geometry: Triangulation | Lattice
    subdivision: ControlVolumes | None = None
    kept: Array | None = None
    source: Triangulation | None = None
    system: str | None = None
    axes: tuple[Axis, ...] | None = None
    part: tuple[Mesh, Array] | None = None

    @property
    def crs(self) -> pyproj.CRS | None:
        """The coordinate system, if it is known. Rasters in another are projected into it."""
        return systems.crs(self.system) if self.system else None

    @property
    def dimension(self) -> int:
        """The dimension of the domain itself: 2 for a surface in space."""
        return self.geometry.dimension

    @property
    def is_gridded(self) -> bool:
        """Whether it is a box or a globe, so that its values can be laid out as an array."""
        return self.kind in ("box", "globe")

    @property
    def in_degrees(self) -> bool:
        """Whether its positions are known to be longitudes and latitudes."""
        if self.system is not None:
            return systems.in_degrees(self.system)
        return bool(self.axes and self.axes[0].units.startswith("degree"))

    @property
    def length_unit(self) -> str | None:
        """That of its lengths, such as "km", if it is known."""
        if isinstance(shape := self.geometry, Graticule):
            return shape.length_unit
        if self.in_degrees:
            return None
        if self.system is not None:
            return systems.unit_name(self.system)
        units = {axis.units for axis in self.axes or ()}
        return units.pop() or None if len(units) == 1 else None

    @property
    def sample_points(self) -> Array:
        """(n, d) where functions are sampled: the centres, but inside the solid in a cut cell."""
        return self.geometry.inner_points if isinstance(self.geometry, CutCells) else self.centers

    def __repr__(self) -> str:
        return f"<Mesh {self.kind}: {len(self.volumes):,} cells, {self.geometry.describe()}>"

    def _repr_png_(self) -> bytes | None:
        return preview(self)

    def fine(self, enriched: bool) -> tuple[ControlVolumes, Array]:
        """The cells that carry the potential, and the control volume that holds each."""
        cells = self.subdivision if enriched and self.subdivision is not None else self
        ratio = len(cells.volumes) // len(self.volumes)
        return cells, np.arange(len(cells.volumes)) // ratio

    def averaged(self, values: Array) -> Array:
        """From one value a `fine` cell, of either kind, the mean over each control volume."""
        cells, parent = self.fine(len(values) > len(self.volumes))
        return np.bincount(parent, values * cells.volumes) / self.volumes

    def pieces(self) -> Array:
        """The number of the connected piece that each control volume belongs to."""
        return self._pieces.copy()

    def refined(self) -> Mesh:
        """The same domain, with cells half as wide. A surface keeps its flat faces."""
        return replace(refinement_of(self), system=self.system)

    def largest_piece(self) -> Mesh:
        """The mesh without its lakes: its connected piece of the largest measure.

        Data for the whole mesh still go on it. A warning then says what share of their mass is
        dropped.
        """
        return largest_piece_of(self)

    def path_lengths(self, point: ArrayLike, speed: FieldLike | None = None) -> Array:
        """The length of the shortest way from a point to each cell's centre.

        Ways go round walls, across seams, and along a surface.

        Args:
            point: Its coordinates, inside the domain.
            speed: Terrain, as in `fvot.plan`. The lengths are then times.

        Returns:
            (n,) the lengths, which are infinite in another piece.
        """
        return lengths_from(self, point, speed)

    def to_source(self, values: ArrayLike) -> Array:
        """From one value or row a control volume, the means over a solid's own cells."""
        if not isinstance(self.geometry, CutCells):
            raise InputError(
                f"to_source is for a solid's cut cells, not a mesh of kind {self.kind!r}."
            )
        if self.part is not None:
            return self.part[0].to_source(self.on_whole(self._by_cell(values)))
        return self.geometry.to_cells(self._by_cell(values))

    def on_whole(self, values: Array) -> Array:
        """From one value or row a cell of a `largest_piece`, the same with 0 in the others."""
        if self.part is None:
            return values
        found = np.zeros((len(self.part[1]), *values.shape[1:]))
        found[self.part[1]] = values
        return found

    def to_grid(self, values: ArrayLike) -> Array:
        """From one value or row a control volume, the grid of a box or a globe, with NaN in walls.

        It is indexed [x, y, z], so a flat one is drawn by `imshow(grid.T, origin="lower")`. A
        globe's is indexed [lon, lat], in the order that those were given in.
        """
        if not (self.is_gridded and isinstance(shape := self.geometry, Lattice)):
            raise InputError(
                f"to_grid is for a box or a globe, not a mesh of kind {self.kind!r}. Use "
                "to_pyvista instead."
            )
        grid = shape.laid_out(self._by_cell(values))
        if self.kind == "globe" and self.axes is not None:
            return grid[np.ix_(*(axis.places for axis in self.axes))]
        return grid

    def operators(self, comm: MPI.Comm | None = None, *, enriched: bool = True) -> Operators:
        """The two-point operators as distributed PETSc matrices.

        Args:
            comm: The communicator, `COMM_WORLD` by default.
            enriched: Whether they act on the subdivision, for a mesh that has one.
        """
        with guarded(comm := communicator(comm)):
            return assemble_operators(self, *self.fine(enriched), comm)

    def to_pyvista(self) -> pyvista.UnstructuredGrid:
        """One VTK cell a control volume, in the same order."""
        import pyvista

        points, connectivity, offsets, types = self.geometry.vtk_cells()
        cells = np.insert(connectivity, offsets[:-1], np.diff(offsets))
        return pyvista.UnstructuredGrid(cells, types, points)

    @cached_property
    def _pieces(self) -> Array:
        return components(self.faces[:, 0], self.faces[:, 1], len(self.volumes))

    def _by_cell(self, given: Any) -> Array:
        values = as_floats(given, "values")
        if values.shape[:1] != self.volumes.shape or values.ndim > 2:
            raise InputError(
                f"values has shape {values.shape}. Give one for each of {len(self.volumes)} cells."
            )
        return values


@singledispatch
def preview(mesh: object) -> bytes | None:
    """A mesh's picture in a notebook. `fvot.plot` registers it, since that rests on this module."""
    return None


@singledispatch
def largest_piece_of(mesh: object) -> Mesh:
    """`Mesh.largest_piece`, which `pieces` registers."""
    raise NotImplementedError


@singledispatch
def refinement_of(mesh: object) -> Mesh:
    """`Mesh.refined`. `makers.refinement` registers it, since that needs the makers."""
    raise NotImplementedError


@singledispatch
def lengths_from(mesh: object, point: Any, speed: Any) -> Array:
    """`Mesh.path_lengths`. `fvot.model` registers it, since that can read any speed."""
    raise NotImplementedError


def checked_mesh(mesh: Any) -> Mesh:
    """A `mesh` argument, if it is one of fvot's."""
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"mesh must come from fvot.mesh, not be a {type(mesh).__module__}."
            f"{type(mesh).__name__}. Convert it with fvot.mesh.read, from_dolfinx or voronoi."
        )
    return mesh
