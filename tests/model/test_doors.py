"""A mask on a coarser grid."""

import numpy as np
import pytest
from scipy import ndimage

from fvot.io.grids.raster import Raster
from fvot.mesh.makers.rasters import grid_domain
from fvot.mesh.regions import doors

pytestmark = [pytest.mark.serial, pytest.mark.filterwarnings("error::UserWarning")]


def two_rooms(column, *openings, dimension=2):
    free = np.ones((40,) * dimension, bool)
    free[column] = False
    for row in openings:
        free[(column, *[slice(row, row + 2)] * (dimension - 1))] = True
    return free


@pytest.mark.parametrize("column", [20, 21, 23])
@pytest.mark.parametrize("cells", [7, 10, 13])
@pytest.mark.parametrize("dimension", [2, 3])
def test_each_door_stays_open_and_the_wall_stays_whole(column, cells, dimension):
    shape = (cells,) * dimension
    assert ndimage.label(doors.coarsened(two_rooms(column, dimension=dimension), shape))[1] == 2
    coarse = doors.coarsened(two_rooms(column, 5, 30, dimension=dimension), shape)
    for half in np.array_split(coarse, 2, axis=1):
        assert ndimage.label(half)[1] == 1


def test_a_passage_that_must_close_names_the_resolution():
    free = np.ones((40, 40), bool)
    free[16:24] = False
    free[16:19, 17], free[18, 17:20], free[18:24, 19] = True, True, True
    free[17, 19], free[20:22, 17] = False, True  # A niche in the same cell, which leads nowhere.
    with pytest.warns(UserWarning, match="resolution of 10, a passage.*--resolution 40"):
        grid_domain([], Raster(free), 10, True)
