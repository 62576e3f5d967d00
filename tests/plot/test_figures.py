from numpy.testing import assert_allclose

import fvot
from fvot.mesh import box


def test_cells_are_drawn_flat_on_one_scale(comm):
    from matplotlib import colormaps

    found = fvot.solve(box([0, 0], [2, 1], [2, 1]), [1, 0], [1, 1], steps=2)
    pixels = found.plot(times=[0, 1])
    row = pixels[pixels.shape[0] // 2]
    for place, density in ((0.1, 1.0), (0.35, 0.0), (0.55, 0.5), (0.8, 0.5)):
        assert_allclose(
            row[int(place * len(row))], colormaps["viridis"](density, bytes=True)[:3], atol=2
        )
