import numpy as np
import pytest
from support import both_routes

import fvot


@both_routes
@pytest.mark.parametrize(
    "name",
    ["cross", *(pytest.param(n, marks=pytest.mark.serial) for n in ("translation", "sinusoids"))],
)
def test_a_warm_start_after_a_change_of_one_per_cent(name, route):
    mesh, case = fvot.mesh.unit_square(2), getattr(fvot.gallery, name)
    options = {"steps": 4, "linear_solver": route}
    first = fvot.solve(mesh, case.rho0, case.rho1, **options)
    changed = case.rho1(mesh.centers.T) * (1 + 0.01 * np.sin(5 * mesh.centers[:, 0]))
    cold, warm = (fvot.solve(mesh, case.rho0, changed, initial=g, **options) for g in (None, first))
    assert warm.distance == pytest.approx(cold.distance, rel=1e-6)
    assert warm.newton_steps <= 0.6 * cold.newton_steps


@pytest.mark.serial
def test_an_unrelated_start_does_no_harm(geodesic):
    mesh, case = geodesic.mesh, fvot.gallery.cross
    cold = fvot.solve(mesh, case.rho0, case.rho1, steps=4)
    for initial in (geodesic, fvot.solve(mesh, case.rho0, case.rho0, steps=4)):
        warm = fvot.solve(mesh, case.rho0, case.rho1, steps=4, initial=initial)
        assert warm.distance == pytest.approx(cold.distance, rel=1e-6)
        assert warm.newton_steps <= cold.newton_steps


def test_a_start_of_another_shape_is_refused(geodesic, square):
    with pytest.raises(fvot.InputError, match="another mesh"):
        fvot.solve(square, 1, 1, steps=4, initial=geodesic)
    with pytest.raises(fvot.InputError, match="steps=4"):
        fvot.solve(geodesic.mesh, 1, 1, initial=geodesic)
