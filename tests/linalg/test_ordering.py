import numpy as np
import pytest
from support import small_mesh

from fvot.linalg.graphs.ordering import along_a_front

pytestmark = pytest.mark.serial


def test_ties_go_to_the_first_cell_so_that_no_sort_decides():
    """On a grid of 2 × 3, the front runs from corner 0, and takes corner 3 before cell 1."""
    faces = np.array([(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)])
    assert along_a_front(faces, np.zeros(6, int)).tolist() == [5, 2, 4, 1, 3, 0]


def test_neighbours_stay_close_in_every_piece():
    mesh = small_mesh("pieces")
    order, piece = along_a_front(mesh.faces, mesh.pieces()), mesh.pieces()
    place = np.argsort(order[np.argsort(piece[order], kind="stable")])
    assert sorted(order) == list(range(len(piece))) and np.ptp(place[mesh.faces], axis=1).max() <= 6
