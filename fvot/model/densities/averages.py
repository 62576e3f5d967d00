"""The means over cells of data that are no density: a speed, a cap or a potential.

Where a density has no data it is 0. These have no value there, and a cell takes the mean of the
part that has one.
"""

from __future__ import annotations

import warnings

import numpy as np

from fvot.errors import InputError
from fvot.io.grids.raster import Raster
from fvot.mesh.core import Mesh
from fvot.model.densities import rasters, resample
from fvot.runtime.arrays import Array, format_point

_SOME = 1e-3  # Of a cell. A smaller part of it comes of rounding.


def of_raster(
    raster: Raster, mesh: Mesh, name: str, is_speed: bool, may_stretch: bool = False
) -> Array:
    """One value a control volume."""
    if rasters.is_list(raster, mesh):
        return resample.from_list(raster.values.astype(float), mesh)
    carry = rasters.carrier(raster._replace(no_data=True), mesh, name, may_stretch)
    return carried(raster.values, carry, mesh, name, is_speed)


def carried(values: Array, carry: rasters.Carrier, mesh: Mesh, name: str, is_speed: bool) -> Array:
    """The same for any data. Of a speed, the slowness is averaged, since times add up."""
    known = ~np.isnan(values := values.astype(float))
    cover = carry(known.astype(float))[0]
    if (bare := ~(cover > _SOME)).any():
        raise InputError(
            f"{name} has no value at {format_point(mesh.centers[bare.argmax()])} (such cells: "
            f"{bare.sum()}). It must cover the whole domain: fill its gaps, or make them walls."
        )

    def touches(part: Array) -> Array:
        return carry(part.astype(float))[0] > _SOME * cover if part.any() else np.zeros_like(bare)

    odd = known & ~(values > 0) if is_speed else np.isinf(values)
    sound = known & ~odd
    terms = np.divide(1, values, out=np.zeros(values.shape), where=sound) if is_speed else values
    least = terms[sound].min() if sound.any() else 0.0  # What is carried must not be negative.
    weight = carry(sound.astype(float))[0] if odd.any() else cover
    with np.errstate(all="ignore"):
        means = least + carry(np.where(sound, terms - least, 0))[0] / weight
        means = np.where(weight > _SOME * cover, 1 / means if is_speed else means, 0)
    if not is_speed:
        means[touches(odd & (values > 0))] = np.inf
        means[touches(odd & (values < 0))] = -np.inf
    elif (crossed := touches(odd) & (means > 0)).any():
        warnings.warn(
            f"{name} is 0 or less in part of {crossed.sum()} cells, as at "
            f"{format_point(mesh.centers[crossed.argmax()])}, and that part is passed over. If it "
            "is a wall, leave it out of the mesh.",
            stacklevel=2,
        )
    return means
