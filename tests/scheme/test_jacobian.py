import numpy as np
import pytest
from support import all_schemes, both_routes, newton_for, random_pair

import fvot

ENERGY = fvot.Entropy(0.3) + fvot.Congestion(2)
MODELS = {
    "plain": {},
    "energy": {"energy": ENERGY},
    "cap": {"cap": lambda x: 2.5 + x[0]},
    "free end": {"energy": fvot.Congestion(1), "terminal": ENERGY, "cap": 3},
    "growth": {"growth": 0.3},
    "one interval": {"terminal": ENERGY, "steps": 1},
}
all_models = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def newton_of(mesh, model, **options):
    first, last = random_pair(mesh)
    return newton_for(mesh, first, None if "terminal" in model else last, **options | model)


@all_schemes
@all_models
@pytest.mark.parametrize("form", ["python", "nest"])
def test_jacobian_against_finite_differences(square, comm, scheme, model, form):
    with newton_of(square, model, steps=5, **scheme) as (newton, at):
        newton.evaluate(at)
        snes, x = newton._snes, newton.solution
        newton.matrix.move_to(at, x)
        if form == "nest":
            newton.matrix.assembled()
        assert newton.matrix.mat.getType() == form
        direction, product, ahead, behind = (x.duplicate() for _ in range(4))
        direction.array[:] = np.random.default_rng(comm.rank).normal(size=x.getLocalSize())
        newton.matrix.mat.mult(direction, product)
        snes.computeFunction(x + 1e-6 * direction, ahead)
        snes.computeFunction(x - 1e-6 * direction, behind)
        error = (ahead - behind) / 2e-6 - product
        assert error.norm() < 1e-8 * product.norm()

        newton.matrix.mat.multTranspose(direction, ahead)
        assert (ahead - product).norm() < 1e-14 * product.norm()


@all_schemes
@both_routes
@all_models
def test_each_route_solves_newtons_system(square, scheme, route, model):
    with newton_of(square, model, steps=4, linear_solver=route, **scheme) as (newton, at):
        step = newton.direction(at, 0.05, tolerance=1e-11)
        x, image = newton.solution.duplicate(), newton.solution.duplicate()
        x.array[:] = np.r_[step.potential.ravel(), step.density.ravel()]
        newton.matrix.mat.mult(x, image)
        assert (image + newton.residual).norm() < 1e-8 * newton.residual.norm()


def test_each_rank_holds_only_its_own_slices(square, comm):
    with newton_for(square, *random_pair(square), steps=6) as (newton, at):
        assert len(at.potential) <= -(-6 // comm.size)
        assert newton.matrix.mat.getSize()[0] == 6 * 3 * 56 + 5 * 56
        assert newton.matrix.mat.getLocalSize()[0] == pytest.approx(
            at.potential.size + at.density.size
        )
