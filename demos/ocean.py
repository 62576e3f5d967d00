"""A bloom drifts through the oceans of a made-up planet, from xarray in to NetCDF and a map out.

The field is a `DataArray` in degrees with NaN on land, as a satellite's would be. `from_raster`
makes its grid a globe with coasts, so distances are in kilometres, and go round the continents.

    python demos/ocean.py [--degrees D] [--output DIR]
"""

import argparse
from pathlib import Path

import numpy as np
import xarray
from mpi4py import MPI

import fvot

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--degrees", type=float, default=2.0, help="the width of a cell")
parser.add_argument("--output", type=Path, default="output", help="the folder for the results")
args, _ = parser.parse_known_args()
args.output.mkdir(parents=True, exist_ok=True)

lon, lat = np.arange(-180, 180, args.degrees), np.arange(90, -90.1, -args.degrees)
east, north = np.radians(np.meshgrid(lon, lat))


def away(place: tuple[float, float]) -> np.ndarray:
    """The angle in degrees from a place to each cell."""
    x, y = np.radians(place)
    cosine = np.sin(y) * np.sin(north) + np.cos(y) * np.cos(north) * np.cos(east - x)
    return np.degrees(np.arccos(cosine.clip(-1, 1)))


# Continents are discs with ragged coasts. The largest has a lake.
DISCS = [(-90, 42, 27), (-68, 5, 17), (-58, -22, 20), (70, 42, 33), (25, 0, 26), (140, -25, 17)]
ragged = 3 * np.sin(9 * east + 2) * np.cos(7 * north) + 2 * np.sin(14 * east - 11 * north)
land = np.any([away((x, y)) + ragged < size for x, y, size in DISCS], axis=0)
land = (land & (away((70, 45)) > 7)) | (np.degrees(north) + ragged < -72)

blooms = [0.004 + np.exp(-((away(place) / 14) ** 2)) for place in ((-135, 5), (-22, 25))]
coordinates = {"month": ["January", "July"], "lat": lat, "lon": lon}
chlorophyll = xarray.DataArray(np.where(land, np.nan, blooms), coordinates)

# No mass can reach a lake, so it is left out. A warning says how much of the mass that drops.
sea = fvot.mesh.from_raster(chlorophyll).largest_piece()
geodesic = fvot.solve(sea, *chlorophyll, tol=1e-4, monitor=fvot.progress)
geodesic.plot(args.output / "ocean.png", times=6, scale="log", limits=(3e-10, 1e-7))
geodesic.save(args.output / "ocean.nc")
true = fvot.plan(sea, *chlorophyll, accuracy=0.01)

halfway = geodesic.to_xarray().sel(time=0.5)
if MPI.COMM_WORLD.rank == 0:
    print(sea)
    print(f"distance: {geodesic.distance:.0f} km")
    print(f"true distance: {true.distance:.0f} km")
    print(f"mass halfway: {float((halfway.density * halfway.cell_area).sum()):.6f}")
