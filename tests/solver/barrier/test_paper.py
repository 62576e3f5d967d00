import numpy as np
import pytest
from numpy.testing import assert_allclose
from paper_tables import PUBLISHED
from support import all_schemes

import fvot
from fvot import gallery


@pytest.mark.serial
@pytest.mark.parametrize("name, enriched, reconstruction", PUBLISHED)
@pytest.mark.parametrize(
    "level, continuation",
    [(1, "fast"), (1, "paper"), (2, "fast")]
    + [pytest.param(*row, marks=pytest.mark.serial) for row in ((2, "paper"), (3, "fast"))],
)
def test_the_published_tables(name, enriched, reconstruction, level, continuation):
    case = getattr(gallery, name)
    geodesic = fvot.solve(
        fvot.mesh.unit_square(level),
        case.rho0,
        case.rho1,
        steps=2**level,
        enriched=enriched,
        reconstruction=reconstruction,
        continuation=continuation,
        tol=1e-8 if continuation == "paper" else 1e-6,
    )
    published = PUBLISHED[name, enriched, reconstruction][level - 1]
    assert_allclose(gallery.errors(geodesic, case), published, rtol=0.005)
    assert geodesic.newton_steps <= (70 if continuation == "paper" else 20)


def test_the_cross():
    geodesic = fvot.solve(fvot.mesh.unit_square(3), gallery.cross.rho0, gallery.cross.rho1, steps=8)
    assert geodesic.distance == pytest.approx(0.1538253, abs=1e-6)
    assert geodesic.newton_steps <= 20 and geodesic.krylov_steps < 130
    assert {step.linear_solver for step in geodesic.history} == {"krylov"}


@pytest.mark.serial
@pytest.mark.parametrize("mean, factor", [("linear", 4), ("harmonic", 1.4)])
def test_enrichment_brings_the_oscillation_down(mean, factor):
    mesh, case = fvot.mesh.unit_square(3), gallery.sinusoids
    plain, enriched = (
        gallery.oscillation(
            fvot.solve(mesh, case.rho0, case.rho1, steps=8, reconstruction=mean, enriched=e)
        )
        for e in (False, True)
    )
    assert plain > factor * enriched


@all_schemes
def test_mass_is_kept(square, scheme):
    geodesic = fvot.solve(square, gallery.cross.rho0, gallery.cross.rho1, steps=5, **scheme)
    path = np.array([geodesic.density(t) for t in np.linspace(0, 1, 12)])
    assert_allclose(path @ square.volumes, 1, rtol=1e-13)
    assert path.min() >= 0
