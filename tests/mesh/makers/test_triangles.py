import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import random_pair, right_triangles

import fvot
from fvot.mesh import from_arrays, unit_square, voronoi

pytestmark = pytest.mark.serial


@pytest.mark.parametrize("level", [0, 1, 3])
def test_unit_square(level):
    mesh = unit_square(level)
    assert mesh.centers.shape == (14 * 4**level, 2)
    assert mesh.volumes.sum() == pytest.approx(1, abs=1e-14)
    assert_allclose(mesh.subdivision.volumes.reshape(-1, 3).sum(axis=1), mesh.volumes)
    assert_allclose(mesh.to_pyvista().compute_cell_sizes()["Area"], mesh.volumes)
    assert "triangles" in repr(mesh) and "78.7°" in repr(mesh)


@pytest.mark.parametrize("enriched", [False, True])
def test_isotropy_identity(enriched):
    """Σ m_σ d_Kσ n ⊗ n = m_K Id, the paper's (3.5), in every cell away from the boundary."""
    cells = unit_square(2).fine(enriched)[0]
    link = np.diff(cells.centers[cells.faces], axis=1)[:, 0]
    assert_allclose(np.linalg.norm(link, axis=1), cells.distances.sum(axis=1))
    normal = link / cells.distances.sum(axis=1, keepdims=True)
    total = np.zeros((len(cells.volumes), 2, 2))
    for side in (0, 1):
        terms = np.einsum("f,fi,fj->fij", cells.areas * cells.distances[:, side], normal, normal)
        np.add.at(total, cells.faces[:, side], terms)
    inner = np.bincount(cells.faces.ravel()) == (4 if enriched else 3)
    assert inner.mean() > 0.8
    assert_allclose(total[inner], cells.volumes[inner, None, None] * np.eye(2), atol=1e-15)


@pytest.mark.parametrize("enriched", [False, True])
def test_operators(square, comm, enriched):
    fine, parent = square.fine(enriched)
    rng = np.random.default_rng(0)

    def apply(matrix, values):
        x, y = matrix.createVecs()
        x.array[:] = values[slice(*x.getOwnershipRange())]
        matrix.mult(x, y)
        return np.concatenate(comm.allgather(y.array))

    with square.operators(comm, enriched=enriched) as op:
        assert op.gradient.getComm().size == comm.size
        a, flux = rng.random(len(fine.volumes)), rng.random(len(fine.areas))
        assert apply(op.gradient, a) @ apply(op.face_mass, flux) == pytest.approx(
            -apply(op.fine_mass, a) @ apply(op.divergence, flux), rel=1e-12
        )
        link = np.diff(fine.centers[fine.faces], axis=1)[:, 0]
        slope = link @ (2, -1) / np.linalg.norm(link, axis=1)
        assert_allclose(apply(op.gradient, fine.centers @ (2, -1)), slope, atol=1e-12)
        coarse = rng.random(len(square.volumes))
        assert_allclose(apply(op.injection, coarse), coarse[parent])
        assert_allclose(apply(op.mass, coarse), square.volumes * coarse)
        mean = np.average(a[fine.faces], weights=fine.distances, axis=1)
        assert_allclose(apply(op.linear_mean, a), mean)


def test_untidy_input_gives_the_same_distance(square):
    points, cells = square.geometry.points, square.geometry.triangles
    rho0, rho1 = random_pair(square)
    expected = fvot.solve(square, rho0, rho1, steps=3).distance
    mixed = np.where(np.arange(len(cells))[:, None] % 2, cells, cells[:, ::-1])
    for arguments in (
        (points, mixed),
        (np.vstack([[np.nan, 9], points]), cells + 1),  # an unused node
        (np.column_stack([points, np.full(len(points), 7.5)]), cells),
        (points[cells].reshape(-1, 2), np.arange(cells.size).reshape(-1, 3)),  # as in an STL file
        (points + (5e5, 4e6), cells.astype(np.uint16)),
        (np.column_stack([0.6 * points[:, 0], points[:, 1], 0.8 * points[:, 0]]), mixed),  # tilted
    ):
        found = fvot.solve(from_arrays(*arguments), rho0, rho1, steps=3).distance
        assert found == pytest.approx(expected, rel=1e-6)


def test_right_triangles_are_refused_with_the_remedy():
    with pytest.raises(fvot.MeshError, match=r"8 of 8 .* cell \d.* 90\.00°.*voronoi"):
        from_arrays(*right_triangles(2))


@pytest.mark.parametrize("maker", [from_arrays, voronoi])
@pytest.mark.parametrize(
    "points, cells, cause",
    [
        ([[0, 0], [1, 0], [2, 0]], [[0, 1, 2]], "zero area"),
        ([[0, 0], [1, 0], [0.5, 1]], [[0, 1, 3]], "numbered from 0 to 2"),
        ([[0, 0], [1, 0], [0.5, 1]], [[0, 1, -1]], "numbered from 0 to 2"),
        ([[0, 0], [1, 0], [0.5, np.inf]], [[0, 1, 2]], "finite"),
        ([[0, 0], [1, 0], [0.5, 1], [0.5, 0.8]], [[0, 1, 2], [0, 1, 3]], "overlap"),
        (np.vstack([np.zeros(3), np.eye(3)]), [[0, 1, 2, 3]], "tetrahedra"),
        (
            np.vstack([np.zeros(3), np.eye(3), [0, -1, 0]]),
            [[0, 1, 2], [0, 1, 3], [0, 1, 4]],
            "non-manifold",
        ),
        ([[0, 0], [1]], [[0, 1, 2]], "regular array"),
        ([[0, 0], [1, 0], [0.5, 1]], np.zeros((0, 3)), "shape"),
    ],
)
def test_bad_meshes(maker, points, cells, cause):
    with pytest.raises(fvot.MeshError, match=cause):
        maker(points, cells)


@pytest.mark.parametrize("level", [-1, 1.5, 40])
def test_bad_levels(level):
    with pytest.raises(fvot.MeshError):
        unit_square(level)
