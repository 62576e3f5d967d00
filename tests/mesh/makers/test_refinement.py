"""`refined` keeps the domain, and values can be carried over."""

import numpy as np
import pytest
import pyvista
from numpy.testing import assert_allclose
from support import right_triangles

import fvot
from fvot.mesh import box
from fvot.model.densities.resample import from_coarser

pytestmark = pytest.mark.serial


def solid(folder):
    shape = pyvista.ImageData(dimensions=(3, 3, 2)).to_tetrahedra().rotate_z(20).rotate_x(30)
    shape.save(folder / "a.vtu")
    return fvot.mesh.read(folder / "a.vtu", size=0.3)


SPHERE = pyvista.Icosphere(nsub=1)
MAKERS = {
    "line": lambda _: box(0, 3, 5, mask=[1, 1, 0, 1, 1]),
    "box": lambda _: box((0, 0, 0), (1, 2, 3), (3, 4, 2), mask=lambda x: x[0] + x[1] > 1),
    "triangles": lambda _: fvot.mesh.unit_square(1),
    "repaired": lambda _: fvot.mesh.polygon([(0, 0), (2, 0), (0, 1)], size=0.3),
    "dual": lambda _: fvot.mesh.voronoi(*right_triangles(6, jitter=0.3)),
    "surface": lambda _: fvot.mesh.from_arrays(SPHERE.points, SPHERE.regular_faces),
    "dual surface": lambda _: fvot.mesh.voronoi(SPHERE.points, SPHERE.regular_faces),
    "solid": solid,
}


@pytest.mark.parametrize("name", MAKERS)
def test_the_domain_and_the_kind_stay_and_so_does_a_carried_mass(name, tmp_path):
    mesh = MAKERS[name](tmp_path)
    finer = mesh.refined()
    assert finer.kind == mesh.kind and finer.pieces().max() == mesh.pieces().max()
    assert finer.volumes.sum() == pytest.approx(mesh.volumes.sum(), rel=1e-7)
    assert np.median(finer.distances) == pytest.approx(np.median(mesh.distances) / 2, rel=0.15)
    values = np.random.default_rng(0).random(len(mesh.volumes))
    carried = from_coarser(values, mesh, finest := finer.refined())
    nested = mesh.kind not in ("voronoi", "grid")
    assert_allclose(carried @ finest.volumes, values @ mesh.volumes, rtol=1e-9 if nested else 5e-3)


def test_a_refinement_past_the_limit_is_refused(monkeypatch):
    mesh = box((0, 0), (1, 1), (10, 10))
    monkeypatch.setattr(fvot.limits, "MAX_CELLS", 399)
    with pytest.raises(fvot.MeshError, match="Refined cells"):
        mesh.refined()
